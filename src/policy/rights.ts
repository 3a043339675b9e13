/** Decides whether a key's plan includes a route and a model. */
import type { Policy, Rule } from "../config/model.ts";
import { priceOf } from "../llm/price.ts";
import type { NotInPlan } from "../types.ts";
import type { Choice } from "./precedence.ts";

const MAX_SHOWN_MODEL_CHARS = 128;

/** What a request asks of a plan. */
export interface Wanted {
  /** The classes that may use its route. Undefined if any may. */
  readonly classes?: readonly string[] | undefined;
  /** Every model that it names. */
  readonly models: readonly string[];
}

/** Returns what the plan lacks, or undefined if it includes the request. */
export function notInPlan(
  policy: Policy,
  choice: Choice,
  { classes, models }: Wanted,
): NotInPlan | undefined {
  const hasRoute = (name: string | null): boolean => !classes || (name !== null && classes.includes(name));
  const lackedBy = (rule: Rule): string | undefined => models.find((model) => !mayCall(rule, model));
  const model = lackedBy(choice.rule);
  if (hasRoute(choice.class) && model === undefined) return undefined;
  const others = [...policy.classes]
    .filter(([name, rule]) => hasRoute(name) && rule.mode !== "block" && lackedBy(rule) === undefined)
    .map(([name]) => name);
  return hasRoute(choice.class)
    ? { model: model?.slice(0, MAX_SHOWN_MODEL_CHARS).toWellFormed(), classes: others }
    : { classes: others };
}

/** A pattern matches as that of a price does. */
function mayCall({ models }: Rule, model: string): boolean {
  return !models || priceOf(model, models) !== undefined;
}

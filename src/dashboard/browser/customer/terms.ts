/** A key's own numbers, which are laid over those of its class. */
import type { PolicyView, TermsView, UsageRow } from "../../../answers.ts";
import { allowanceText, durationText, termsText } from "../../../client/words.ts";
import { figureUnit, typedAmount } from "../amounts.ts";
import { limitName, ownName } from "../names.ts";
import { instantInput, instantText, ZONE_HINT } from "../times.ts";
import { field, input } from "../ui/controls.ts";
import { ask } from "../ui/dialog.ts";
import { div } from "../ui/dom.ts";
import { facts } from "../ui/parts.ts";
import { type Account, hasMoneyRate, type LimitView } from "./account.ts";

type Numbers = Pick<TermsView, "rate" | "burst">;
type Counted = { readonly name: string; readonly unit?: UsageRow["unit"] | undefined };

export function termsFor({ inspection: { state } }: Account, reported: string): Numbers | undefined {
  const name = ownName(reported);
  return name === undefined ? state.terms : state.terms?.limits?.[name];
}

/** `limits` gives each figure its unit. The first of a name counts. */
export function termsSummary({ until, ...numbers }: TermsView, limits: readonly Counted[]): string {
  const text = termsText(numbers, (name) =>
    figureUnit(limits.find((limit) => (ownName(limit.name) ?? "") === name)?.unit),
  );
  return until ? `${text}; until ${instantText(until)}` : text;
}

/** Every limit that a key's terms may name: its own, those of other classes, and the retired ones. */
export function limitsOf({ inspection, policy, usage }: Account): Counted[] {
  return [...inspection.rule.limits, ...configuredLimits(policy), ...usage.limits];
}

function configuredLimits({ topLevel, classes, overrides }: PolicyView): LimitView[] {
  return [...topLevel.limits, ...[...classes, ...overrides].flatMap(({ rule }) => rule.limits)];
}

export function changeTerms(account: Account): Promise<void> {
  const { admin, subject, policy, inspection, usage, outcome } = account;
  const { terms } = inspection.state;
  const summary = (shown: TermsView): string => termsSummary(shown, limitsOf(account));
  const limits = inspection.rule.limits.map((limit) => limitFields(account, limit));
  const until = instantInput(terms?.until);

  async function save(): Promise<string> {
    const given = limits.flatMap(({ name, read }) => {
      const numbers = read();
      return numbers.rate === undefined && numbers.burst === undefined ? [] : [[name, numbers] as const];
    });
    if (given.length === 0) throw new Error("Fill in at least one number.");
    const main = given.find(([name]) => name === undefined)?.[1];
    // Terms for a limit that only another class has are not in the form, and stay. Those for a limit that has left the
    // config are dropped, because Weir would refuse them.
    const unshown = Object.entries(terms?.limits ?? {}).filter(
      ([name]) =>
        limits.every((limit) => limit.name !== name) &&
        configuredLimits(policy).some((limit) => ownName(limit.name) === name),
    );
    const named = Object.fromEntries([...unshown, ...given.filter(([name]) => name !== undefined)]);
    const answer = await admin.setTerms(subject, { ...main, limits: named, until: until.read() });
    const { replaced } = answer;
    if (!replaced) return outcome("Terms saved.", answer);
    if (JSON.stringify(replaced) === JSON.stringify(answer.terms))
      return outcome("The key already had these terms.", answer);
    return outcome(`Terms saved. They replace: ${summary(replaced)}.`, answer);
  }

  async function remove(): Promise<string> {
    const answer = await admin.setTerms(subject, null);
    const { replaced } = answer;
    const text = replaced
      ? `Terms removed. They were: ${summary(replaced)}.`
      : "The key had no terms in force.";
    return outcome(text, answer);
  }

  return ask({
    title: "Terms",
    text: "Numbers for this customer alone, in whichever class. An empty field keeps the number of the class.",
    fields: [
      terms && facts([["Saving replaces", summary(terms)]]),
      ...limits.map(({ element }) => element),
      field("Until (optional)", until.control, ZONE_HINT),
    ],
    submit: ["Save", save],
    // Terms in a unit that their limit no longer counts appear only as a warning.
    remove: (Boolean(terms) || usage.warnings.length > 0) && ["Remove terms", remove],
  });
}

function figureText(figure: Numbers["rate"], { unit }: LimitView): string {
  return figure === undefined ? "" : allowanceText(figure, unit);
}

function limitFields(
  account: Account,
  limit: LimitView,
): { name: string | undefined; element: HTMLElement; read(): Numbers } {
  const own = termsFor(account, limit.name);
  const control = (figure: "rate" | "burst", label: string, hint?: string) => {
    const typed = input({
      value: figureText(own?.[figure], limit),
      placeholder: figureText(limit[figure], limit),
    });
    const read = (): number | undefined =>
      typed.value.trim()
        ? typedAmount(label, typed.value, limit.unit, hasMoneyRate(account, limit.name))
        : undefined;
    return { typed, read, element: field(label, typed, hint) };
  };
  const name = limitName(limit.name);
  const per =
    limit.algorithm === "concurrency"
      ? "In flight."
      : `Per ${limit.timezone ? limit.start : durationText(limit.periodMs)}.`;
  const rate = control("rate", `Rate of ${name}`, limit.history ? `${per} May be 0, or unlimited.` : per);
  const burst = control("burst", `Burst of ${name}`);
  return {
    name: ownName(limit.name),
    element: div("pair", rate.element, limit.algorithm.endsWith("_bucket") && burst.element),
    read: () => ({
      rate: /^\s*unlimited\s*$/i.test(rate.typed.value) ? "unlimited" : rate.read(),
      burst: burst.read(),
    }),
  };
}

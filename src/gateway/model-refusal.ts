/** Explains to the client why a limit on tokens or money refused a call, and what would let the call through. */
import { countsTokens } from "../config/strategy.ts";
import { amountInWords } from "../http/problem.ts";
import type { CheckResult } from "../limiter/limiter.ts";
import { strategiesAt } from "../policy/costs.ts";
import type { RoutePolicy } from "../policy/routing.ts";
import type { ModelCall } from "./model-call.ts";

/** Returns the sentences to add to a refusal's message. There are none unless a limit on tokens or money refused. */
export function explainRefusal(
  { decision, rule, readings }: CheckResult,
  routePolicy: RoutePolicy,
  call: ModelCall | undefined,
): string[] {
  const strategies = strategiesAt(routePolicy, rule);
  const costs: string[] = [];
  const reserved: string[] = [];
  let fittingCap = Infinity;
  for (const [index, { exceeded, unit, remaining }] of decision.limits.entries()) {
    if (!exceeded) continue;
    const strategy = strategies[index];
    const held = readings?.[index]?.reserved;
    if (held) reserved.push(amountInWords(held, unit));
    if (call && countsTokens(strategy)) {
      costs.push(amountInWords(call.estimatedCost(strategy), unit));
      fittingCap = Math.min(fittingCap, call.largestCapWithin(strategy, remaining));
    } else {
      // No output cap gets a call past a limit that counts something else.
      fittingCap = 0;
    }
  }

  const sentences: string[] = [];
  if (costs.length > 0) sentences.push(`It could cost ${costs.join(" and ")}.`);
  if (reserved.length > 0)
    sentences.push(`Calls in progress have reserved ${reserved.join(" and ")}, and may use less.`);
  if (costs.length > 0 && fittingCap > 0)
    sentences.push(`It would fit with an output cap, such as max_tokens, of ${fittingCap} or lower.`);
  return sentences;
}

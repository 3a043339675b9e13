/** A key's terms, between the API's form and the ledger's. */
import { isBucket, UNLIMITED } from "../../algorithms/algorithm.ts";
import type { TermsView } from "../../answers.ts";
import type { Policy } from "../../config/model.ts";
import type { KeyTerms } from "../../ledger/billing.ts";
import { configuredName } from "../../ledger/units.ts";
import { isoTime } from "../../usage/rows.ts";
import { reject } from "../input.ts";
import { requireLimit } from "../subject.ts";
import type { TermsFields } from "./billing-schema.ts";

type Numbers = Pick<TermsView, "rate" | "burst">;

/** Refuses what could apply under none of the policy's rules, since the key's class may change. */
export function termsFrom(
  policy: Policy,
  { limits = {}, until, ...main }: TermsFields,
  nowMs: number,
): KeyTerms {
  for (const name of Object.keys(limits)) requireLimit(policy.limitNames, name, ["terms", "limits"]);
  const own = [["", main] as const, ...Object.entries(limits)]
    .filter(([, { rate, burst }]) => rate !== undefined || burst !== undefined)
    .map(([name, numbers]) => ownLimit(policy, name, numbers));
  if (own.length === 0) reject(["terms"], "must give a rate or a burst; null removes them");
  const untilMs = until === undefined ? undefined : Date.parse(until);
  if (untilMs !== undefined && untilMs <= nowMs) reject(["terms", "until"], "is in the past");
  return { limits: own, untilMs };
}

export function termsView(terms: KeyTerms | undefined): TermsView | null {
  // Terms in a unit that their limit no longer counts would be misread, so Usage only warns of them.
  const limits = terms?.limits.filter(({ name }) => name === configuredName(name)) ?? [];
  if (!terms || limits.length === 0) return null;
  const written = limits.map(({ name, rate, burst }): [string, Numbers] => [
    name,
    { rate: rate === UNLIMITED ? "unlimited" : rate, burst },
  ]);
  const named = written.filter(([name]) => name !== "");
  return {
    ...written.find(([name]) => name === "")?.[1],
    limits: named.length > 0 ? Object.fromEntries(named) : undefined,
    until: terms.untilMs === undefined ? undefined : isoTime(terms.untilMs),
  };
}

function ownLimit({ rules }: Policy, name: string, { rate, burst }: Numbers): KeyTerms["limits"][number] {
  const at = name === "" ? ["terms"] : ["terms", "limits", name];
  const limits = rules.flatMap(({ plan }) => plan.limits.filter((limit) => limit.name === name));
  if ((rate === 0 || rate === "unlimited") && !limits.some(({ history }) => history))
    reject([...at, "rate"], `can be ${rate} only in a limit with history: true`);
  if (burst !== undefined && !limits.some(({ algorithm }) => isBucket(algorithm)))
    reject(
      [...at, "burst"],
      `does not apply to ${limits[0]?.algorithm}, which allows exactly rate; remove it`,
    );
  return { name, rate: rate === "unlimited" ? UNLIMITED : rate, burst };
}

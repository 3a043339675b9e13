/** Picks one customer's refusals out of the metrics, whichever source they come from. */
import type { Refusal } from "../answers.ts";
import { OTHER_KEYS } from "./recorder.ts";

const LISTED_REFUSALS = 200;

/** Whose refusals are wanted. */
export interface Whose {
  /** Keys under other policies are left out if this is given. */
  readonly policy?: string;
  /** A key is wanted if it has all of these among its parts, such as `x-customer-id:kim`. There is at least one. */
  readonly parts: readonly string[];
}

/** The refusals of one key in one step. */
export interface RefusalRow {
  readonly atMs: number;
  readonly policy: string;
  readonly key: string;
  readonly limit: string;
  readonly reason: string;
  readonly requests: number;
}

/** Adds up the wanted rows by step, policy, limit and reason. The newest come first. */
export function refusalsIn(rows: readonly RefusalRow[], whose: Whose): Refusal[] {
  const totals = new Map<string, Refusal>();
  const wanted = rows.filter((row) => isWanted(row, whose)).sort((a, b) => b.atMs - a.atMs);
  for (const { atMs, policy, limit, reason, requests } of wanted) {
    const name = `${atMs}\n${policy}\n${limit}\n${reason}`;
    const count = requests + (totals.get(name)?.count ?? 0);
    totals.set(name, { at: new Date(atMs).toISOString(), policy, limit: limit || null, reason, count });
  }
  return [...totals.values()].slice(0, LISTED_REFUSALS);
}

function isWanted({ policy, key }: RefusalRow, whose: Whose): boolean {
  if (key === OTHER_KEYS || (whose.policy ?? policy) !== policy) return false;
  return whose.parts.every((part) => `;${key};`.includes(`;${part};`));
}

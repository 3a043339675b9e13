/**
 * How a key would stand if each charge had had its final size from the start. Nothing is corrected or refunded here:
 * the events are paid for once, in order.
 */
import { sum } from "./arithmetic.js";

const UNUSED = { used: 0, fromCredit: 0, owed: 0 };

/** What a limit without history has counted, if none of it has come back with time. */
export function spentAfter(events) {
  const sinceForget = events.slice(events.findLastIndex(({ kind }) => kind === "forget") + 1);
  return sum(sinceForget.filter(({ kind }) => kind === "charge"));
}

/**
 * The books of a limit with history. They are `{ credit, periods, className, termsRate }`, and `periods` has each used
 * period's `{ used, fromCredit, owed }` under its start.
 */
export function booksAfter(books, events, { perMs, rateByClass }) {
  let { credit, periods, className, termsRate } = structuredClone(books);
  for (const event of events) {
    if (event.kind === "credit") credit = Math.max(0, credit + event.amount);
    if (event.kind === "class") className = event.name;
    if (event.kind === "terms") termsRate = event.rate;
    if (event.kind === "forget") [credit, periods, termsRate] = [0, {}, undefined];
    if (event.kind !== "charge") continue;

    const startMs = event.atMs - (event.atMs % perMs);
    for (let unit = 0; unit < event.units; unit += 1) {
      periods[startMs] ??= { ...UNUSED };
      const period = periods[startMs];
      const hasAllowance = period.used - period.fromCredit < (termsRate ?? rateByClass[className]);
      period.used += 1;
      if (hasAllowance) continue;
      period[credit > 0 ? "fromCredit" : "owed"] += 1;
      credit = Math.max(0, credit - 1);
    }
  }
  return { credit, periods, className, termsRate };
}

/** Laws 2 and 3 of settling, on one ledger. The model test checks all three through the limiter and the network. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_STAGES } from "../../src/algorithms/stages.ts";
import { Key } from "../support/key.js";

const DAY_MS = 86_400_000;
const RUNS = { seed: 18, numRuns: 500 };
const quotaOf = (rate) => ({ algorithm: "fixed_window", per: "day", history: true, rate });

class Customer extends Key {
  #grants = 0;

  constructor(rate) {
    super(quotaOf(rate));
  }

  grant(atMs, amount) {
    this.#grants += 1;
    this.perform(atMs, { kind: "credit", plan: this.plan, name: "", amount, id: `${this.#grants}` });
  }

  settleAt(atMs, { receipt }, cost) {
    return this.perform(atMs, { kind: "settle", receipt, actual: { cost } });
  }

  books(atMs = 0) {
    const [{ period, credit }] = this.perform(atMs, { kind: "statement", plan: this.plan }).quotas;
    return { used: period.used, fromCredit: period.fromCredit, owed: period.owed, credit };
  }
}

const size = fc.nat(30);
const step = fc.oneof(
  { weight: 3, arbitrary: fc.record({ estimate: size, actual: size }) },
  { weight: 2, arbitrary: fc.record({ settles: fc.nat() }) },
  { weight: 1, arbitrary: fc.record({ grant: fc.integer({ min: 1, max: 40 }) }) },
  { weight: 1, arbitrary: fc.record({ rate: fc.constantFrom(0, 20, 60, "unlimited") }) },
);
/** A gap of 0 puts everything in one millisecond, as a frozen clock does. */
const history = fc.tuple(fc.array(step, { maxLength: 40, size: "max" }), fc.constantFrom(0, 1, 7));

/** Plays the steps, and beside them works out the books as if each admitted charge had had its final size at once. */
function play([steps, gapMs]) {
  const customer = new Customer(20);
  const ideal = { used: 0, fromCredit: 0, owed: 0, credit: 0 };
  const open = [];
  let [atMs, allowance] = [0, 20];
  for (const { estimate, actual, settles, grant, rate } of steps) {
    atMs += gapMs;
    if (grant !== undefined) {
      customer.grant(atMs, grant);
      ideal.credit += grant;
    } else if (rate !== undefined) {
      customer.use(quotaOf(rate));
      allowance = rate === "unlimited" ? Infinity : rate;
    } else if (settles !== undefined) {
      for (const [verdict, cost] of open.splice(settles % (open.length || 1), 1))
        customer.settleAt(atMs, verdict, cost);
    } else {
      const verdict = customer.check(atMs, estimate);
      if (!verdict.allowed) continue;
      open.push([verdict, actual]);
      const beyond = Math.max(0, actual - Math.max(0, allowance - ideal.used + ideal.fromCredit));
      const drawn = Math.min(beyond, ideal.credit);
      ideal.used += actual;
      ideal.fromCredit += drawn;
      ideal.owed += beyond - drawn;
      ideal.credit -= drawn;
    }
  }
  for (const [verdict, cost] of open) customer.settleAt(atMs, verdict, cost);
  return { customer, ideal, atMs };
}

test("a charge that is refunded in full leaves allowance, credit and overdraft as they were", () =>
  fc.assert(
    fc.property(history, size, (given, cost) => {
      const { customer, atMs } = play(given);
      const before = customer.books(atMs);
      customer.settleAt(atMs, customer.check(atMs, cost), 0);
      expect(customer.books(atMs)).toEqual(before);
    }),
    RUNS,
  ));

test("overlapping charges end as if each had had its final size from the start", () =>
  fc.assert(
    fc.property(history, (given) => {
      const { customer, ideal, atMs } = play(given);
      expect(customer.books(atMs)).toEqual(ideal);
    }),
    RUNS,
  ));

test("a top-up after an overdraft outlasts requests that are refunded", () => {
  const customer = new Customer(0);
  customer.grant(0, 1);
  customer.settleAt(1, customer.check(1), 10);
  customer.grant(2, 5);
  for (let count = 0; count < 5; count += 1) customer.settleAt(3, customer.check(3), 0);
  expect(customer.books(3)).toEqual({ used: 10, fromCredit: 1, owed: 9, credit: 5 });
});

test("refunds under an unlimited class bring back no credit that was spent before", () => {
  const customer = new Customer(0);
  customer.grant(0, 20);
  customer.check(1, 20);
  customer.use(quotaOf("unlimited"));
  for (let count = 0; count < 20; count += 1) customer.settleAt(2, customer.check(2), 0);
  expect(customer.books(2)).toEqual({ used: 20, fromCredit: 20, owed: 0, credit: 0 });
});

test("an excess does not draw on credit that was taken off meanwhile", () => {
  const customer = new Customer(0);
  customer.grant(0, 50);
  const verdict = customer.check(1, 10);
  customer.grant(2, -35);
  customer.grant(3, 100);
  customer.settleAt(4, verdict, 30);
  expect(customer.books(4)).toEqual({ used: 30, fromCredit: 15, owed: 15, credit: 100 });
});

test("a top-up in the next period does not pay for a late excess", () => {
  const customer = new Customer(0);
  customer.grant(0, 10);
  const verdict = customer.check(DAY_MS - 1);
  customer.check(DAY_MS, 6);
  customer.grant(DAY_MS + 1, 50);
  customer.settleAt(DAY_MS + 2, verdict, 11);
  expect(customer.books(DAY_MS + 2).credit).toBe(50);
  expect(customer.ledger.archive.closed).toMatchObject([{ used: 11, fromCredit: 4, owed: 7 }]);
});

test("a period keeps a bounded number of stages, and a charge from before them is still refunded", () => {
  const customer = new Customer(0);
  customer.grant(0, 10);
  const verdict = customer.check(0, 10);
  for (let count = 1; count <= 2 * MAX_STAGES; count += 1) customer.grant(count, 1);
  expect(customer.ledger.quotas[0].period.stages).toHaveLength(MAX_STAGES);
  customer.settleAt(200, verdict, 0);
  expect(customer.books(200)).toEqual({ used: 0, fromCredit: 0, owed: 0, credit: 10 + 2 * MAX_STAGES });
});

test.each([0, 50])("a charge from before forget, in the same millisecond, is not settled at %i", (cost) => {
  const customer = new Customer(100);
  const verdict = customer.check(0, 10);
  customer.perform(0, { kind: "forget" });
  customer.check(0, 30);
  expect(customer.settleAt(0, verdict, cost)).toBe(false);
  expect(customer.books().used).toBe(30);
});

test("a charge from before forget is not settled by a ledger that has begun again from nothing", () => {
  const verdict = new Customer(100).check(0, 10);
  const afterEviction = new Customer(100);
  expect(afterEviction.settleAt(20_000, verdict, 50)).toBe(false);
  afterEviction.check(20_000, 30);
  expect(afterEviction.settleAt(20_000, verdict, 0)).toBe(false);
  expect(afterEviction.books(20_000).used).toBe(30);
});

test("a first request that was charged 0, and so not stored, is billed what it is settled at", () => {
  const verdict = new Customer(100).check(0, 0);
  const afterEviction = new Customer(100);
  afterEviction.settleAt(20_000, verdict, 7);
  expect(afterEviction.books(20_000).used).toBe(7);
});

test("a hold from the same millisecond as a top-up, but after it, draws on that top-up", () => {
  const customer = new Customer(0);
  customer.grant(0, 1);
  customer.grant(0, 20);
  customer.check(0, 1, { holdId: "after" });
  customer.settle(0, "after", 10);
  expect(customer.books()).toEqual({ used: 10, fromCredit: 10, owed: 0, credit: 11 });
});

test("a top-up does not pay for an excess that is settled two short periods later", () => {
  const customer = new Customer(0).use({ ...quotaOf(0), per: "1m" });
  customer.grant(0, 10);
  const verdict = customer.check(1);
  customer.grant(2, 50);
  for (const atMs of [60_000, 120_000]) customer.check(atMs);
  customer.settleAt(120_001, verdict, 15);
  expect(customer.books(120_001).credit).toBe(48);
});

test.each(["earlier", "later"])(
  "a top-up pays for neither period's excess, when the %s is settled first",
  (first) => {
    const customer = new Customer(0);
    customer.grant(0, 10);
    const verdicts = [customer.check(DAY_MS - 1), customer.check(DAY_MS)];
    customer.grant(DAY_MS + 1, 5);
    for (const verdict of first === "earlier" ? verdicts : verdicts.toReversed())
      customer.settleAt(DAY_MS + 2, verdict, 9);
    expect(customer.books(DAY_MS + 2).credit).toBe(5);
  },
);

/**
 * The three laws of settling, in random histories through the real limiters and owners:
 *
 * 1. A charge is settled once, against the limits that it was charged to, however its messages are delayed or repeated.
 * 2. A charge that is refunded in full, with nothing in between, leaves allowance, credit and overdraft as they were.
 * 3. When charges overlap, the key ends with no less credit than if each had had its final size from the start, and
 *    gets back none that was spent before they began.
 */
import { describe, expect, test } from "vitest";
import { Customer } from "../support/model/customer.js";
import { booksAfter, spentAfter } from "../support/model/final-sizes.js";

/** For a longer search: MODEL_SEEDS=100 npx vitest run --project unit model */
const SEEDS = Array.from({ length: Number(process.env.MODEL_SEEDS ?? 6) }, (_each, index) => index + 1);

/** Takes `count` steps, each drawn by its weight. */
async function takeSteps(customer, count, steps) {
  const choices = steps.flatMap(([weight, step]) => Array(weight).fill(step));
  for (let left = count; left > 0; left -= 1) await customer.pick(choices)(customer);
}

const traffic = (mostCost, mostExcess) => [
  [8, (customer) => customer.request(customer.upTo(mostCost))],
  [4, (customer) => customer.settleOne(mostExcess)],
  [1, (customer) => customer.request(customer.upTo(mostCost), "delayed")],
  [1, (customer) => customer.wait(customer.upTo(3000))],
];
const EVICT = [1, (customer) => customer.evict()];
const classes = (...names) => [2, (customer) => customer.changeClass(customer.pick(names))];
const terms = (...rates) => [2, (customer) => customer.setTerms(customer.pick([undefined, ...rates]))];
const FORGET = [1, (customer) => customer.forget()];

describe("a limit with history", () => {
  const PLAN = { perMs: 300_000, rateByClass: { small: 30, prepaid: 0, large: 1_000_000 } };
  const CONFIG = {
    algorithm: "fixed_window",
    rate: 30,
    per: `${PLAN.perMs}ms`,
    history: true,
    classes: Object.fromEntries(Object.entries(PLAN.rateByClass).map(([name, rate]) => [name, { rate }])),
  };
  const ROUNDS = 20;
  const MOST_EXCESS = 30;
  const TOP_UP = [3, (customer) => customer.addCredit(customer.upTo(25))];
  const TAKE_OFF = [1, (customer) => customer.addCredit(-customer.upTo(15))];
  const CLASSES = classes("small", "prepaid", "large");
  const TERMS = terms(0, 10, 80);
  const NEXT_PERIOD = [
    1,
    (customer) => customer.wait(PLAN.perMs - (customer.world.clock.nowMs() % PLAN.perMs)),
  ];

  async function booksOf(customer) {
    const { credit, periods } = await customer.statement();
    const totals = periods
      .filter(({ used, fromCredit, owed }) => used || fromCredit || owed)
      .map(({ startMs, used, fromCredit, owed }) => [startMs, { used, fromCredit, owed }]);
    return { credit, periods: Object.fromEntries(totals) };
  }

  /** Each round begins and ends with nothing in flight. It gives the books before it, after it and by the model. */
  async function* rounds(steps) {
    for (const seed of SEEDS) {
      const customer = new Customer(CONFIG, seed);
      let before = { credit: 0, periods: {}, className: "small" };
      for (let round = 0; round < ROUNDS; round += 1) {
        await takeSteps(customer, 2 + customer.upTo(8), [...traffic(12, MOST_EXCESS), EVICT, ...steps]);
        await customer.settleAll(MOST_EXCESS);
        const events = customer.events.splice(0);
        const [after, model] = [await booksOf(customer), booksAfter(before, events, PLAN)];
        yield { customer, events, before, after, model, where: `seed ${seed}, round ${round}` };
        before = { ...model, ...after };
      }
    }
  }

  const EVERYTHING = [TOP_UP, TAKE_OFF, CLASSES, TERMS, FORGET, NEXT_PERIOD];

  test("law 1: each period is billed the final sizes of its charges", async () => {
    const usedIn = ({ periods }) =>
      Object.entries(periods).map(([startMs, { used }]) => `${startMs}: ${used}`);
    for await (const { after, model, where } of rounds(EVERYTHING))
      expect(usedIn(after).sort(), where).toEqual(usedIn(model).sort());
  });

  test("law 2: a full refund leaves the books as they were", async () => {
    let overdrawn = 0;
    for await (const { customer, after, where } of rounds(EVERYTHING)) {
      const { allowed } = await customer.request(customer.upTo(12));
      await customer.settleAll(0, () => 0);
      expect(await booksOf(customer), where).toEqual(after);
      if (allowed && after.credit > 0 && Object.values(after.periods).some(({ owed }) => owed))
        overdrawn += 1;
    }
    expect(overdrawn, "refunds after an overdraft and a top-up").toBeGreaterThan(0);
  });

  test.each([
    ["every kind of change", EVERYTHING],
    ["top-ups across the end of a period", [TOP_UP, NEXT_PERIOD, NEXT_PERIOD, NEXT_PERIOD]],
  ])("law 3: no credit is lost, and none comes back from before, with %s", async (_name, steps) => {
    for await (const { events, before, after, model, where } of rounds(steps)) {
      const granted = events.reduce((total, { amount = 0 }) => total + Math.max(0, amount), 0);
      expect(after.credit, where).toBeGreaterThanOrEqual(model.credit);
      expect(after.credit, where).toBeLessThanOrEqual(before.credit + granted);
    }
  });

  // Only the end of a period, and credit that is taken off, leave a doubt that goes to the customer.
  test.each([
    ["top-ups", [TOP_UP]],
    ["top-ups and classes", [TOP_UP, CLASSES]],
    ["top-ups and terms", [TOP_UP, TERMS]],
    ["top-ups and forget", [TOP_UP, FORGET]],
  ])("within a period, the books are exactly those of the final sizes, with %s", async (_name, steps) => {
    for await (const { customer, after, model, where } of rounds(steps)) {
      expect(after, where).toEqual({ credit: model.credit, periods: model.periods });
      // This leaves the next round more time than it can take.
      if (customer.world.clock.nowMs() % PLAN.perMs > PLAN.perMs / 2) await NEXT_PERIOD[1](customer);
    }
  });
});

const DYNAMIC = {
  dynamic_limits: { enabled: true, window_duration: "2s", window_multiplier: 1.3, max_rate: 9000 },
};
const adaptive = (min_burst, step) => ({
  adaptive: { min_burst, max_burst: 9000, step, interval: "2s", rejection_threshold: 10 },
});

describe("a limit without history", () => {
  // Over so long a period, less than one unit comes back during a test.
  const slow = (algorithm, more) => ({
    algorithm,
    rate: 2000,
    per: "300d",
    classes: { small: {}, large: { rate: 4000 } },
    ...more,
  });
  const LIMITS = [
    ...["token_bucket", "fixed_window", "sliding_window", "sliding_log"].map((name) => [name, slow(name)]),
    ["a dynamic bucket", slow("token_bucket", DYNAMIC)],
    ["a dynamic window", slow("fixed_window", DYNAMIC)],
    ["an adaptive bucket", slow("token_bucket", adaptive(1500, 50))],
  ];

  /** The charges are small enough to fit every limit that the key can have. */
  async function expectFinalSizes(config, steps) {
    const rates = new Set();
    for (const seed of SEEDS) {
      const customer = new Customer(config, seed);
      for (let round = 0; round < 6; round += 1) {
        await takeSteps(customer, 8, [...traffic(12, 12), ...steps]);
        await customer.settleAll(12);
        const { rate, remaining } = await customer.read();
        expect(rate - remaining, `seed ${seed}, round ${round}`).toBe(spentAfter(customer.events));
        rates.add(rate);
      }
    }
    return rates;
  }

  test.each([
    ...LIMITS,
    ["a volatile bucket", slow("token_bucket", { type: "volatile" })],
    ["a bucket under fail_open", slow("token_bucket", { fail_open: true })],
  ])("law 1: %s counts the final sizes, through classes and terms", async (_name, config) => {
    const rates = await expectFinalSizes(config, [EVICT, classes("small", "large"), terms(1600, 3000)]);
    const hasMoved = [...rates].some((rate) => ![1600, 2000, 3000, 4000].includes(rate));
    expect(hasMoved).toBe("dynamic_limits" in config || "adaptive" in config);
  });

  // There are no evictions here. `forget` stores nothing, so an evicted Durable Object no longer knows of it.
  test.each(LIMITS)("law 1: %s counts nothing that was in flight over forget", async (_name, config) => {
    await expectFinalSizes(config, [FORGET]);
  });

  test.each([
    ["a class", (customer, isTight) => customer.changeClass(isTight ? "tight" : "small")],
    ["terms", (customer, isTight) => customer.setTerms(isTight ? 20 : undefined)],
  ])("law 1: a bucket is corrected while %s too tight for its charges applies", async (_name, tighten) => {
    for (const seed of SEEDS) {
      const customer = new Customer(
        slow("token_bucket", { classes: { small: {}, tight: { rate: 20 } } }),
        seed,
      );
      for (let left = 4; left > 0; left -= 1) await customer.request(20 + customer.upTo(100));
      await tighten(customer, true);
      await customer.settleAll(100);
      await tighten(customer, false);
      // The tight bucket began empty, and that much stays spent.
      const { rate, remaining } = await customer.read();
      expect(rate - remaining, `seed ${seed}`).toBe(Math.max(20, spentAfter(customer.events)));
    }
  });
});

describe("a key whose terms throttle it", () => {
  /** What every check is answered, in a history that the seed alone decides. */
  async function answers(config, seed, termsRate) {
    const customer = new Customer(
      { per: "10s", classes: { small: {} }, default_class: "small", ...config },
      seed,
    );
    await customer.setTerms(termsRate);
    await takeSteps(customer, 60, [...traffic(30, 120), EVICT]);
    return customer.world.history
      .filter(({ kind }) => kind === "check")
      .map(({ reason, remaining, rates, retryAfterMs }) => ({ reason, remaining, rates, retryAfterMs }));
  }

  test.each([
    ...["token_bucket", "leaky_bucket", "fixed_window", "sliding_window", "sliding_log"].map((algorithm) => [
      algorithm,
      { algorithm },
    ]),
    ["a dynamic bucket", DYNAMIC],
    ["an adaptive bucket", adaptive(40, 20)],
  ])("law 1: under %s, it is answered as if the config had those terms", async (_name, config) => {
    const reasons = new Set();
    for (const seed of SEEDS) {
      const twin = await answers({ ...config, rate: 100 }, seed);
      expect(await answers({ ...config, rate: 1000 }, seed, 100), `seed ${seed}`).toEqual(twin);
      for (const { reason } of twin) reasons.add(reason);
    }
    expect([...reasons]).toEqual(expect.arrayContaining(["under_limit", "over_limit"]));
  });
});

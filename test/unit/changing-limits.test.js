/** What a key keeps when its limit changes, by class or by config. */
import { describe, expect, test } from "vitest";
import { MAX_INACTIVE_METERS } from "../../src/ledger/meters.ts";
import { Key, pass, turn, wait } from "../support/key.js";

const [MINUTE, HOUR] = [60_000, 3_600_000];
const WINDOWS = ["fixed_window", "sliding_window", "sliding_log"];
const BUCKETS = ["token_bucket", "leaky_bucket"];
const ALGORITHMS = [...BUCKETS, ...WINDOWS];
const PAIRS = ALGORITHMS.flatMap((from) => ALGORITHMS.map((to) => [from, to]));
const MONTH = { algorithm: "fixed_window", rate: 10_000, per: "month" };

function spent(config, cost, options) {
  const key = new Key(config);
  expect(key.check(0, cost, options).allowed).toBe(true);
  return key;
}

/** How long the limit takes to be whole after all of it is spent at once. */
const recoveryMs = (config) => new Key(config).check(0, config.rate).resetAfterMs;

describe("no change makes a key wait longer than the new limit takes to recover", () => {
  test.each(PAIRS)("from %s to %s", (from, to) => {
    for (const [per, rate] of [
      ["month", 100],
      ["1m", 10],
      ["1s", 10],
    ]) {
      const next = { algorithm: to, rate, per: "1m" };
      const key = spent({ algorithm: from, rate: 10_000, per }, 9000).use(next);
      const { allowed, waitMs, remaining, resetAfterMs } = key.check(0, 1, { maxDelayMs: 0 });
      expect([allowed, remaining]).toEqual([false, 0]);
      expect(resetAfterMs).toBeLessThanOrEqual(recoveryMs(next));
      expect(key.check(waitMs, 1, { maxDelayMs: 0 }).allowed).toBe(true);
    }
  });

  test("nor does a debt", () => {
    const key = spent({ rate: 100, per: "1m" }, 1, { holdId: "a" });
    key.settle(0, "a", 50_000);
    expect(key.use({ rate: 10, per: "1m" }).check(0)).toMatchObject(wait(6000));
  });

  test.each([{ dynamic_limits: { enabled: true } }, { limits: { other: { rate: 1e6 } } }])(
    "nor one under %j",
    (more) => {
      const key = spent({ rate: 10_000, per: "1m", ...more }, 9000);
      expect(key.use({ rate: 10, per: "1m", ...more }).check(0)).toMatchObject(wait(6000));
    },
  );

  test.each(["1m", "1s"])("nor do turns that were booked under 10,000 in %s", (per) => {
    const key = spent({ rate: 10_000, per }, 10_000);
    const { waitMs } = key.check(0, 5000, { maxDelayMs: MINUTE });
    key.use({ rate: 10, per: "1m" }).check(0, 0);
    expect(waitMs).toBeGreaterThan(0);
    expect(key.check(MINUTE, 10)).toMatchObject(pass(0));
  });

  test("nor a turn that was booked behind a pause, with nothing spent", () => {
    const key = new Key(MONTH);
    key.perform(0, { kind: "lower", plan: key.plan, pauseMs: 1000 });
    expect(key.check(0, 9000, { maxDelayMs: MINUTE })).toMatchObject(turn(1000));
    key.use({ rate: 10, per: "1m" }).check(0, 0);
    expect(key.check(MINUTE, 10).allowed).toBe(true);
    expect(key.use(MONTH).check(MINUTE, 0).remaining).toBe(1000);
  });

  test.each([
    [{ rate: 10_000, per: "1h" }, 5],
    [{ rate: 10_000, per: "1m" }, 5],
    [{ rate: 10_000, per: "1m" }, 0],
    [MONTH, 0],
    [MONTH, 5],
  ])("nor work that began under %j at %i, and cost more", (config, estimate) => {
    const key = spent(config, estimate, { holdId: "a" });
    key.use({ rate: 10, per: "1m" }).check(0, 0);
    expect(key.settle(0, "a", 9000)).toBe(true);
    expect(key.check(0, 0).resetAfterMs).toBeLessThanOrEqual(MINUTE);
    expect(key.use(config).check(0, 0).remaining).toBe(1000);
  });
});

describe("what was spent stays spent", () => {
  test.each(PAIRS)("through an upgrade from %s to %s", (from, to) => {
    const key = spent({ algorithm: from, rate: 10, per: "1m" }, 10);
    expect(key.use({ algorithm: to, rate: 1000, per: "1h" }).check(0, 0).remaining).toBe(990);
  });

  test.each(WINDOWS.flatMap((from) => WINDOWS.map((to) => [from, to])))(
    "in whole above a lowered quota, from %s to %s",
    (from, to) => {
      const key = spent({ algorithm: from, rate: 10_000, per: "1h" }, 9000);
      expect(key.use({ algorithm: to, rate: 100, per: "1h" }).check(0).allowed).toBe(false);
      expect(key.use({ algorithm: to, rate: 9500, per: "1h" }).check(0, 0).remaining).toBe(500);
    },
  );

  test("when a quota moves to another time zone", () => {
    const key = spent(MONTH, 9000);
    key.use({ ...MONTH, rate: 100, timezone: "Asia/Tokyo" }).check(0, 0);
    expect(key.use({ ...MONTH, timezone: "Asia/Tokyo" }).check(0, 0).remaining).toBe(1000);
  });

  test("when a hold is settled after an upgrade", () => {
    const key = spent({ rate: 10, per: "1h" }, 5, { holdId: "a" });
    key.use({ rate: 1000, per: "1h" }).check(0, 0);
    key.settle(0, "a", 600);
    expect(key.check(0, 0).remaining).toBe(400);
  });
});

describe("a count survives a visit to a limit of another period", () => {
  test.each(PAIRS)("from %s to %s and back", (home, away) => {
    const config = { algorithm: home, rate: 100, per: "month" };
    const key = spent(config, 100);
    key.use({ algorithm: away, rate: 5, per: "1s" }).check(1000, 0);
    expect(key.check(5000).allowed).toBe(true);
    expect(key.expiresAtMs).toBeGreaterThan(24 * HOUR);
    expect(key.use(config).check(10_000, 0).remaining).toBe(0);
  });

  test("under a name, and when the key comes back to a larger quota", () => {
    const under = (quota) => ({ rate: 1e6, limits: { quota } });
    const key = spent(under(MONTH), 9000);
    key.use(under({ rate: 5 })).check(0, 0);
    key.use({ rate: 1e6 }).check(HOUR);
    expect(key.use(under({ ...MONTH, rate: 20_000 })).check(HOUR, 0).readings[1].remaining).toBe(11_000);
  });

  test("but not its own window's end, nor a reset", () => {
    const key = spent(MONTH, 10_000);
    key.use({ rate: 5 }).check(0, 0);
    const left = (each, atMs) => each.use(MONTH).check(atMs, 0).remaining;
    expect(left(key.fork(), 31 * 24 * HOUR)).toBe(10_000);
    for (const name of [undefined, ""]) {
      const reset = key.fork();
      reset.perform(0, { kind: "reset", name });
      expect(left(reset, 0)).toBe(10_000);
    }
  });

  test("and takes its refunds meanwhile", () => {
    const key = spent(MONTH, 9000, { holdId: "a" });
    key.use({ rate: 5 }).check(0, 0);
    key.settle(1000, "a", 100);
    expect(key.use(MONTH).check(2000, 0).remaining).toBe(9900);
  });

  test("and any number of visits, in a ledger of bounded size", () => {
    const key = spent(MONTH, 9000);
    for (let visit = 1; visit <= 3 * MAX_INACTIVE_METERS; visit += 1)
      key.use({ rate: 5, per: `${1000 + visit}ms` }).check(visit * 200, 1, { maxDelayMs: 0 });
    expect(key.ledger.parked).toHaveLength(MAX_INACTIVE_METERS);
    expect(key.use(MONTH).check(HOUR, 0).remaining).toBe(1000);
  });
});

describe("isolates that disagree on a class", () => {
  /** Checks under each config in turn, every 100 ms for a minute. */
  function admittedUnder(...configs) {
    const key = new Key(configs[0]);
    const plans = configs.map((config) => key.use(config).plan);
    const counts = configs.map(() => 0);
    for (let atMs = 0; atMs < MINUTE; atMs += 100)
      for (const [at, plan] of plans.entries())
        counts[at] += Number(key.check(atMs, 1, { plan, maxDelayMs: 0 }).allowed);
    return counts;
  }

  test.each(WINDOWS)("share one %s of one period", (algorithm) => {
    const [free, pro] = admittedUnder(
      { algorithm, rate: 10, per: "1h" },
      { algorithm, rate: 100, per: "1h" },
    );
    expect([free, pro]).toEqual([5, 95]);
  });

  test.each(ALGORITHMS)("neither refill a month nor starve a %s", (algorithm) => {
    const often = { algorithm, rate: 2, per: "1s" };
    const [monthly, brief] = admittedUnder({ ...MONTH, rate: 50 }, often);
    const [alone] = admittedUnder(often);
    expect(monthly).toBe(50);
    expect(Math.abs(brief - alone)).toBeLessThanOrEqual(2);
  });

  test("get no more from two buckets than each allows", () => {
    const [free, pro] = admittedUnder({ rate: 10, per: "1m" }, { rate: 100, per: "1m" });
    expect(free).toBeLessThanOrEqual(20);
    expect(pro).toBeLessThanOrEqual(200);
    expect(free + pro).toBeGreaterThanOrEqual(199);
  });
});

describe("a slot", () => {
  const slots = (per, rate = 1) => ({ algorithm: "concurrency", rate, per });

  test.each([
    ["1h", "1m"],
    ["1m", "1h"],
  ])("that was taken for %s is held, and released, under %s", (before, after) => {
    const key = spent(slots(before), 1, { holdId: "a" }).use(slots(after));
    expect(key.check(30_000).allowed).toBe(false);
    expect(key.settle(40_000, "a")).toBe(true);
    expect(key.admitted(40_000, 2)).toBe(1);
  });

  test("that is lost outlasts a shortened limit by no more than its period", () => {
    const key = spent(slots("1h"), 1).use(slots("1m"));
    expect(key.check(MINUTE)).toMatchObject({ allowed: false, resetAfterMs: MINUTE });
    expect(key.check(2 * MINUTE).allowed).toBe(true);
  });

  test("that has expired frees nobody else's", () => {
    const key = spent(slots("1m"), 1, { holdId: "a" });
    expect(key.check(MINUTE).allowed).toBe(true);
    key.settle(MINUTE, "a");
    expect(key.check(MINUTE).allowed).toBe(false);
  });

  test("counts above a lowered cap, and through a visit to a limit on spending", () => {
    const key = new Key(slots("1h", 3));
    for (const holdId of ["a", "b", "c"]) key.check(0, 1, { holdId });
    expect(key.use({ rate: 5 }).check(0)).toMatchObject(pass(4));
    key.use(slots("1h"));
    expect(["a", "b", "c"].map((id) => key.settle(0, id) && key.check(0, 0).remaining)).toEqual([0, 0, 1]);
  });
});

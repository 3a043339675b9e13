import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Key } from "../support/key.js";

describe("dynamic limits", () => {
  const dynamic = (rate, windowMs, multiplier, more, top) =>
    new Key({
      rate,
      ...top,
      dynamic_limits: {
        enabled: true,
        window_duration: `${windowMs}ms`,
        window_multiplier: multiplier,
        ...more,
      },
    });

  /** Offers each [window, units, multiplier] and gives the rates that applied. */
  const rates = (key, rows) =>
    rows.map(([window, units, multiplier]) => {
      const { dynamic } = key.rule.plan;
      key.plan = { ...key.rule.plan, dynamic: { ...dynamic, multiplier: multiplier ?? dynamic.multiplier } };
      return key.check(window * dynamic.windowMs, units).rate;
    });

  test.each([
    [0, 1000],
    [200, 1000],
    [900, 1350],
    [1000, 1500],
    [1500, 2250],
    [2000, 3000],
  ])("a previous rate of %i allows %i", (previousRate, allowed) => {
    const key = dynamic(1000, 120_000, 1.5);
    // Two full windows raise the cap far enough for the third to record all it is offered.
    const rows = [
      [0, 1e6],
      [1, 1e6],
      [2, previousRate * 120],
      [3, 0],
    ];
    expect(rates(key, rows).at(-1)).toBe(allowed);
    expect(key.check(3 * 120_000 + 60_000, 0).remaining).toBe(allowed);
  });

  test.each([
    ["light traffic", 60, 1000],
    ["a ramp", 135, 1350],
    ["the full rate", 150, 1500],
    ["half again the rate", 225, 1500],
    ["twice the rate", 300, 1500],
    ["a refused flood", 500_000, 1500],
  ])("after %s on a cold key", (_name, units, allowed) =>
    expect(
      rates(dynamic(1000, 150, 1.5), [
        [0, units],
        [1, 1],
      ]),
    ).toEqual([1000, allowed]),
  );

  test("spends from the bucket as usual", () => {
    const key = dynamic(1000, 150, 1.5);
    expect([key.check(0, 60).remaining, key.check(150, 75).remaining]).toEqual([940, 925]);
  });

  test("refuses a spike above the grown burst, and admits what fits", () => {
    const key = dynamic(1000, 150, 1.5);
    key.check(0, 150);
    expect([key.check(150, 1501).outcome, key.check(150, 750).outcome]).toEqual(["too_costly", "allowed"]);
  });

  test("follows a changing multiplier, down to min_rate", () => {
    const rows = [
      [0, 50],
      [1, 100, 2],
      [2, 200, 2],
      [3, 100, 0.5],
      [4, 1, 0.01],
      [6, 0, 0.01],
    ];
    expect(rates(dynamic(500, 100, 2, { min_rate: 1 }), rows)).toEqual([500, 1000, 2000, 1000, 10, 5]);
    expect(rates(dynamic(500, 100, 2), rows)).toEqual([500, 1000, 2000, 1000, 500, 500]);
    expect(
      rates(dynamic(500, 100, 2), [
        [0, 50, 1.5],
        [1, 10, 1.5],
      ]),
    ).toEqual([500, 750]);
  });

  test("stops at max_rate, and falls back after an empty window", () =>
    expect(
      rates(dynamic(100, 1000, 2, { max_rate: 300 }), [
        [0, 1e4],
        [1, 1e4],
        [2, 1e4],
        [3, 1e4],
        [5, 1],
      ]),
    ).toEqual([100, 200, 300, 300, 100]));

  test("scales the burst, and counts in the limit's own period", () => {
    const key = dynamic(1000, 120_000, 1.5, {}, { per: "10s", burst: 100 });
    expect(key.check(0)).toMatchObject({ rate: 1000, remaining: 99 });
    key.check(1, 1e6);
    expect(key.check(120_000, 0)).toMatchObject({ rate: 1500, remaining: 150 });
  });

  test("lets a rate of 1 grow", () =>
    expect(
      rates(dynamic(1, 1000, 1.3), [
        [0, 9],
        [1, 9],
        [2, 9],
        [3, 9],
        [4, 9],
      ]),
    ).toEqual([1, 1, 2, 2, 3]));

  test("gives nothing to a multiplier that jitters", () => {
    const key = dynamic(10, 1000, 2);
    key.check(0, 10);
    rates(key, [
      [1, 20, 2],
      [1, 0, 1.9],
      [1, 0, 2],
    ]);
    expect(key.check(1000).allowed).toBe(false);
  });

  test("keeps a key until its windows no longer matter", () => {
    const key = dynamic(10, 60_000, 2);
    key.check(0);
    expect(key.expiresAtMs).toBe(120_000);
  });
});

describe("adaptive burst", () => {
  const adaptive = (burst, [min_burst, max_burst, step], per = "1s") =>
    new Key({
      rate: 1,
      per,
      burst,
      adaptive: { min_burst, max_burst, step, interval: "200ms", rejection_threshold: 50 },
    });
  /** A read long after the last spend would see the burst; this one asks the meter. */
  const burstAt = (key, atMs) => {
    key.check(atMs, 0);
    return key.ledger.meters[0].limit.burst;
  };

  test.each([
    ["grows a step when most is refused", 10, [10, 30, 5], 50, 15],
    ["stops at max_burst", 5, [5, 15, 10], 200, 15],
    ["stays at min_burst when idle", 10, [10, 20, 5], 0, 10],
    ["shrinks a step when a smaller bucket would do", 15, [5, 20, 3], 3, 12],
    ["stays when the traffic needs this size", 15, [5, 20, 3], 14, 15],
    ["stays exactly at the threshold", 10, [5, 20, 3], 20, 10],
  ])("%s", (_name, burst, bounds, calls, expected) => {
    const key = adaptive(burst, bounds);
    key.admitted(0, calls);
    expect(burstAt(key, 300)).toBe(expected);
  });

  test("grows step by step, and the rate with it", () => {
    const key = adaptive(5, [5, 20, 2]);
    const bursts = [0, 210, 420].map((atMs) => {
      key.admitted(atMs, 30);
      return burstAt(key, atMs + 210);
    });
    expect(bursts).toEqual([7, 9, 11]);
    expect(key.check(630, 0).rate).toBeCloseTo(11 / 5);
  });

  test("shrinks to min_burst when all passes", () => {
    const key = adaptive(12, [5, 15, 3]);
    for (let atMs = 0; atMs <= 350; atMs += 50) expect(key.check(atMs).allowed).toBe(true);
    expect(burstAt(key, 700)).toBe(5);
  });

  test("gives its gain back over idle intervals, then lets the key go", () => {
    const key = adaptive(5, [5, 20, 5], "1ms");
    for (const atMs of [0, 200, 400]) key.admitted(atMs, 100);
    expect([600, 800, 1000, 1200].map((atMs) => burstAt(key.fork(), atMs))).toEqual([20, 15, 10, 5]);
    expect(key.expiresAtMs).toBeLessThanOrEqual(2000);
  });

  test("comes to rest under any steady load", () => {
    const load = fc.record({
      rate: fc.integer({ min: 2, max: 40 }),
      everyMs: fc.constantFrom(20, 50, 100, 250, 1000),
      calls: fc.integer({ min: 1, max: 6 }),
      step: fc.integer({ min: 2, max: 10 }),
      rejection_threshold: fc.integer({ min: 1, max: 60 }),
    });
    const property = fc.property(load, ({ rate, everyMs, calls, ...tuning }) => {
      const key = new Key({
        rate,
        burst: 10,
        adaptive: { min_burst: 5, max_burst: 50, interval: "1s", ...tuning },
      });
      const late = new Set();
      for (let atMs = 0; atMs < 200_000; atMs += everyMs) {
        key.admitted(atMs, calls);
        if (atMs > 150_000) late.add(key.ledger.meters[0].limit.burst);
      }
      expect(late.size).toBe(1);
    });
    fc.assert(property, { seed: 7, numRuns: 60 });
  });
});

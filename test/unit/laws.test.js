// One suite of properties that every algorithm must satisfy.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Key } from "../support/key.js";

const BUCKETS = ["token_bucket", "leaky_bucket"];
const KINDS = [
  ...[...BUCKETS, "fixed_window", "sliding_window", "sliding_log", "concurrency"].map((algorithm) => ({
    algorithm,
  })),
  { algorithm: "fixed_window", start: "first_hit" },
  { algorithm: "token_bucket", throttle_behavior: "delay", max_delay: "700ms" },
  { algorithm: "fixed_window", throttle_behavior: "delay", max_delay: "700ms" },
  { algorithm: "sliding_window", throttle_behavior: "delay", max_delay: "700ms" },
  { algorithm: "sliding_log", throttle_behavior: "delay", max_delay: "700ms" },
];

const steps = fc.array(fc.tuple(fc.nat(400), fc.nat(8)), { maxLength: 30 });
const cost = fc.integer({ min: 1, max: 8 });
const holds = (...args) => fc.assert(fc.property(...args), { seed: 20261221, numRuns: 150 });

describe.each(KINDS)("%o", (kind) => {
  const isBucket = BUCKETS.includes(kind.algorithm);
  const size = fc.integer({ min: 1, max: 20 });
  const config = fc
    .tuple(size, size, fc.integer({ min: 1, max: 3000 }))
    .map(([rate, burst, perMs]) => ({ ...kind, rate, burst: isBucket ? burst : rate, per: `${perMs}ms` }));

  /** A key with some history: its config, the time, and every release as [time, units]. */
  const history = fc.tuple(config, steps).map(([given, rows]) => {
    const key = new Key(given);
    const released = [];
    let nowMs = 0;
    for (const [gapMs, units] of rows) {
      nowMs += gapMs;
      const { allowed, waitMs } = key.check(nowMs, units);
      if (allowed && units > 0) released.push([nowMs + waitMs, units]);
    }
    return { key, given, nowMs, released };
  });
  const future = (key, nowMs) => [0, 1, 50, 999].map((laterMs) => key.fork().check(nowMs + laterMs, 1));

  test("a refusal charges nothing", () =>
    holds(history, cost, ({ key, nowMs }, units) => {
      const after = key.fork();
      if (!after.check(nowMs, units).allowed) expect(future(after, nowMs)).toEqual(future(key, nowMs));
    }));

  test("cost 0 only reads", () =>
    holds(history, ({ key, nowMs }) => {
      const after = key.fork();
      expect(after.check(nowMs, 0)).toMatchObject({ allowed: true, waitMs: 0 });
      expect(future(after, nowMs)).toEqual(future(key, nowMs));
    }));

  test("remaining is whole, never negative, and can be spent", () =>
    holds(history, ({ key, given, nowMs }) => {
      const { remaining } = key.fork().check(nowMs, 0);
      expect(Number.isInteger(remaining) && remaining >= 0 && remaining <= given.burst).toBe(true);
      if (key.rule.maxDelayMs > 0) return;
      expect(key.fork().check(nowMs, remaining).allowed).toBe(true);
      expect(key.fork().check(nowMs, remaining + 1).allowed).toBe(false);
    }));

  test.skipIf(kind.algorithm === "concurrency")("a retry passes at the stated time and no sooner", () =>
    holds(history, cost, ({ key, nowMs }, units) => {
      const { outcome, waitMs } = key.fork().check(nowMs, units);
      if (outcome !== "over_limit") return;
      expect(key.fork().check(nowMs + waitMs, units).allowed).toBe(true);
      expect(key.fork().check(nowMs + waitMs - 1, units).allowed).toBe(false);
    }),
  );

  test("a cost is too costly exactly if a fresh key would refuse it", () =>
    holds(history, fc.integer({ min: 1, max: 60 }), ({ key, given, nowMs }, units) => {
      const { outcome, waitMs } = key.fork().check(nowMs, units);
      expect(outcome === "too_costly").toBe(!new Key(given).check(0, units).allowed);
      expect(waitMs === Infinity).toBe(outcome === "too_costly");
    }));

  test("it is whole after resetAfterMs and no sooner, with no alarm", () =>
    holds(history, ({ key, given, nowMs }) => {
      const { resetAfterMs } = key.fork().check(nowMs, 0);
      expect(key.fork().check(nowMs + resetAfterMs, 0)).toMatchObject({
        remaining: given.burst,
        resetAfterMs: 0,
      });
      if (resetAfterMs === 0) return;
      expect(key.expiresAtMs).toBe(nowMs + resetAfterMs);
      expect(key.fork().check(nowMs + resetAfterMs - 1, 0).resetAfterMs).toBe(1);
    }));

  test("a raised limit applies at once and keeps what was spent", () =>
    holds(history, ({ key, given, nowMs }) => {
      const before = key.fork().check(nowMs, 0).remaining;
      const raised = key.fork().use({ ...given, rate: given.rate + 7, burst: given.burst + 7 });
      const after = raised.check(nowMs, 0).remaining;
      if (before > 0) expect(after).toBe(before + 7);
      else expect(after).toBeLessThanOrEqual(7);
    }));

  test("a clock that steps back gives and takes nothing", () =>
    holds(history, fc.integer({ min: 1, max: 20_000 }), ({ key, nowMs }, backMs) => {
      const stepped = key.fork();
      const { remaining } = stepped.check(nowMs, 0);
      expect(stepped.check(nowMs - backMs, 0).remaining).toBe(remaining);
      expect(future(stepped, nowMs)).toEqual(future(key, nowMs));
    }));

  test("settling to 0 at once undoes a charge", () =>
    holds(history, cost, ({ key, nowMs }, units) => {
      const after = key.fork();
      if (!after.check(nowMs, units, { holdId: "h" }).allowed) return;
      expect(after.settle(nowMs, "h", 0)).toBe(true);
      expect(future(after, nowMs)).toEqual(future(key, nowMs));
    }));

  test("releases keep their order, and no span holds more than the algorithm allows", () =>
    holds(history, ({ key, given, released }) => {
      const { perMs } = key.plan.limits[0];
      for (const [first, [startMs]] of released.entries()) {
        let units = 0;
        for (const [atMs, more] of released.slice(first)) {
          expect(atMs).toBeGreaterThanOrEqual(startMs);
          units += Math.min(more, given.burst);
          const windows = Math.floor((atMs - startMs) / perMs) + (kind.algorithm.endsWith("window") ? 2 : 1);
          const most = isBucket
            ? given.burst + (given.rate * (atMs - startMs)) / perMs
            : given.rate * windows;
          expect(units).toBeLessThanOrEqual(most + 1e-9);
        }
      }
    }));
});

import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { createMemoryClient } from "../../src/worker/testing.ts";
import { Key, never, pass, play, turn, wait } from "../support/key.js";

const RULE = { algorithm: "sliding_log", rate: 2, per: "10s", lockout: "1m" };
const locked = (waitMs) => wait(waitMs, { isLockedOut: true });

/** A key that is locked out from 0 ms. */
function lockedKey(config = RULE) {
  const key = new Key(config);
  expect(key.admitted(0, 3)).toBe(2);
  return key;
}

describe("a lock-out", () => {
  test("lasts its time whatever is tried meanwhile, and can then start again", () => {
    play(expect, new Key(RULE), [
      [0, 2, pass(0)],
      [1000, 1, locked(60_000)],
      [30_000, 1, locked(31_000)],
      [30_000, 0, locked(31_000)],
      [30_000, 3, never],
      [60_999, 1, locked(1)],
      [61_000, 2, pass(0)],
      [61_000, 1, locked(60_000)],
    ]);
  });

  test("that is shorter than the limit's wait states that wait, and does not start again within it", () => {
    play(expect, lockedKey({ ...RULE, per: "90s" }), [
      [0, 1, locked(90_000)],
      [80_000, 1, wait(10_000)],
      [90_000, 1, pass(1)],
    ]);
  });

  test("states a wait that is exact, however often the client tries before it", () => {
    const algorithm = fc.constantFrom("token_bucket", "sliding_log", "sliding_window", "fixed_window");
    const shares = fc.array(fc.double({ min: 0, max: 1, noNaN: true }));
    const property = fc.property(
      algorithm,
      fc.integer({ min: 1, max: 40 }),
      shares,
      (name, seconds, tries) => {
        const key = lockedKey({ ...RULE, algorithm: name, lockout: `${seconds}s` });
        const { waitMs } = key.check(0);
        expect(waitMs).toBeGreaterThanOrEqual(seconds * 1000);
        for (const atMs of [...tries, 1]
          .map((share) => Math.floor(share * (waitMs - 1)))
          .sort((a, b) => a - b))
          expect(key.check(atMs)).toMatchObject(wait(waitMs - atMs));
        expect(key.check(waitMs).allowed).toBe(true);
      },
    );
    fc.assert(property, { seed: 1 });
  });

  test("keeps the ledger until it ends", () => {
    expect(lockedKey().expiresAtMs).toBe(60_000);
  });

  test.for([undefined, "daily"])("is ended by a reset of %s", (name) => {
    const key = lockedKey({ ...RULE, limits: { daily: { rate: 100, per: "day" } } });
    key.perform(20_000, { kind: "reset", name });
    expect(key.check(20_000).allowed).toBe(true);
  });

  test("follows the key's present rule", () => {
    const key = lockedKey();
    expect(key.use({ ...RULE, lockout: "30s" }).check(20_000)).toMatchObject(locked(10_000));
    expect(key.use({ ...RULE, lockout: "0s" }).check(20_000).allowed).toBe(true);
    expect(key.use({ ...RULE, lockout: "1h" }).check(20_000)).toMatchObject(locked(40_000));
  });

  test("is no block, and is not in the books", () => {
    const key = lockedKey();
    expect(key.perform(0, { kind: "books" })).toBeNull();
    key.perform(0, { kind: "block", forMs: 5000 });
    expect(key.check(0).outcome).toBe("blocked");
    key.perform(0, { kind: "block", forMs: 0 });
    expect(key.check(0)).toMatchObject(locked(60_000));
  });

  test("under delay starts only when the wait is too long", () => {
    play(expect, new Key({ rate: 1, throttle_behavior: "delay", max_delay: "1s", lockout: "1m" }), [
      [0, 1, turn(0)],
      [0, 1, turn(1000)],
      [0, 1, locked(60_000)],
      [5000, 1, locked(55_000)],
    ]);
  });

  test("refuses a tentative check", () => {
    expect(lockedKey().check(20_000, 1, { isTentative: true })).toMatchObject(locked(40_000));
  });
});

test.for(
  Object.entries({
    "a tentative check": (key) => key.check(0, [2, 0]) && key.check(0, 1, { isTentative: true }),
    "a cost that never fits": (key) => key.check(0, [3, 0]),
    "a taken slot": (key) => key.check(0, [0, 1]) && key.check(0),
    "estimates in flight": (key) =>
      key.check(0, [2, 0], { holdId: "call", guesses: [true, false] }) && key.check(0),
    "a pause": (key) =>
      key.perform(0, { kind: "lower", plan: key.plan, remaining: 0, pauseMs: 5000 }) && key.check(0),
  }),
)("a refusal of %s starts no lock-out", ([, refuse]) => {
  const key = new Key({ ...RULE, limits: { busy: { algorithm: "concurrency", rate: 1 } } });
  expect(refuse(key).allowed).toBe(false);
  expect(key.check(20_000, [1, 0]).allowed).toBe(true);
});

test.for([
  ["rate: 100\ntype: global\nshards: 2\nlockout: 1m", /lockout.*type: global/],
  ["rate: 100\ntype: global\nclasses: { free: { lockout: 1m } }", /free.lockout.*type: global/],
  ["rate: 1\nalgorithm: concurrency\nlockout: 1m", /lockout.*other than concurrency/],
  ["rate: 1\nlockout: 900", /lockout.*not a duration/],
])("%j is a config error", ([yaml, message]) => {
  expect(() => loadConfig(yaml)).toThrow(message);
});

test("waitForTurn waits out a lock-out that ends in time", async () => {
  const weir = createMemoryClient({ config: "rate: 1\nper: 50ms\nlockout: 200ms" });
  await Promise.all([weir.check(), weir.check()]);
  expect(await weir.waitForTurn()).toMatchObject({ allowed: true });
});

describe("with classes", () => {
  const config = `
rate: 1
per: 1m
lockout: 15m
default_class: free
classes: { free: {}, pro: { rate: 100 }, staff: { lockout: 0s } }
`;
  /** Spends the limit of `free`, and makes a second check once the cached class has expired. */
  async function secondCheck(resolveLater) {
    let nowMs = 0;
    const resolveClass = () => (nowMs === 0 ? "free" : resolveLater());
    const weir = createMemoryClient({ config, now: () => nowMs, resolveClass });
    await weir.check({ key: "kim" });
    nowMs = 31_000;
    return weir.check({ key: "kim" });
  }

  test("a class that is confirmed locks the key out", async () => {
    expect(await secondCheck(() => "free")).toMatchObject({ lockedOut: true, retryAfterMs: 900_000 });
  });

  test("a class that turns out to be wrong does not", async () => {
    expect(await secondCheck(() => "pro")).toMatchObject({ allowed: true, class: "pro" });
  });

  test.for([
    ["turns it off", () => "staff"],
    ["cannot be looked up", () => Promise.reject(new Error("down"))],
  ])("nor does a class that %s", async ([, resolve]) => {
    expect(await secondCheck(resolve)).toMatchObject({ allowed: false, retryAfterMs: 29_000 });
  });
});

// Stacked limits, waiting, and settling.
import { describe, expect, test } from "vitest";
import { MAX_QUEUE } from "../../src/ledger/decide.ts";
import { HOLD_MS, MAX_HOLDS } from "../../src/ledger/receipts.ts";
import { Key, never, pass, play, turn, wait } from "../support/key.js";

const left = (verdict) => verdict.readings.map(({ remaining }) => remaining);
const delayed = (config) => new Key({ throttle_behavior: "delay", ...config });

describe("stacked limits", () => {
  test("are all charged or none is", () => {
    const key = new Key({ rate: 10, per: "1m", limits: { route: { rate: 2, per: "1m" } } });
    expect(key.admitted(0, 6)).toBe(2);
    expect(left(key.check(0, 0))).toEqual([8, 0]);
  });

  test("make a caller wait for the slowest", () => {
    const key = new Key({ rate: 1, limits: { hourly: { algorithm: "fixed_window", rate: 1, per: "1h" } } });
    key.check(0);
    const { waitMs, readings } = key.check(0);
    expect([waitMs, ...readings.map(({ shortMs }) => shortMs)]).toEqual([3_600_000, 1000, 3_600_000]);
  });

  test("keep the state of a limit that a class leaves out for a while", () => {
    const config = { rate: 100, limits: { daily: { rate: 5, per: "day", algorithm: "fixed_window" } } };
    const key = new Key(config);
    key.check(0, 4);
    key.use({ rate: 100 }).check(1000);
    expect(left(key.use(config).check(2000, 0))).toEqual([100, 1]);
  });
});

describe("waiting", () => {
  test("starts when the burst is spent", () =>
    play(expect, delayed({ rate: 10, burst: 2 }), [
      [0, 1, turn(0)],
      [0, 1, turn(0)],
      [0, 1, turn(100)],
    ]));

  test("admits a cost above the burst if the wait fits", () => {
    play(expect, delayed({ rate: 100, burst: 10 }), [
      [0, 1000, never],
      [0, 100, turn(900)],
    ]);
    play(expect, new Key({ rate: 100, burst: 10 }), [[0, 100, never]]);
  });

  test("is first come, first served", () =>
    play(expect, delayed({ rate: 100, burst: 10 }), [
      [0, 20, turn(100)],
      [20, 20, turn(280)],
      [40, 20, turn(460)],
      [60, 20, turn(640)],
    ]));

  test("is refused at once if too long, until the wait would fit", () =>
    play(expect, delayed({ rate: 1, max_delay: "1500ms" }), [
      [0, 1, turn(0)],
      [0, 1, turn(1000)],
      [0, 1, wait(500)],
      [500, 1, turn(1500)],
    ]));

  test("lets nobody jump the queue", () => {
    const key = delayed({ rate: 10, burst: 10 });
    play(expect, key, [
      [0, 10, turn(0)],
      [0, 10, turn(1000)],
    ]);
    expect(key.check(500, 1, { maxDelayMs: 0 })).toMatchObject(wait(600));
  });

  test("keeps to a bucket while a window holds callers back", () => {
    const key = delayed({ rate: 10, burst: 1, limits: { window: { algorithm: "fixed_window", rate: 3 } } });
    expect(Array.from({ length: 7 }, () => key.check(0).waitMs)).toEqual([
      0, 100, 200, 1000, 1100, 1200, 2000,
    ]);
  });

  test("gives cancelled turns back", () => {
    const key = delayed({ rate: 1 });
    key.check(0);
    for (const holdId of "abc") key.check(0, 1, { holdId });
    for (const holdId of "abc") key.settle(100, holdId, 0);
    expect(key.check(200)).toMatchObject(turn(800));
  });

  test("has a bounded queue", () => {
    const key = delayed({ rate: 1000, burst: 1 });
    expect(key.admitted(0, MAX_QUEUE + 50)).toBe(MAX_QUEUE + 1);
    play(expect, key, [
      [0, 1, wait(1)],
      [1, 1, turn(MAX_QUEUE)],
    ]);
  });
});

describe("settling", () => {
  const budget = (algorithm, per = "1h") => new Key({ algorithm, rate: 100, per });

  describe.each(["token_bucket", "fixed_window", "sliding_window", "sliding_log"])("%s", (algorithm) => {
    test("goes down and up, once", () => {
      const key = budget(algorithm);
      expect([..."abcde"].filter((holdId) => key.check(0, 40, { holdId }).allowed)).toEqual(["a", "b"]);
      expect([key.settle(1, "a", 10), key.settle(1, "b", 55), key.settle(1, "a", 0)]).toEqual([
        true,
        true,
        false,
      ]);
      expect(key.check(1, 0).remaining).toBe(35);
    });

    test("never credits a later window", () => {
      const key = budget(algorithm, "1s");
      key.check(0, 100, { holdId: "old" });
      key.check(2000, 100);
      expect(key.settle(2000, "old", 0)).toBe(true);
      expect(key.check(2000, 0).remaining).toBe(0);
    });

    test("never credits what a reset gave back", () => {
      const key = budget(algorithm);
      const { atMs } = key.check(0, 60);
      key.perform(1, { kind: "reset" });
      key.check(2, 100);
      key.perform(3, {
        kind: "settle",
        receipt: { limits: key.plan.limits, costs: [60], atMs },
        actual: { cost: 0 },
      });
      expect(key.check(3, 0).remaining).toBe(0);
    });
  });

  test("can run a bucket into debt", () => {
    const key = budget("token_bucket", "100s");
    key.check(0, 10, { holdId: "a" });
    key.settle(0, "a", 150);
    play(expect, key, [
      [0, 0, pass(0)],
      [0, 1, wait(51_000)],
    ]);
  });

  test("frees a slot and changes only the limits named", () => {
    const limits = { tokens: { rate: 1000, per: "1h" }, calls: { algorithm: "concurrency", rate: 1 } };
    const key = new Key({ rate: 10, per: "1h", limits });
    expect(left(key.check(0, [1, 400, 1], { holdId: "a" }))).toEqual([9, 600, 0]);
    expect(key.check(0, [1, 1, 1])).toMatchObject(wait(1000));
    key.settle(0, "a", undefined, { tokens: 50 });
    expect(left(key.check(0, 0))).toEqual([9, 950, 1]);
  });

  test("frees a lost slot when its lease ends, and then frees nobody else's", () => {
    const key = new Key({ algorithm: "concurrency", rate: 1 });
    key.check(0, 1, { holdId: "lost" });
    play(expect, key, [
      [299_999, 1, wait(1)],
      [300_000, 1, pass(0)],
    ]);
    key.settle(300_001, "lost");
    expect(key.check(300_001).allowed).toBe(false);
  });

  test("makes a slot usable at once, since no turn is booked for its expiry and lower takes none", () => {
    const key = new Key({ algorithm: "concurrency", rate: 1, per: "3s", throttle_behavior: "delay" });
    key.check(0, 1, { holdId: "a" });
    expect(key.check(0)).toMatchObject(wait(1000));
    key.settle(100, "a");
    key.perform(100, { kind: "lower", plan: key.plan, remaining: 0 });
    expect(key.check(100)).toMatchObject(turn(0));
  });

  test("charges no limit that the check did not meet", () => {
    const trial = { rate: 1000, per: "1h", limits: { trial: { rate: 100, per: "1h" } } };
    const key = new Key(trial);
    key.check(0);
    key.use({ rate: 1000, per: "1h" }).check(0, 1, { holdId: "a" });
    key.settle(0, "a", 500);
    expect(left(key.use(trial).check(0, 0))).toEqual([499, 99]);
  });

  test("is over once the ticket expires", () => {
    const key = budget("fixed_window");
    key.check(0, 40, { holdId: "a" });
    expect(key.fork().settle(HOLD_MS - 1, "a", 0)).toBe(true);
    expect(key.settle(HOLD_MS, "a", 0)).toBe(false);
    expect(key.check(HOLD_MS, 0).remaining).toBe(60);
  });

  test("keeps a bounded number of tickets, the newest", () => {
    const key = new Key({ rate: 1e9 });
    for (let index = 0; index <= MAX_HOLDS; index += 1) key.check(0, 1, { holdId: `h${index}` });
    expect(key.ledger.holds).toHaveLength(MAX_HOLDS);
    expect([key.settle(0, "h0", 0), key.settle(0, "h1", 0)]).toEqual([false, true]);
  });
});

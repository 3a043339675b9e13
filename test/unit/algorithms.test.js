import { describe, expect, test } from "vitest";
import { MAX_LOG_ENTRIES } from "../../src/algorithms/sliding-log.ts";
import { Key, never, pass, play, turn, wait } from "../support/key.js";

const timeline = (name, config, rows) => test(name, () => play(expect, new Key(config), rows));

describe("token bucket", () => {
  timeline("refuses once the burst is spent", { rate: 10, burst: 2 }, [
    [0, 0, pass(2)],
    [0, 1, pass(1)],
    [0, 1, pass(0)],
    [0, 1, wait(100)],
  ]);
  timeline(
    "reports what is left and when it is whole",
    { algorithm: "gcra", rate: 1, per: "10s", burst: 5 },
    [
      [0, 1, pass(4, { resetAfterMs: 10_000 })],
      [0, 4, pass(0, { resetAfterMs: 50_000 })],
      [0, 1, wait(10_000, { remaining: 0, resetAfterMs: 50_000 })],
      [10_000, 1, pass(0, { resetAfterMs: 50_000 })],
    ],
  );
  timeline("lets a cheap call through after refusing a costly one", { rate: 2, burst: 10 }, [
    [0, 3, pass(7)],
    [0, 4, pass(3)],
    [0, 4, wait(500)],
    [0, 2, pass(1)],
  ]);
  timeline("refills one unit a second", { rate: 1, burst: 2 }, [
    [0, 1, pass(1)],
    [0, 1, pass(0)],
    [0, 1, wait(1000)],
    [1000, 1, pass(0)],
    [1000, 1, wait(1000)],
  ]);
  timeline("weighs costs", { rate: 10 }, [
    [0, 1, pass(9)],
    [0, 5, pass(4)],
    [0, 6, wait(200)],
    [1000, 5, pass(5)],
  ]);
  timeline("counts over a long period", { rate: 50, per: "1m" }, [
    [0, 12, pass(38)],
    [0, 40, wait(2400)],
  ]);
  timeline("counts over a short period", { rate: 500, burst: 0, throttle_interval: "100ms" }, [
    [0, 499, pass(1)],
    [50, 1000, never],
    [200, 499, pass(1)],
  ]);
  timeline("promises no wait for a cost above the limit", { rate: 100 }, [
    [0, 1000, never],
    [0, 100, pass(0)],
  ]);
  timeline("states the wait for the capacity needed, not for the period", { rate: 4, per: "60s" }, [
    [0, 4, pass(0)],
    [0, 1, wait(15_000)],
  ]);
  timeline("neither locks out nor refills when the clock steps back", { rate: 5, per: "1m" }, [
    [20_000, 2, pass(3)],
    [10_000, 0, pass(3)],
    [20_000, 0, pass(3)],
    [10_000, 4, wait(22_000)],
  ]);

  test("admits what has refilled, up to the burst", () => {
    const key = new Key({ rate: 1, burst: 3 });
    expect([0, 1000, 3000, 6000, 13_000].map((atMs) => key.admitted(atMs, 5))).toEqual([3, 1, 2, 3, 3]);
  });

  test.each([
    [{ rate: 10, burst: 10 }, 10],
    [{ rate: 1, per: "100ms", burst: 3 }, 3],
    [{ rate: 1, burst: 5 }, 5],
    [{ rate: 2 }, 2],
  ])("%o admits %i at once", (config, count) => expect(new Key(config).admitted(0, 30)).toBe(count));

  test("gains no extra unit from idling", () => {
    const key = new Key({ rate: 1, burst: 3 });
    key.check(0);
    expect(key.admitted(3_600_000, 4)).toBe(3);
  });

  test("refills continuously, not in steps", () => {
    const key = new Key({ rate: 10, per: "10ms", burst: 20 });
    expect([0, 10, 25].map((atMs) => key.admitted(atMs, 25))).toEqual([20, 10, 15]);
  });

  test("lets twice the rate into one period, where a sliding log does not", () => {
    const inOneMinute = (algorithm) => {
      const key = new Key({ algorithm, rate: 60, per: "1m" });
      return Array.from({ length: 60 }, (_, second) => key.admitted(second * 1000, second ? 1 : 60)).reduce(
        (a, b) => a + b,
      );
    };
    expect([inOneMinute("token_bucket"), inOneMinute("sliding_log")]).toEqual([119, 60]);
  });

  test("builds up no rounding error", () => {
    const key = new Key({ rate: 3, per: "7ms", burst: 5 });
    let admitted = 0;
    for (let atMs = 0; atMs <= 70_000; atMs += 1) admitted += key.admitted(atMs, atMs ? 1 : 5);
    expect(admitted).toBe(5 + 30_000);
  });
});

describe("a changed limit", () => {
  test("does not count refusals when raised", () => {
    const key = new Key({ rate: 5, per: "1h" });
    expect(key.admitted(0, 20)).toBe(5);
    expect(key.use({ rate: 8, per: "1h" }).admitted(1, 20)).toBe(3);
  });

  test("keeps what was spent as the burst goes up and down", () => {
    const key = new Key({ rate: 1 });
    const results = [1, 2, 3, 3, 2, 1].map(
      (burst) => key.use({ rate: 1, per: "200ms", burst }).check(0).allowed,
    );
    expect(results).toEqual([true, true, true, false, false, false]);
  });

  test("does not refill", () => {
    const key = new Key({ rate: 1, burst: 100 }).use({ rate: 1, burst: 2 });
    play(expect, key, [
      [0, 1, pass(1)],
      [0, 1, pass(0)],
      [0, 1, wait(1000)],
    ]);
    play(expect, key.use({ rate: 1, burst: 3 }), [[0, 1, pass(0)]]);
  });

  test("keeps what was spent under another algorithm or period", () => {
    const key = new Key({ rate: 10, per: "1h" });
    key.check(0, 6);
    expect(key.use({ algorithm: "sliding_log", rate: 10, per: "1m" }).check(1, 0).remaining).toBe(4);
    expect(key.use({ algorithm: "fixed_window", rate: 20, per: "day" }).check(2, 0).remaining).toBe(14);
  });

  test("expires by its timestamps after its window is shortened", () => {
    const key = new Key({ algorithm: "fixed_window", rate: 1, per: "1h" });
    key.check(0);
    play(expect, key.use({ algorithm: "fixed_window", rate: 1, per: "10s" }), [
      [1000, 1, wait(9000)],
      [10_000, 1, pass(0)],
    ]);
  });
});

describe("leaky bucket", () => {
  timeline("spaces releases evenly", { algorithm: "leaky_bucket", rate: 4, burst: 3 }, [
    [0, 1, turn(0)],
    [0, 1, turn(250)],
    [100, 1, turn(400)],
    [100, 1, wait(150)],
    [250, 1, turn(500)],
  ]);
  timeline("makes room as it leaks", { algorithm: "leaky_bucket", rate: 1, burst: 2 }, [
    [0, 1, pass(1)],
    [0, 1, pass(0)],
    [0, 1, wait(1000)],
    [1000, 1, pass(0)],
    [1000, 1, wait(1000)],
  ]);
  timeline("does not keep the first caller waiting", { algorithm: "leaky_bucket", rate: 1, burst: 1 }, [
    [0, 1, turn(0)],
    [0, 1, wait(1000)],
  ]);
  timeline("obeys max_delay if given", { algorithm: "leaky_bucket", rate: 1, burst: 9, max_delay: "1s" }, [
    [0, 1, turn(0)],
    [0, 1, turn(1000)],
    [0, 1, wait(1000)],
  ]);

  test("releases more than one a millisecond", () => {
    const key = new Key({ algorithm: "leaky_bucket", rate: 10_000, burst: 500 });
    key.admitted(0, 399);
    expect(key.check(0)).toMatchObject(turn(39));
  });
});

describe("windows", () => {
  timeline("a fixed window is aligned to the epoch", { algorithm: "fixed_window", rate: 2, per: "1m" }, [
    [45_000, 2, pass(0)],
    [45_000, 1, wait(15_000)],
    [60_000, 1, pass(1)],
  ]);
  timeline(
    "or starts at the first hit",
    { algorithm: "fixed_window", start: "first_hit", rate: 2, per: "1m" },
    [
      [5000, 0, pass(2)],
      [45_000, 2, pass(0)],
      [60_000, 1, wait(45_000)],
      [105_000, 1, pass(1)],
    ],
  );
  timeline("a sliding window weighs the previous one", { algorithm: "sliding_window", rate: 50, per: "1m" }, [
    [30_000, 42, pass(8)],
    [75_000, 18, pass(0)],
    [75_000, 1, wait(715)],
    [180_000, 0, pass(50)],
  ]);
  timeline(
    "a sliding log gives each unit back one period later",
    { algorithm: "sliding_log", rate: 3, per: "1s" },
    [
      [0, 1, pass(2)],
      [400, 2, pass(0)],
      [999, 1, wait(1)],
      [1000, 2, wait(400)],
      [1000, 1, pass(0)],
    ],
  );

  test("a sliding log stays within its bound, and errs late", () => {
    const key = new Key({ algorithm: "sliding_log", rate: 3000, per: "1h" });
    for (let atMs = 0; atMs < 3000; atMs += 1) key.check(atMs);
    expect(key.ledger.meters[0].state.entries).toHaveLength(MAX_LOG_ENTRIES);
    expect(key.check(3000).allowed).toBe(false);
    expect(key.check(3_600_099, 0).remaining).toBeLessThanOrEqual(100);
    expect(key.check(3_602_999, 0).remaining).toBe(3000);
  });
});

describe("calendar windows", () => {
  const quota = (per, timezone) => new Key({ algorithm: "fixed_window", rate: 1, per, timezone }, 0);

  test.each([
    ["month", "UTC", "2027-01-31T23:59:59Z", "2027-02-01T00:00:00Z"],
    ["month", "UTC", "2028-02-29T23:59:59Z", "2028-03-01T00:00:00Z"],
    ["month", "UTC", "2027-02-01T00:00:00Z", "2027-03-01T00:00:00Z"],
    ["month", "Europe/Berlin", "2026-03-15T12:00:00Z", "2026-03-31T22:00:00Z"],
    ["year", "Pacific/Auckland", "2026-12-31T10:59:59Z", "2026-12-31T11:00:00Z"],
    ["week", "UTC", "2026-12-27T23:00:00Z", "2026-12-28T00:00:00Z"],
    ["1d", "Asia/Kathmandu", "2026-06-01T00:00:00Z", "2026-06-01T18:15:00Z"],
    // 23 and 25 hours.
    ["day", "Europe/Berlin", "2026-03-28T23:00:00Z", "2026-03-29T22:00:00Z"],
    ["day", "Europe/Berlin", "2026-10-24T22:00:00Z", "2026-10-25T23:00:00Z"],
    // Midnight is skipped, and midnight happens twice.
    ["day", "America/Havana", "2024-03-09T12:00:00Z", "2024-03-10T05:00:00Z"],
    ["day", "America/Havana", "2024-11-03T04:00:00Z", "2024-11-04T05:00:00Z"],
    // 30 December was left out.
    ["day", "Pacific/Apia", "2011-12-29T12:00:00Z", "2011-12-30T10:00:00Z"],
  ])("a %s in %s, spent at %s, comes back at %s", (per, timezone, spent, back) => {
    const [spentMs, backMs] = [spent, back].map(Date.parse);
    play(expect, quota(per, timezone), [
      [spentMs, 1, pass(0)],
      [spentMs, 1, wait(backMs - spentMs)],
      [backMs - 1, 1, wait(1)],
      [backMs, 1, pass(0)],
    ]);
  });

  test("a year of hourly calls meets one reset per civil day", () => {
    const key = quota("day", "America/Santiago");
    let admitted = 0;
    for (let hour = 0; hour < 365 * 24; hour += 1)
      admitted += key.admitted(Date.UTC(2023, 0, 1, 3 + hour), 1);
    expect(admitted).toBe(365);
  });
});

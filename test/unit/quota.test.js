// Limits with history, as timelines through an owner.
import { describe, expect, test } from "vitest";
import { anchoredSpan } from "../../src/algorithms/calendar.ts";
import { Customer } from "../support/customer.js";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const MONTHLY = { algorithm: "fixed_window", rate: 1000, per: "month", history: true };
const HOOKED = {
  ...MONTHLY,
  alerts: [80, 100],
  webhook: { url: "https://billing.example.com", secret: "SECRET" },
};
const iso = (ms) => new Date(ms).toISOString();

describe("history", () => {
  test("keeps a month that has closed, by day, however long the key is idle", async () => {
    const key = new Customer(MONTHLY, "2026-12-31T23:59:59Z");
    key.check(700);
    await key.clock.run(400 * DAY);
    const [december] = key.quota.closed;
    expect([iso(december.endMs), december.used, december.days.length, december.days[30]]).toEqual([
      "2027-01-01T00:00:00.000Z",
      700,
      31,
      700,
    ]);
    expect(key.remaining).toBe(1000);
  });

  test("corrects the period that was charged, and no other", async () => {
    const key = new Customer(MONTHLY, "2026-12-31T23:59:59Z");
    for (const [cost, id] of [
      [300, "down"],
      [0, "up"],
    ])
      key.check(cost, id);
    await key.clock.run(2000);
    key.check(5);
    key.settle("down", 100);
    key.settle("up", 40);
    expect([key.used, key.remaining]).toEqual([[5, 140], 995]);
  });

  test("keeps 24 earlier periods, and writes the same record whatever it has kept", async () => {
    const key = new Customer({ ...MONTHLY, per: "1h" });
    const sizes = [];
    for (let hour = 1; hour <= 30; hour += 1) {
      key.check(100 + hour);
      sizes.push(JSON.stringify(key.host.record.ledger).length);
      await key.clock.run(HOUR);
    }
    expect(key.used).toEqual([0, ...Array.from({ length: 24 }, (_, back) => 130 - back)]);
    expect(sizes.at(-1)).toBe(sizes.at(-3));
  });

  test("bills no reserve after a crash, and admits no more than the limit", async () => {
    const key = new Customer({ ...MONTHLY, rate: 100_000 });
    for (let at = 0; at < 250; at += 1) await key.clock.run(key.check(1) && 10);
    const [used] = key.used;
    expect(used).toBeGreaterThanOrEqual(150);
    expect(used).toBeLessThanOrEqual(250);
    expect(key.remaining).toBeLessThanOrEqual(100_000 - 250);
  });

  test("is left alone by a reset, and so are its tickets", () => {
    const key = new Customer(MONTHLY);
    key.check(400, "a");
    for (const name of [undefined, ""]) key.perform({ kind: "reset", name });
    expect([key.remaining, key.settle("a", 100), key.used]).toEqual([600, true, [100]]);
  });

  test("goes on from the count that a limit had before, and back", () => {
    const plain = { ...MONTHLY, history: false };
    const key = new Customer(plain);
    key.check(400, "a");
    key.use(MONTHLY).check(10);
    key.settle("a", 300);
    expect(key.used).toEqual([310]);
    expect(key.use(plain).check(20).readings[0].remaining).toBe(670);
    expect(key.use(MONTHLY).used).toEqual([330]);
  });

  test("takes a refund that comes after the limit has lost history, and does not bill it again", async () => {
    const key = new Customer(MONTHLY);
    key.check(400, "a");
    await key.clock.run(MINUTE);
    key.use({ ...MONTHLY, history: false }).check(10);
    key.settle("a", 0);
    expect(key.check(0).readings[0].remaining).toBe(990);
    expect(key.use(MONTHLY).used).toEqual([10]);
  });

  test("does not bill a closed period again when the limit regains history", async () => {
    const key = new Customer(MONTHLY);
    key.perform({ kind: "anchor", anchorMs: Date.parse("2026-11-15") });
    key.check(400);
    key.use({ ...MONTHLY, history: false }).check(0);
    await key.clock.run(10 * DAY);
    key.check(10);
    expect(key.use(MONTHLY).used).toEqual([10, 400]);
  });

  test("keeps its count under another period, and ends when that would", () => {
    const key = new Customer(MONTHLY);
    key.check(900);
    expect(key.use({ ...MONTHLY, per: "day", rate: 50 }).check(1)).toMatchObject({
      outcome: "over_limit",
      waitMs: DAY,
    });
    expect(key.used).toEqual([900]);
  });

  test("is erased by forget", async () => {
    const key = new Customer(MONTHLY);
    key.check(1);
    await key.clock.run(40 * DAY);
    key.perform({ kind: "forget" });
    expect([key.host.record, key.host.archive, key.host.alarmAtMs]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  });
});

describe("credit", () => {
  test("is spent after the allowance, outlasts the period, and takes refunds", async () => {
    const key = new Customer(MONTHLY);
    expect([key.credit(500), key.credit(500), key.remaining]).toEqual([500, 500, 1500]);
    key.check(1300, "a");
    expect(key.quota.credit).toBe(200);
    key.settle("a", 1100);
    await key.clock.run(30 * DAY);
    expect([key.credit(500), key.remaining, key.used, key.credit(-999, "b")]).toEqual([
      400,
      1400,
      [0, 1100],
      0,
    ]);
  });

  test("pays a debt before a refund returns to it", () => {
    const key = new Customer({ ...MONTHLY, rate: 0 });
    key.credit(100);
    for (const [cost, id] of [
      [60, "a"],
      [40, "b"],
    ])
      key.check(cost, id);
    key.settle("b", 70);
    key.settle("a", 0);
    expect([key.used, key.quota.credit]).toEqual([[70], 30]);
  });

  test("could make any cost fit, so none is too costly", () => {
    const key = new Customer({ ...MONTHLY, rate: 0 });
    expect(key.check(5)).toMatchObject({ outcome: "over_limit", waitMs: Infinity });
    key.credit(5);
    expect(key.check(5).outcome).toBe("allowed");
  });
});

describe("terms", () => {
  test("lie over any class until they end, and survive idleness and a reset", async () => {
    const key = new Customer({ rate: 10 });
    const terms = { limits: [{ name: "", rate: 70 }], untilMs: key.clock.nowMs() + 9 * DAY };
    key.perform({ kind: "terms", terms });
    key.perform({ kind: "reset" });
    await key.clock.run(8 * DAY);
    key.host.kill();
    expect([key.remaining, key.use({ rate: 500, burst: 900 }).check(0).readings[0]]).toMatchObject([
      70,
      { rate: 70, remaining: 900 },
    ]);
    await key.clock.run(3 * DAY);
    expect([key.host.record, key.remaining]).toEqual([undefined, 900]);
  });
});

describe("an anchor", () => {
  test.each([
    ["month", "UTC", "2027-01-31T10:00:00Z", "2027-03-01", "2027-02-28T10:00:00Z", "2027-03-31T10:00:00Z"],
    ["month", "UTC", "2027-01-31T10:00:00Z", "2026-12-01", "2026-11-30T10:00:00Z", "2026-12-31T10:00:00Z"],
    ["year", "UTC", "2028-02-29T00:00:00Z", "2031-03-01", "2031-02-28T00:00:00Z", "2032-02-29T00:00:00Z"],
    [
      "month",
      "Europe/Berlin",
      "2027-01-14T23:00:00Z",
      "2027-04-01",
      "2027-03-14T23:00:00Z",
      "2027-04-14T22:00:00Z",
    ],
    // Half past two is skipped on the 28th.
    [
      "day",
      "Europe/Berlin",
      "2027-03-01T01:30:00Z",
      "2027-03-28T12:00:00Z",
      "2027-03-28T01:30:00Z",
      "2027-03-29T00:30:00Z",
    ],
  ])("of a %s in %s at %s puts %s between %s and %s", (unit, zone, ...times) => {
    const [anchorMs, nowMs, startMs, endMs] = times.map(Date.parse);
    expect(anchoredSpan(unit, zone, anchorMs, nowMs)).toEqual({ startMs, endMs });
  });

  test("lets a waiting request go ahead first, so that its ticket finds its period", async () => {
    const key = new Customer({ ...MONTHLY, limits: { pace: { rate: 1, per: "1m" } } });
    const ask = { kind: "check", costs: [5, 1], maxDelayMs: MINUTE };
    key.perform(ask);
    expect(key.perform({ ...ask, holdId: "a" }).waitMs).toBe(MINUTE);
    key.perform({ kind: "anchor", anchorMs: Date.parse("2026-11-15") });
    await key.clock.run(2 * MINUTE);
    key.settle("a", 0);
    expect([key.used, iso(key.quota.period.endMs)]).toEqual([[0, 5], "2026-12-15T00:00:00.000Z"]);
  });

  test("closes the running period once, with its open tickets", () => {
    const key = new Customer(MONTHLY);
    key.check(400, "a");
    const anchor = () => key.perform({ kind: "anchor", anchorMs: Date.parse("2026-11-15") });
    anchor();
    key.check(7);
    anchor();
    key.settle("a", 300);
    const { period, closed } = key.quota;
    expect([key.used, period.startMs, iso(period.endMs)]).toEqual([
      [7, 300],
      closed[0].endMs,
      "2026-12-15T00:00:00.000Z",
    ]);
  });
});

describe("deliveries", () => {
  test("are the index entry, each threshold, the period's end and a check of the entry, once each and with no further request", async () => {
    const key = new Customer(HOOKED, "2026-12-31T23:00:00Z");
    for (const cost of [799, 1, 1, 199]) await key.clock.run(key.check(cost) && 1000);
    await key.clock.run(HOUR + 14 * MINUTE);
    expect(key.events).toEqual([
      [80, 800],
      [100, 1000],
    ]);
    key.host.kill();
    await key.clock.run(40 * DAY);
    expect([key.events.slice(2), key.delivered.length]).toEqual([[["closed", 1000]], 5]);
  });

  test("leave out a threshold that a prompt refund undoes, until it is reached again", async () => {
    const key = new Customer(HOOKED);
    const { atMs } = key.check(1000);
    await key.clock.run(500);
    key.perform({
      kind: "settle",
      receipt: { limits: key.plan.limits, costs: [1000], atMs },
      actual: { cost: 0 },
    });
    await key.clock.run(MINUTE);
    expect(key.events).toEqual([]);
    key.check(800);
    await key.clock.run(1000);
    expect(key.events).toEqual([[80, 800]]);
  });

  test("count a ticket only once it is settled or has expired", async () => {
    const key = new Customer(HOOKED);
    key.check(900, "a");
    key.settle("a", 10);
    key.check(800, "b");
    await key.clock.run(14 * MINUTE);
    expect(key.events).toEqual([]);
    await key.clock.run(2 * MINUTE);
    expect(key.events).toEqual([[80, 810]]);
  });

  test("are retried within seconds, through restarts, and for three days", async () => {
    const key = new Customer(HOOKED);
    const triedMs = [];
    key.host.courier = async ({ event, createdAtMs }) => {
      if (event) throw triedMs.push(key.clock.nowMs() - createdAtMs);
    };
    key.check(800);
    await key.clock.run(HOUR);
    key.host.kill();
    expect(key.perform({ kind: "statement" }).undelivered).toBe(1);
    await key.clock.run(5 * DAY);
    expect([triedMs[1] < 10_000, Math.floor(triedMs.at(-1) / DAY)]).toEqual([true, 3]);
    expect(Math.abs(triedMs.length - 25)).toBeLessThanOrEqual(2);
    expect(key.perform({ kind: "statement" }).undelivered).toBe(0);
  });
});

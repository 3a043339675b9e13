// What an export holds after looks, anchors and changes of config, as timelines on one ledger.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { calendarSpan, startOfDate } from "../../src/algorithms/calendar.ts";
import { loadConfig } from "../../src/config/load.ts";
import { EMPTY_LEDGER } from "../../src/ledger/ledger.ts";
import { perform } from "../../src/ledger/operations.ts";
import { pageAt } from "../../src/usage/export.ts";

const [HOUR, DAY] = [3_600_000, 86_400_000];
const MONTHLY = { algorithm: "fixed_window", rate: 1000, per: "month", history: true };
const ADDRESS = { policy: "default", key: "$api_key.customer:a%3Bb" };

class Books {
  ledger = EMPTY_LEDGER;

  constructor(quota, start = "2026-09-10") {
    this.at(start).use(quota);
  }

  at(time) {
    this.nowMs = Date.parse(time);
    return this;
  }

  use(quota, name = "monthly") {
    this.config = loadConfig({ rate: 1e9, limits: { [name]: quota } });
    this.plan = this.config.policies.get("default").topLevel.plan;
    return this;
  }

  perform(operation) {
    const { ledger, result } = perform(this.ledger, { plan: this.plan, ...operation }, this.nowMs);
    this.ledger = ledger;
    return result;
  }

  spend(cost, more) {
    return this.perform({ kind: "check", costs: [0, cost], maxDelayMs: 0, ...more });
  }

  credit(amount, id = "a") {
    return this.perform({ kind: "credit", name: "monthly", amount, id, writtenId: id });
  }

  anchor(time) {
    return this.perform({ kind: "anchor", anchorMs: Date.parse(time) });
  }

  get left() {
    return this.spend(0, { isLook: true }).readings[1].remaining;
  }

  export(selection = { endedAfterMs: -Infinity, endedByMs: Infinity }) {
    const read = async () => this.perform({ kind: "statement", plan: undefined });
    return pageAt(this.config, [ADDRESS], selection, read);
  }

  /** The rows that end in a month of their own time zone, as `weir usage --month` chooses them. */
  async month(month) {
    const { rows } = await this.export();
    return rows.filter(({ end, timezone }) => {
      const { startMs, endMs } = calendarSpan("month", timezone, Date.parse(`${month}-15`));
      return startMs < Date.parse(end) && Date.parse(end) <= endMs;
    });
  }
}

const total = (rows) => rows.reduce((sum, { used }) => sum + used, 0);

describe("rows", () => {
  test("say whose they are, what they count and who paid", async () => {
    const books = new Books({ ...MONTHLY, rate: 100, strategy: "records", timezone: "Asia/Tokyo" });
    books.credit(50);
    books.spend(120, { holdId: "h" });
    books.perform({ kind: "settle", holdId: "h", actual: { costs: new Map([["monthly", 165]]) } });
    expect((await books.export()).rows).toMatchObject([
      { customer: "a;b", unit: "records", used: 165, fromCredit: 50, overdraft: 15, timezone: "Asia/Tokyo" },
    ]);
  });

  test("keep their class and allowance when somebody looks under another class", async () => {
    const books = new Books(MONTHLY);
    books.spend(700);
    const before = await books.export();
    books.use({ ...MONTHLY, rate: 10 });
    books.plan = { ...books.plan, class: "free" };
    expect([books.left, books.perform({ kind: "statement" }).quotas[0].period.rate]).toEqual([0, 10]);
    expect(await books.export()).toEqual(before);
  });

  test.each([
    ["America/New_York", "2026-10-01T01:00Z"],
    ["America/New_York", "2026-10-15"],
    ["Asia/Tokyo", "2026-10-31T20:00Z"],
  ])("stay in their months when %s is added at %s", async (timezone, time) => {
    const books = new Books(MONTHLY);
    books.spend(700);
    books.at("2026-10-01T00:30Z").spend(1);
    books
      .at(time)
      .use({ ...MONTHLY, timezone })
      .spend(4);
    books.at("2026-11-10").spend(30);
    const months = await Promise.all(["2026-09", "2026-10", "2026-11"].map((month) => books.month(month)));
    expect(months.map(total)).toEqual([700, 5, 30]);
  });
});

describe("old periods", () => {
  const daily = (per, days) => {
    const books = new Books({ ...MONTHLY, per }, "2026-10-01T12:00Z");
    for (let day = 0; day < days; day += 1, books.nowMs += DAY) books.spend(100);
    return books;
  };
  const october = { endedAfterMs: Date.parse("2026-10-01"), endedByMs: Date.parse("2026-11-01") };

  test("of a day are kept for 100 days", async () => {
    const { rows, gaps } = await daily("day", 100).export(october);
    expect([total(rows), gaps]).toEqual([3100, []]);
  });

  test("that were dropped are reported by each range that reaches them, and by no other", async () => {
    const books = daily("day", 105);
    expect((await books.export(october)).gaps).toMatchObject([
      { customer: "a;b", firstEnd: "2026-10-02T00:00:00.000Z", lastEnd: "2026-10-06T00:00:00.000Z" },
    ]);
    expect((await books.export({ ...october, endedAfterMs: Date.parse("2026-10-06") })).gaps).toEqual([]);
    expect((await books.export({ endedAfterMs: 0, endedByMs: october.endedAfterMs })).gaps).toEqual([]);
  });

  test("of an hour are kept to the number of 24", async () => {
    const { rows, gaps } = await daily("1h", 31).export(october);
    expect([rows.length, gaps.length]).toEqual([24, 1]);
  });

  test.each([
    [23, 0],
    [24, 1],
  ])("may be missing before %i that release 0.2.0 kept: %i gaps", async (days, count) => {
    const books = daily("day", days);
    books.spend(1);
    books.ledger = { ...books.ledger, quotas: books.ledger.quotas.map(({ dropped, ...quota }) => quota) };
    for (let day = 0; day < 3; day += 1, books.nowMs += DAY) books.spend(1);
    expect((await books.export()).gaps.length).toBe(count);
  });
});

describe("a change of unit", () => {
  const BYTES = { ...MONTHLY, strategy: "bytes" };

  test("starts afresh, and a change back finds the count, the credit and the terms again", async () => {
    const books = new Books(MONTHLY);
    books.credit(50_000);
    books.perform({ kind: "terms", terms: { limits: [{ name: "monthly", rate: 2000 }] } });
    books.spend(300);
    expect(books.use(BYTES).spend(7).readings[1].remaining).toBe(993);
    expect((await books.export()).rows).toMatchObject([
      { name: "default.monthly", unit: "requests", used: 300 },
      { name: "default.monthly", unit: "bytes", used: 7 },
    ]);
    expect(books.use(MONTHLY).left).toBe(51_700);
  });

  test("leaves a request in flight to be settled in its own unit", async () => {
    const books = new Books(MONTHLY);
    const { receipt } = books.spend(10);
    books.use(BYTES).spend(7);
    books.perform({ kind: "settle", receipt, actual: { costs: new Map([["monthly", 4]]) } });
    expect((await books.export()).rows.map(({ used }) => used)).toEqual([4, 7]);
  });

  test("is not what a Worker of release 0.2.0 means by sending no unit", () => {
    const books = new Books(MONTHLY);
    books.credit(5);
    const [main, { unit, ...older }] = books.plan.limits;
    books.spend(1, { plan: { limits: [main, { ...older, rate: 2000 }] } });
    expect(books.use(BYTES).left).toBe(1000);
  });
});

describe("an anchor", () => {
  test.each([
    ["2026-03-05T09:00Z", "2026-04-05T09:00Z", "2026-05-05T09:00:00.000Z"],
    ["2026-01-31T09:00Z", "2026-02-28T09:00Z", "2026-03-31T09:00:00.000Z"],
    [undefined, "2026-04-01T00:00Z", "2026-05-01T00:00:00.000Z"],
  ])("after %s, sent an hour late as %s, gives no second allowance", async (first, renewal, end) => {
    const books = new Books(MONTHLY, first ?? "2026-03-01");
    if (first) books.anchor(first);
    books.at(renewal).spend(600);
    books.nowMs += HOUR;
    books.anchor(renewal);
    expect([books.left, (await books.export()).rows]).toMatchObject([400, [{ used: 600, end }]]);
  });

  test.each([
    ["America/New_York", "2026-03-01T05:00:00.000Z"],
    ["Pacific/Kiritimati", "2026-02-28T10:00:00.000Z"],
    ["Etc/GMT+12", "2026-03-01T12:00:00.000Z"],
  ])("of 1 March in %s is %s", (timezone, instant) =>
    expect(new Date(startOfDate(timezone, Date.parse("2026-03-01"))).toISOString()).toBe(instant),
  );
});

test("the latest 100 grants are listed however old they are, and earlier recent ones still count once", () => {
  const books = new Books(MONTHLY);
  for (let id = 0; id < 120; id += 1) books.credit(1, `p${id}`);
  expect(books.credit(1, "p0")).toBe(120);
  books.nowMs += 40 * DAY;
  books.credit(1, "p0");
  const ids = books.perform({ kind: "statement" }).grants.map((grant) => grant[4]);
  expect([ids.length, ids[0], ids.at(-1), books.ledger.archive.creditIds.length]).toEqual([
    100,
    "p0",
    "p21",
    100,
  ]);
});

test("across changes of config, the months hold each unit once, and a closed row never changes", async () => {
  const change = fc.record({
    per: fc.constantFrom("day", "week", "month"),
    timezone: fc.constantFrom("UTC", "America/Los_Angeles", "Asia/Tokyo", "Pacific/Kiritimati"),
    strategy: fc.constantFrom("requests", "bytes"),
    rate: fc.constantFrom(50, 1000),
    name: fc.constantFrom("monthly", "monthly", "renamed"),
  });
  const step = fc.record({
    // Many steps land within hours of each other, where zones disagree about the month.
    afterHours: fc.oneof(fc.nat(9), fc.nat(72)),
    cost: fc.nat(30),
    change: fc.option(change, { freq: 2, nil: undefined }),
    anchorHours: fc.oneof(
      { arbitrary: fc.constant(undefined), weight: 9 },
      { arbitrary: fc.nat(900), weight: 1 },
    ),
  });
  const months = ["2026-09", "2026-10", "2026-11", "2026-12", "2027-01", "2027-02"];
  const holds = async (steps) => {
    const books = new Books(MONTHLY, "2026-09-29");
    const admitted = { requests: 0, bytes: 0 };
    let closed = [];
    for (const { afterHours, cost, change, anchorHours } of steps) {
      books.nowMs += afterHours * HOUR + 1000;
      if (change) {
        const { name, ...quota } = change;
        books.use({ ...MONTHLY, ...quota }, name);
      }
      books.perform({ kind: "statement" });
      if (anchorHours) books.perform({ kind: "anchor", anchorMs: books.nowMs - anchorHours * HOUR });
      if (books.spend(cost).outcome === "allowed") admitted[books.plan.limits[1].unit] += cost;
      const { rows } = await books.export({ endedAfterMs: 0, endedByMs: books.nowMs });
      expect(rows).toEqual(expect.arrayContaining(closed));
      closed = rows;
    }
    const rows = (await Promise.all(months.map((month) => books.month(month)))).flat();
    for (const [unit, used] of Object.entries(admitted))
      expect(total(rows.filter((row) => row.unit === unit))).toBe(used);
  };
  await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 30 }), holds), {
    seed: 20,
    numRuns: 60,
  });
});

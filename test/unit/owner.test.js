import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { CLEAN_UP_MS } from "../../src/owner/state-store.ts";
import { ruleOf } from "../support/key.js";
import { Host } from "../support/simulation.js";
import { VirtualClock } from "../support/virtual-clock.js";

const QUOTA = { algorithm: "fixed_window", rate: 100_000, per: "day" };

function start(config) {
  const clock = new VirtualClock();
  const host = new Host(clock);
  const { plan } = ruleOf(config);
  const check = (cost = 1) =>
    host.owner.run({ version: 1, operations: [{ kind: "check", plan, costs: [cost], maxDelayMs: 0 }] })
      .results[0];
  const steadily = async (seconds) => {
    for (let at = 0; at < seconds * 100; at += 1) await clock.run(check() && 10);
  };
  return { clock, host, check, steadily, spent: () => config.rate - check(0).readings[0].remaining };
}

describe("writing", () => {
  test("takes about a row a second on a busy key, which is exact before it idles", async () => {
    const { clock, host, steadily, spent } = start(QUOTA);
    await steadily(30);
    await clock.run(3000);
    expect(host.rows).toBeLessThan(50);
    host.kill();
    expect(spent()).toBe(3000);
  });

  test("takes none for refusals", async () => {
    const { host, check, steadily } = start({ ...QUOTA, rate: 1 });
    check();
    const { rows } = host;
    await steadily(5);
    expect(host.rows).toBe(rows);
  });

  test("ends with no record and no alarm", async () => {
    const { clock, host, steadily } = start({
      rate: 1000,
      dynamic_limits: { enabled: true, window_duration: "10s" },
    });
    await steadily(2);
    await clock.run(CLEAN_UP_MS + 120_000);
    expect([host.record, host.alarmAtMs]).toEqual([undefined, undefined]);
  });
});

test("a crash forgets no charge, and withholds at most the busiest second", () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(fc.nat(300), fc.integer({ min: 1, max: 50 })), { size: "medium" }),
      async (charges) => {
        const { clock, host, check, spent } = start(QUOTA);
        const log = [];
        for (const [gapMs, cost] of charges) {
          await clock.run(gapMs);
          check(cost);
          log.push({ atMs: clock.nowMs(), cost });
        }
        host.kill();
        const sum = (entries) => entries.reduce((total, { cost }) => total + cost, 0);
        const seconds = log.map((first) =>
          sum(log.filter(({ atMs }) => atMs >= first.atMs && atMs < first.atMs + 1000)),
        );
        expect(spent()).toBeGreaterThanOrEqual(sum(log));
        expect(spent()).toBeLessThanOrEqual(sum(log) + Math.max(0, ...seconds));
      },
    ),
    { seed: 1, numRuns: 100 },
  ));

test("a crash after an unstored refund forgets nothing that the refund made room for", async () => {
  const config = { algorithm: "sliding_log", rate: 100, per: "1m" };
  const { clock, host, check } = start(config);
  const admitted = (count) =>
    Array.from({ length: count }, () => check()).filter(({ outcome }) => outcome === "allowed").length;
  const receipt = { plan: ruleOf(config).plan, costs: [60], atMs: check(60).atMs };
  await clock.run(55_000);
  let total = admitted(40);
  host.owner.run({ version: 1, operations: [{ kind: "settle_receipt", receipt, actual: { cost: 0 } }] });
  total += admitted(6);
  host.kill();
  check(0);
  await clock.run(6000);
  expect(total).toBe(46);
  expect(total + admitted(200)).toBeLessThanOrEqual(100);
});

test("a message from a later release is refused, not misread", () =>
  expect(() => start(QUOTA).host.owner.run({ version: 2, operations: [] })).toThrow("version 2"));

describe("a crash", () => {
  const run = (host, operation, more) =>
    host.owner.run({ version: 1, operations: [operation], ...more }).results[0];
  const ask = (config, cost, more) => ({
    kind: "check",
    plan: ruleOf(config).plan,
    costs: [cost],
    maxDelayMs: 0,
    ...more,
  });
  const refund = (config, { atMs }, cost, actual = 0) => ({
    kind: "settle_receipt",
    receipt: { plan: ruleOf(config).plan, costs: [cost], atMs },
    actual: { cost: actual },
  });

  test("takes nothing from a key with four charges a second", async () => {
    const { clock, host, check, spent } = start(QUOTA);
    for (let count = 0; count < 20; count += 1) await clock.run(250).then(() => check());
    host.kill();
    expect(spent()).toBe(20);
  });

  test("withholds at most 1% of a long quota, however busy the key", async () => {
    const { clock, host, check, spent } = start(QUOTA);
    for (let count = 0; count < 150; count += 1) await clock.run(10).then(() => check(300));
    host.kill();
    expect(spent()).toBeGreaterThanOrEqual(45_000);
    expect(spent()).toBeLessThanOrEqual(46_000);
  });

  test.each([
    ["a hold", (host) => run(host, ask(QUOTA, 1, { holdId: "h" })), ({ holds }) => holds.length],
    [
      "a block",
      (host) => run(host, { kind: "block", forMs: 1000 }),
      ({ atMs, blockedUntilMs }) => blockedUntilMs > atMs,
    ],
  ])("keeps %s that a busy key has just confirmed", async (_what, act, isKept) => {
    const { host, steadily } = start(QUOTA);
    await steadily(2);
    act(host);
    host.kill();
    expect(isKept(run(host, { kind: "inspect" }))).toBeTruthy();
  });

  test("keeps an excess that a busy key has just confirmed", async () => {
    const { host, check, steadily, spent } = start(QUOTA);
    await steadily(2);
    run(host, refund(QUOTA, check(), 1, 5000));
    host.kill();
    expect(spent()).toBeGreaterThanOrEqual(5200);
  });

  test("keeps a turn that a busy key has just booked", async () => {
    const config = { algorithm: "fixed_window", rate: 201, per: "1m" };
    const { clock, host, steadily, spent } = start(config);
    await steadily(2);
    expect(run(host, ask(config, 2, { maxDelayMs: 60_000 }))).toMatchObject({
      outcome: "allowed",
      waitMs: 58_000,
    });
    host.kill();
    await clock.run(58_000);
    expect(spent()).toBe(2);
  });

  test("keeps what a busy key spent just after the end of a window", async () => {
    const { clock, host, steadily, spent } = start({ ...QUOTA, per: "10s" });
    await clock.run(7500);
    await steadily(2.6);
    host.kill();
    expect(spent()).toBeGreaterThanOrEqual(10);
  });

  test("keeps what a busy key spent under another class's limit", async () => {
    const other = { algorithm: "fixed_window", rate: 100_000, per: "1h" };
    const { host, check, steadily } = start(QUOTA);
    run(host, ask(other, 5000));
    await steadily(2);
    run(host, ask(other, 20));
    const before = run(host, ask(other, 0)).readings[0].remaining;
    host.kill();
    expect(run(host, ask(other, 0)).readings[0].remaining).toBeLessThanOrEqual(before);
    expect(check().outcome).toBe("allowed");
  });

  test("keeps a charge that comes long after a reserve was stored", async () => {
    const { clock, host, check, steadily, spent } = start({ rate: 1000 });
    await steadily(2.5);
    await clock.run(3000);
    check(1);
    host.kill();
    expect(spent()).toBe(1);
  });

  test("keeps a hold that has charged nothing", () => {
    const { host } = start(QUOTA);
    run(host, ask(QUOTA, 0, { holdId: "h" }));
    host.kill();
    expect(run(host, { kind: "settle_hold", holdId: "h", actual: {} })).toBe(true);
  });

  test("keeps the count of a class that the key has been away from for days", async () => {
    const month = { ...QUOTA, per: "month" };
    const { clock, host, check, spent } = start(month);
    check(700);
    run(host, ask({ rate: 10 }, 1));
    await clock.run(3 * CLEAN_UP_MS);
    host.kill();
    expect(spent()).toBe(700);
  });

  test.each([1, 5])("neither takes nor gives credit, %i charges after a busy time", async (count) => {
    const config = { ...QUOTA, rate: 1000, history: true };
    const { host, check, steadily } = start(config);
    check(1000);
    run(host, { kind: "credit", plan: ruleOf(config).plan, name: "", amount: 500, id: "top-up" });
    await steadily(2);
    for (let left = count; left > 0; left -= 1) check();
    host.kill();
    expect(check(0).readings[0].remaining).toBe(300 - count);
  });

  test("under volatile keeps a short block", () => {
    const { host, check } = start({ rate: 10 });
    run(host, { kind: "block", forMs: 2000 }, { isVolatile: true });
    host.kill();
    expect(check().outcome).toBe("blocked");
  });

  test("under volatile does not bring back a hold that was settled", () => {
    const { host } = start({ rate: 10 });
    const settle = () => run(host, { kind: "settle_hold", holdId: "h", actual: {} }, { isVolatile: true });
    run(host, ask({ rate: 10 }, 1, { holdId: "h" }), { isVolatile: true });
    expect(settle()).toBe(true);
    host.kill();
    expect(settle()).toBe(false);
  });

  test("withholds at most 1% of a long quota in many small refunds", () => {
    const { host, check, spent } = start(QUOTA);
    const verdicts = Array.from({ length: 50 }, () => check(900));
    for (const verdict of verdicts) run(host, refund(QUOTA, verdict, 900));
    host.kill();
    expect(spent()).toBeLessThanOrEqual(1000);
  });
});

test("a lease takes at most a quarter of what is left", () => {
  const { host, check } = start(QUOTA);
  check(99_600);
  const operations = [{ kind: "lease", plan: ruleOf(QUOTA).plan, wanted: [1000] }];
  expect(host.owner.run({ version: 1, operations }).results[0].units).toEqual([100]);
});

test("a count on a caller's clock outlives a tick of the real one in the middle of its message", () => {
  const { clock, host } = start(QUOTA);
  let nowMs = clock.nowMs();
  clock.nowMs = () => nowMs++;
  const { plan } = ruleOf({ rate: 2000 });
  const operations = [{ kind: "check", plan, costs: [1], maxDelayMs: 0, clockMs: 5000 }];
  const remaining = () => host.owner.run({ version: 1, operations }).results[0].readings[0].remaining;
  expect([remaining(), remaining()]).toEqual([1999, 1998]);
});

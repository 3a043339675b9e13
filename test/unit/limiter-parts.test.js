/** The parts between an isolate and an owner, each alone. */
import { describe, expect, test } from "vitest";
import { Batcher, isOverload, wasNeverSent } from "../../src/limiter/batcher.ts";
import { DemandReport } from "../../src/limiter/demand-report.ts";
import { LateCharge } from "../../src/limiter/late-charge.ts";
import { BUSY_CHECKS, Leases } from "../../src/limiter/leases.ts";
import { Refusals } from "../../src/limiter/refusals.ts";
import { ruleOf } from "../support/key.js";
import { VirtualClock } from "../support/virtual-clock.js";

const caller = { waitUntil() {} };
const { plan } = ruleOf({ rate: 1000 });
const otherPlan = ruleOf({ rate: 2000 }).plan;
const ask = (cost = 1, more = {}) => ({ kind: "check", plan, costs: [cost], maxDelayMs: 0, ...more });
const reading = (more) => ({ rate: 1000, remaining: 0, resetAfterMs: 5000, shortMs: 0, ...more });
const allowed = { outcome: "allowed", waitMs: 0, atMs: 7, steadyForMs: Infinity, readings: [reading()] };
const refused = (waitMs, more) => ({
  ...allowed,
  outcome: "over_limit",
  waitMs,
  readings: [reading({ shortMs: waitMs })],
  ...more,
});

describe("Batcher", () => {
  /** Its owner answers each operation with its `id`, when a test says so. */
  function start() {
    const clock = new VirtualClock(0);
    const calls = [];
    const call = ({ operations }) =>
      new Promise((resolve, fail) => {
        const ids = operations.map(({ id }) => id);
        calls.push({ ids, atMs: clock.nowMs(), fail, answer: () => resolve({ results: ids }) });
      });
    const batcher = new Batcher(call, clock, 1000);
    const send = (id, options, onResult) =>
      batcher.send({ operation: { id }, onResult }, caller, options).catch((error) => error);
    return { clock, calls, send, sent: () => calls.map(({ ids }) => ids) };
  }

  test("sends a lone request at once, and those that arrive meanwhile together, in order", async () => {
    const { clock, calls, send, sent } = start();
    const around = { before: [{ operation: { id: 3 } }], after: [{ operation: { id: 5 } }] };
    const results = [send(1), send(2), send(4, around)];
    expect(sent()).toEqual([[1]]);
    calls[0].answer();
    await clock.run(0);
    calls[1].answer();
    expect(await Promise.all(results)).toEqual([1, 2, 4]);
    expect(sent()).toEqual([[1], [2, 3, 4, 5]]);
  });

  test("leaves out a request that has become needless", async () => {
    const { calls, send, sent } = start();
    const results = [send(1), send(2, { shortcut: () => "known" })];
    calls[0].answer();
    expect([await Promise.all(results), sent()]).toEqual([[1, "known"], [[1]]]);
  });

  test("tells a request that timed out in the queue from one that was sent", async () => {
    const { clock, calls, send } = start();
    const sent = [send(1), send(2)];
    // The isolate is so busy that the first timer fires after both deadlines.
    clock.nowMs = () => 5000;
    await clock.run(1000);
    expect([calls.length, ...(await Promise.all(sent)).map(wasNeverSent)]).toEqual([1, false, true]);
  });

  test("goes round a stalled call, gives up on it at the timeout, and passes on its late answer", async () => {
    const { clock, calls, send } = start();
    const heard = [];
    const first = send(1, {}, (result, { isLate }) => heard.push([result, isLate]));
    send(2);
    await clock.run(1000);
    expect(calls.map(({ atMs }) => atMs)).toEqual([0, 500]);
    expect((await first).message).toContain("within 1000 ms");
    calls[0].answer();
    await clock.run(0);
    expect(heard).toEqual([[1, true]]);
  });

  test.each([
    [{ overloaded: true }, 100],
    [new Error("down"), 0],
  ])("fails only the call that met %j, and makes the next after %i ms", async (error, gapMs) => {
    const { clock, calls, send } = start();
    const results = [send(1), send(2)];
    calls[0].fail(error);
    await clock.run(200);
    calls[1].answer();
    expect([await Promise.all(results), calls[1].atMs]).toEqual([[error, 2], gapMs]);
  });

  test("bounds a batch, and what may wait", async () => {
    const { clock, calls, send } = start();
    for (let id = 0; id <= 10_000; id += 1) send(id);
    expect(isOverload(await send(-1))).toBe(true);
    calls[0].answer();
    await clock.run(0);
    expect(calls.map(({ ids }) => ids.length)).toEqual([1, 1000]);
  });
});

describe("Refusals", () => {
  /** Of a check that was sent at 0 and answered at 100. */
  function knowing(verdict, backsOff) {
    const refusals = new Refusals();
    refusals.note(ask(), verdict, 0, 100, backsOff);
    return refusals;
  }

  test("repeats a refusal with its times aged, to the same question only", () => {
    const refusals = knowing(refused(4000));
    expect(refusals.recall(ask(), 400)).toMatchObject({ waitMs: 3700, readings: [{ resetAfterMs: 4700 }] });
    for (const other of [ask(2), ask(1, { plan: otherPlan }), ask(1, { maxDelayMs: 5 })])
      expect(refusals.recall(other, 400)).toBeUndefined();
  });

  test.each([
    ["a second", refused(4000), false, 1000],
    ["its wait", refused(300), false, 300],
    ["its limit stands still", refused(4000, { steadyForMs: 200 }), false, 200],
    ["a busy isolate backs off", refused(300), true, 850],
  ])("keeps one for as long as %s", (_bound, verdict, backsOff, untilMs) => {
    const refusals = knowing(verdict, backsOff);
    expect(refusals.recall(ask(), untilMs - 1).outcome).toBe("over_limit");
    expect(refusals.recall(ask(), untilMs)).toBeUndefined();
  });

  test("forgets once anything is allowed, and keeps only the latest four", () => {
    const refusals = knowing(refused(4000));
    const known = () => [1, 2, 3, 4, 5].filter((cost) => refusals.recall(ask(cost), 200));
    for (const cost of [2, 3, 4, 5]) refusals.note(ask(cost), refused(4000), 0, 100);
    expect(known()).toEqual([2, 3, 4, 5]);
    refusals.note(ask(), allowed, 0, 100);
    expect(known()).toEqual([]);
  });
});

describe("Leases", () => {
  function busy(checks = BUSY_CHECKS) {
    const leases = new Leases();
    for (let count = 0; count < checks; count += 1) leases.note(ask(), 0);
    return leases;
  }

  /** Asked for at 0 and granted at 100. */
  function holding(units, validForMs = Infinity) {
    const leases = busy();
    const receipt = { limits: plan.limits, costs: [units], atMs: 50, generation: 50 };
    const grant = { units: [units], atMs: 50, validForMs, readings: [reading({ remaining: 500 })], receipt };
    leases.accept(leases.request(ask(), 0), grant, 0, 100);
    return leases;
  }

  test("asks only when busy, for half a second of demand, and once at a time", () => {
    expect(busy(BUSY_CHECKS - 1).request(ask(), 0)).toBeUndefined();
    const leases = busy();
    expect(leases.request(ask(), 100)).toEqual({ kind: "lease", plan, wanted: [40] });
    expect(leases.request(ask(), 849)).toBeUndefined();
    expect(leases.request(ask(), 850)).toBeDefined();
  });

  test("pays no more than was granted, and only under the same plan", () => {
    const leases = holding(10);
    expect(leases.spend(ask(1, { plan: otherPlan }), 100)).toBeUndefined();
    expect(leases.spend(ask(7), 100)).toMatchObject({ atMs: 50, readings: [{ remaining: 503 }] });
    expect([4, 3, 1].map((cost) => leases.spend(ask(cost), 100)?.outcome)).toEqual([
      undefined,
      "allowed",
      undefined,
    ]);
  });

  test.each([
    [Infinity, 750],
    [300, 300],
  ])("with %d ms to a window's edge ends at %i, and returns the rest once", (validForMs, untilMs) => {
    const leases = holding(10, validForMs);
    expect(leases.spend(ask(), untilMs - 1)).toBeDefined();
    expect(leases.takeReturns(untilMs - 1)).toEqual([]);
    expect(leases.spend(ask(), untilMs)).toBeUndefined();
    expect(leases.takeReturns(untilMs)).toEqual([
      {
        kind: "settle",
        receipt: { limits: plan.limits, costs: [9], atMs: 50, generation: 50 },
        actual: { cost: 0 },
      },
    ]);
    expect(leases.takeReturns(untilMs)).toEqual([]);
  });

  test("returns a revoked lease at once", () => {
    const leases = holding(10);
    leases.revoke();
    expect(leases.spend(ask(), 100)).toBeUndefined();
    expect(leases.takeReturns(100)).toMatchObject([{ receipt: { costs: [10] } }]);
  });

  test("takes a short grant as scarcity, for a while", () =>
    expect([holding(40).isScarce(100), holding(39).isScarce(849), holding(39).isScarce(850)]).toEqual([
      false,
      true,
      false,
    ]));
});

describe("DemandReport", () => {
  const moving = { plan: ruleOf({ rate: 1000, dynamic_limits: { enabled: true } }).plan };

  test("adds up what the main limit admitted and refused, from the first check's time, and is taken once", () => {
    const report = new DemandReport();
    const byAnotherLimit = refused(5, { atMs: 9, readings: [reading()] });
    const began = [
      report.add(ask(2, moving), allowed),
      report.add(ask(3, moving), refused(5)),
      report.add(ask(4, moving), byAnotherLimit),
    ];
    expect(began).toEqual([true, false, false]);
    expect(report.take()).toEqual([{ kind: "demand", ...moving, admitted: 6, refused: 3, atMs: 7 }]);
    expect(report.take()).toEqual([]);
  });

  test("leaves out a static limit and a blocked key", () => {
    const report = new DemandReport();
    report.add(ask(), allowed);
    report.add(ask(1, moving), refused(5, { outcome: "blocked" }));
    expect(report.take()).toEqual([]);
  });
});

describe("LateCharge", () => {
  const stacked = ruleOf({ rate: 1000, limits: { calls: { algorithm: "concurrency", rate: 5 } } }).plan;

  /** The settlements that follow from events in this order. */
  function settlementsAfter(events, id) {
    const made = [];
    const ledger = { perform: async ({ kind: _kind, ...settlement }) => made.push(settlement) };
    const late = new LateCharge([30, 1], {});
    const actions = {
      allowed: () => late.answered({ ...allowed, receipt: { ...receiptOf([30, 1]), id } }, ledger, caller),
      refused: () => late.answered(refused(5, { receipt: receiptOf([]) }), ledger, caller),
      admitted: () => late.admitted(caller),
      ended: () => late.ended({ cost: 7 }, caller),
    };
    for (const event of events.split(" ")) actions[event]();
    return made;
  }

  const receiptOf = (costs) => ({ limits: stacked.limits, costs, atMs: 7, generation: 7 });

  test.each(["allowed ended", "ended allowed", "admitted allowed ended ended", "admitted ended allowed"])(
    "settles the owner's charge once after: %s",
    (events) => {
      const actual = { cost: 7 };
      expect(settlementsAfter(events)).toEqual([{ receipt: receiptOf([30, 1]), actual }]);
      expect(settlementsAfter(events, "a")).toEqual([{ holdId: "a", actual }]);
    },
  );

  const chargeOf = (cost) => ({
    receipt: receiptOf([]),
    actual: { costs: new Map(Object.entries({ "": cost, calls: 0 })) },
  });

  test.each(["admitted refused ended", "refused admitted ended"])(
    "charges the estimate that the owner refused, but no slot, and settles it after: %s",
    (events) =>
      expect(settlementsAfter(events)).toEqual([
        chargeOf(30),
        { receipt: receiptOf([30, 0]), actual: { cost: 7 } },
      ]),
  );

  test("charges the real cost if the request ended before the owner's refusal came", () =>
    expect(settlementsAfter("admitted ended refused")).toEqual([chargeOf(7)]));

  test.each(["admitted allowed", "refused ended", "admitted ended"])("does nothing after: %s", (events) =>
    expect(settlementsAfter(events)).toEqual([]),
  );
});

// Waiting for a slot, as timelines and seeded properties. The same suite runs in memory and through a Durable Object.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { seeded } from "../support/simulation.js";
import { SlotWorld } from "../support/slot-world.js";

const QUOTA = { monthly: { algorithm: "fixed_window", rate: 1000, per: "month", history: true } };

/** Sends the requests, and gives their times once all have ended. */
async function play(world, requests, forMs = 60_000) {
  for (const [name, request] of Object.entries(requests)) world.send(name, request);
  await world.clock.run(forMs);
  return world.times;
}

describe.each(["durable", "local"])("under type %s", (type) => {
  const slots = (rate, more) => new SlotWorld({ type, rate, ...more });

  test("a freed slot goes to the request that has waited longest, even if its holder comes straight back", async () => {
    const world = slots(1);
    world.send("A", { forMs: 70 }).then(() => world.send("A again"));
    expect(await play(world, { B: { atMs: 10 }, C: { atMs: 20 } })).toEqual({
      A: 0,
      B: 70,
      C: 170,
      "A again": 270,
    });
    expect(world.log[1].decision.delayMs).toBe(60);
  });

  test("nobody overtakes a request that needs several, and one who leaves makes way at once", async () => {
    const requests = {
      held: { cost: 2, forMs: 5000 },
      W: { cost: 4, atMs: 10, leavesAtMs: 500 },
      B: { atMs: 20 },
      impatient: { atMs: 30, maxDelayMs: 0 },
    };
    expect(await play(slots(4), requests)).toEqual({
      held: 0,
      W: "over_limit at 500",
      B: 500,
      impatient: "over_limit at 30",
    });
  });

  test("a wait can span many calls, and is refused when it runs out", async () => {
    const requests = { A: { forMs: 25_000 }, B: { atMs: 1, maxDelayMs: 9000 }, C: { atMs: 2 } };
    expect(await play(slots(1), requests)).toEqual({ A: 0, B: "over_limit at 9001", C: 25_000 });
  });

  test("the slot of a holder who dies is passed on when it expires", async () => {
    expect(await play(slots(1, { per: "7500ms" }), { A: { forMs: Infinity }, B: { atMs: 1 } })).toEqual({
      A: 0,
      B: 7500,
    });
  });

  test("a cost above the limit does not wait", async () =>
    expect(await play(slots(2), { A: {}, B: { atMs: 1, cost: 3 } })).toEqual({ A: 0, B: "too_costly at 1" }));

  test("a request that waits for a rate holds no slot, and one that the rate cannot pass in time is refused at once", async () => {
    const world = slots(2, { limits: { pace: { algorithm: "token_bucket", rate: 1, per: "2s" } } });
    const requests = { A: {}, B: { atMs: 1 }, C: { atMs: 2 }, D: { atMs: 3, maxDelayMs: 500 } };
    await play(world, requests, 1000);
    expect((await world.perform({ kind: "inspect" })).slots).toEqual([]);
    expect(await play(world, {})).toEqual({ A: 0, B: 2000, C: 4000, D: "over_limit at 3" });
  });

  test("a block refuses those who wait, and a reset lets them in", async () => {
    const world = slots(1);
    await play(world, { A: { forMs: Infinity }, B: { atMs: 1, forMs: Infinity }, C: { atMs: 2 } }, 100);
    await world.perform({ kind: "reset" });
    await world.clock.run(100);
    await world.perform({ kind: "block", forMs: 1000 });
    expect(await play(world, {})).toEqual({ A: 0, B: 100, C: "blocked at 200" });
  });

  test("shadow mode makes nobody wait", async () =>
    expect(await play(slots(1, { mode: "shadow" }), { A: {}, B: { atMs: 1 } })).toEqual({ A: 0, B: 1 }));

  test("a tenant who is alone gets every slot, and a newcomer gets the next", async () => {
    const world = slots(4);
    for (let n = 0; n < 12; n += 1) world.send(`heavy ${n}`, { tenant: "heavy", forMs: 200 + n });
    const times = await play(world, { light: { tenant: "light", atMs: 50 } }, 100);
    expect(Object.keys(times).length).toBe(4);
    expect((await world.perform({ kind: "inspect" })).slotQueue).toEqual({
      waiting: 9,
      tenants: [
        { tenant: "heavy", weight: 1, waiting: 8, slots: 4, longestWaitMs: 100 },
        { tenant: "light", weight: 1, waiting: 1, slots: 0, longestWaitMs: 50 },
      ],
    });
    expect((await play(world, {})).light).toBe(200);
  });

  test("one more than 1,000 turns away the newest request of the tenant with the most waiting", async () => {
    const world = slots(1);
    for (let n = 0; n <= 1000; n += 1)
      world.send(`heavy ${n}`, { tenant: "heavy", atMs: n === 1000 ? 1 : 0 });
    await play(world, { light: { tenant: "light", atMs: 5 }, more: { tenant: "heavy", atMs: 6 } }, 50);
    expect(world.times).toEqual({ "heavy 0": 0, "heavy 1000": "over_limit at 5", more: "over_limit at 6" });
  });

  test("never more than the limit are in flight, no slot is idle while somebody waits, and all are served", async () => {
    const request = fc.record({
      atMs: fc.nat(3000),
      forMs: fc.integer({ min: 1, max: 900 }),
      tenant: fc.constantFrom("a", "b", "c"),
      leavesAtMs: fc.option(fc.integer({ min: 3001, max: 5000 }), { nil: undefined, freq: 2 }),
    });
    const holds = async (rate, requests) => {
      const world = slots(rate);
      await play(world, requests);
      expect([world.log.length, world.mostInFlight <= rate]).toEqual([requests.length, true]);
      const running = (atMs) =>
        world.log.filter(
          (each) => each.decision.allowed && each.atMs <= atMs && atMs < each.atMs + each.forMs,
        );
      const ends = world.log.map(({ atMs, forMs }) => atMs + forMs);
      for (const { name, atMs, decision } of world.log) {
        const { atMs: sentMs, leavesAtMs } = requests[name];
        if (!decision.allowed) expect(atMs).toBe(leavesAtMs);
        for (const whileMs of [sentMs, ...ends].filter((ms) => sentMs <= ms && ms < atMs))
          expect(running(whileMs).length).toBe(rate);
      }
      expect((await world.perform({ kind: "inspect" })).holds).toEqual([]);
    };
    const property = fc.asyncProperty(
      fc.integer({ min: 1, max: 4 }),
      fc.array(request, { minLength: 8, maxLength: 25 }),
      holds,
    );
    await fc.assert(property, { seed: 24, numRuns: 25 });
  });
});

describe("shares", () => {
  const local = (rate) => new SlotWorld({ type: "local", rate });

  test("of busy tenants are within 3% of their weights, however long their requests are", async () => {
    const tenant = fc.record({
      weight: fc.integer({ min: 1, max: 5 }),
      meanMs: fc.integer({ min: 150, max: 1000 }),
    });
    const holds = async (rate, tenants) => {
      const world = local(rate);
      const random = seeded(7);
      const untilMs = 300_000;
      for (const [name, { weight, meanMs }] of tenants.entries())
        world.keepBusy(`t${name}`, {
          open: rate + 2,
          weight,
          untilMs,
          forMs: () => Math.ceil(meanMs * (0.5 + random())),
        });
      await world.clock.run(untilMs);
      const weights = tenants.reduce((sum, { weight }) => sum + weight, 0);
      const times = world.slotTimes(0, untilMs);
      for (const [name, { weight }] of tenants.entries())
        expect(Math.abs(times[`t${name}`] / ((rate * untilMs * weight) / weights) - 1)).toBeLessThan(0.03);
    };
    const property = fc.asyncProperty(
      fc.integer({ min: 2, max: 4 }),
      fc.array(tenant, { minLength: 2, maxLength: 4 }),
      holds,
    );
    await fc.assert(property, { seed: 24, numRuns: 6 });
  });

  test.each([
    ["idle", 0],
    ["light", 1],
  ])("are not larger for having been %s", async (_how, open) => {
    const world = local(4);
    world.keepBusy("steady", { open: 8, untilMs: 40_000, forMs: () => 200 });
    world.keepBusy("late", { open, untilMs: 30_000, forMs: () => 20 });
    world.keepBusy("late", { open: 8, atMs: 30_000, untilMs: 40_000, forMs: () => 200 });
    await world.clock.run(40_000);
    expect(world.slotTimes(30_000, 34_000).late / 16_000).toBeCloseTo(0.5, 1);
  });

  test("are not smaller for having used slots that nobody else wanted", async () => {
    const world = local(4);
    world.keepBusy("three", { open: 3, untilMs: 40_000, forMs: () => 200 });
    world.keepBusy("one", { open: 1, untilMs: 40_000, forMs: () => 200 });
    for (const name of ["three", "one"])
      world.keepBusy(name, { open: 5, atMs: 30_000, untilMs: 40_000, forMs: () => 200 });
    await world.clock.run(40_000);
    expect(world.slotTimes(30_000, 34_000).three / 16_000).toBeCloseTo(0.5, 1);
  });

  test("an endless stream of new tenants does not starve an old one", async () => {
    const world = local(1);
    world.keepBusy("old", { open: 2, untilMs: 20_000, forMs: () => 100 });
    for (let n = 0; n < 200; n += 1) world.send(n, { tenant: `new ${n}`, atMs: 50 + n * 99 });
    await world.clock.run(20_000);
    expect(world.slotTimes(10_000, 20_000).old).toBeGreaterThan(300);
  });

  test("a tenant who holds slots without waiting does not put a newcomer behind", async () => {
    const world = local(4);
    world.send("hog", { tenant: "hog", cost: 3, forMs: 100_000 });
    world.keepBusy("busy", { open: 4, atMs: 1, untilMs: 70_000, forMs: () => 200 });
    expect((await play(world, { late: { tenant: "late", atMs: 60_000 } }, 70_000)).late).toBeLessThan(60_250);
  });
});

describe("through a Durable Object", () => {
  const billed = (more) => new SlotWorld({ rate: 1, limits: QUOTA, ...more });
  const used = async (world) => (await world.perform({ kind: "statement" })).quotas[0].period.used;
  const isWait = ({ queue }) => Boolean(queue?.wait);
  const never = () => new Promise(() => {});

  test("a request that need not wait makes the same two calls, writes and timers as one that may not", async () => {
    const costs = [];
    for (const request of [{ maxDelayMs: 0 }, { maxDelayMs: 30_000, tenant: "a" }]) {
      const world = billed();
      await play(world, { A: request });
      costs.push([world.messages.length, world.host.rows, world.host.awakeMs]);
    }
    expect(costs[1]).toEqual(costs[0]);
  });

  test("waiters come back after a restart, in their order, and each is charged once", async () => {
    const world = billed();
    await play(world, { A: { forMs: 2000 }, B: { atMs: 1 }, C: { atMs: 2 }, D: { atMs: 3 } }, 1000);
    world.restart();
    expect([await play(world, { E: { atMs: 1001 } }), await used(world)]).toEqual([
      { A: 0, B: 2000, C: 2100, D: 2200, E: 2300 },
      5,
    ]);
  });

  test.each([
    ["", () => {}],
    [", even across a restart", (world) => world.restart()],
  ])("a grant whose reply is lost is fetched again and charged once%s", async (_how, then) => {
    const world = billed();
    world.fault = async (call, message) => {
      const reply = await call();
      if (!isWait(message)) return reply;
      world.fault = undefined;
      then(world);
      throw new Error("lost");
    };
    expect([await play(world, { A: {}, B: { atMs: 1 } }), await used(world)]).toEqual([{ A: 0, B: 200 }, 2]);
  });

  test("a grant that is never collected is refunded and passed on within seconds", async () => {
    const world = billed({ timeout: "10s" });
    let deadId;
    world.fault = (call, { queue }) => {
      deadId ??= queue?.wait?.check.holdId;
      return deadId && queue?.collect === deadId ? never() : call();
    };
    const { C } = await play(world, { A: {}, B: { atMs: 1 }, C: { atMs: 2 } }, 6000);
    expect([C > 3000 && C < 4500, await used(world)]).toEqual([true, 2]);
  });

  test("the slot of a waiter who has died is freed even if nobody else comes", async () => {
    const world = billed({ timeout: "10s" });
    world.fault = (call, message) => (isWait(message) ? never() : call());
    await play(world, { A: {}, B: { atMs: 1 } }, 6000);
    expect(world.host.record.ledger).toMatchObject({
      slots: [],
      holds: [],
      quotas: [{ period: { used: 1 } }],
    });
  });

  test("a call that arrives after its request has left does not bring it back", async () => {
    const world = billed();
    world.fault = (call, message) => (isWait(message) ? world.clock.sleep(50).then(call) : call());
    const requests = { A: {}, B: { atMs: 1, leavesAtMs: 10 }, C: { atMs: 20 } };
    expect([await play(world, requests), await used(world)]).toEqual([
      { A: 0, B: "over_limit at 10", C: 100 },
      2,
    ]);
  });

  test("a quota that runs out refuses those who wait, and charges them nothing", async () => {
    const world = billed({ limits: { monthly: { ...QUOTA.monthly, rate: 2 } } });
    const times = await play(world, { A: {}, B: { atMs: 1 }, C: { atMs: 2 } });
    expect([times, await used(world)]).toEqual([{ A: 0, B: 100, C: "over_limit at 100" }, 2]);
  });

  test("timeout and fail_open do not count the wait", async () => {
    const world = billed({ timeout: "250ms", fail_open: true });
    expect(await play(world, { A: { forMs: 9000 }, B: { atMs: 1 } })).toEqual({ A: 0, B: 9000 });
    expect(world.log[1].decision.rateSource).toBe("static");
  });

  test.each([
    [false, "unavailable at 4500"],
    [true, 4500],
  ])("one that fails for good during a wait is an outage, with fail_open: %s", async (failOpen, time) => {
    const world = billed({ fail_open: failOpen });
    await play(world, { A: { forMs: 9000 }, B: { atMs: 1 } }, 1000);
    world.fault = () => Promise.reject(new Error("down"));
    world.restart();
    expect((await play(world, {})).B).toBe(time);
  });

  test("one that goes back to release 0.2.0, which has no queue, refuses", async () => {
    const world = billed();
    world.fault = async (call, { queue }) => (queue ? { version: 1, results: [] } : call());
    expect([await play(world, { A: {}, B: { atMs: 1 } }), await used(world)]).toEqual([
      { A: 0, B: "over_limit at 1" },
      1,
    ]);
  });
});

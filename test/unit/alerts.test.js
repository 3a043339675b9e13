/** Which webhook events are raised, when they are tried, and what that costs. */
import { describe, expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { bindingNeeds } from "../../src/config/needs.ts";
import { RetryLater } from "../../src/owner/outbox-sender.ts";
import { Customer } from "../support/customer.js";
import { seeded } from "../support/simulation.js";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const webhook = { url: "https://billing.example.com", secret: "SECRET" };
const MONTHLY = { algorithm: "fixed_window", rate: 100, per: "month", history: true, webhook };
const PREPAID = { ...MONTHLY, rate: 0, low_credit: 20 };

/** Takes each step, waits until its events have been sent, and returns all events. */
async function eventsAfter(key, ...steps) {
  for (const step of steps) {
    if (typeof step === "number") key.check(step);
    else step();
    await key.clock.run(5000);
  }
  return key.events;
}

describe("credit.low", () => {
  test("comes once at the mark, and again only after a top-up above it", async () => {
    const key = new Customer(PREPAID);
    const topUp = (amount) => () => key.credit(amount, `${amount}`);
    expect(await eventsAfter(key, topUp(100), 79)).toEqual([]);
    expect(await eventsAfter(key, 1, 10, topUp(10), 5)).toEqual([["low", 20]]);
    key.host.kill();
    expect((await eventsAfter(key, topUp(50), 60)).slice(1)).toEqual([["low", 5]]);
  });

  test("does not come for a customer whose credit was never above the mark", async () => {
    const key = new Customer({ ...PREPAID, rate: 100 });
    expect(await eventsAfter(key, 100, () => key.credit(20), 20)).toEqual([]);
  });

  test("comes after a chargeback, and at a mark of 0", async () => {
    const key = new Customer({ ...PREPAID, low_credit: 0 });
    key.credit(100);
    expect(await eventsAfter(key, 99, () => key.credit(-100, "b"))).toEqual([["low", 0]]);
  });

  test("waits for a ticket to be settled or to expire", async () => {
    const key = new Customer(PREPAID);
    key.credit(100);
    const steps = [() => key.check(95, "a"), () => key.settle("a", 10), () => key.check(80, "b")];
    expect(await eventsAfter(key, ...steps)).toEqual([]);
    await key.clock.run(16 * MINUTE);
    expect(key.events).toEqual([["low", 10]]);
  });

  test("is undone by a prompt refund, and is not armed by a slow one", async () => {
    const key = new Customer(PREPAID);
    const refund = ({ receipt }) => key.perform({ kind: "settle", receipt, actual: { cost: 0 } });
    key.credit(30);
    expect(await eventsAfter(key, () => refund(key.check(15)))).toEqual([]);
    const slow = key.check(15);
    expect(await eventsAfter(key, 0, () => refund(slow), 12)).toEqual([["low", 15]]);
    expect(key.quota.credit).toBe(18);
  });

  test("covers credit from before low_credit was set, and is not repeated by a change of class", async () => {
    const key = new Customer({ ...MONTHLY, rate: 0 });
    key.credit(100);
    key.use(PREPAID);
    expect(await eventsAfter(key, 90, () => key.use({ ...PREPAID, rate: 1 }), 5)).toEqual([["low", 10]]);
  });

  test.each([
    [{ rate: 5, low_credit: 0 }, "low_credit: needs history: true"],
    [{ ...PREPAID, classes: { pro: { low_credit: 5 } } }, "cannot be set in a class or override"],
  ])("is refused in %j", (config, message) => {
    expect(() => loadConfig(config)).toThrow(message);
  });
});

describe("thresholds", () => {
  const FREE = { ...MONTHLY, alerts: [80, 100] };
  const percents = ({ delivered }) =>
    delivered.flatMap(({ event }) => (event ? `${event.percent}% of ${event.period.rate}` : []));

  test("apply to the new limit after an upgrade, once, though isolates disagree about the class", async () => {
    const key = new Customer(FREE);
    const under = (rate, cost) => () => key.use({ ...FREE, rate }).check(cost);
    await eventsAfter(
      key,
      100,
      under(1000, 1),
      under(100, 1),
      under(1000, 700),
      under(100, 1),
      under(1000, 199),
    );
    expect(percents(key)).toEqual(["80% of 100", "100% of 100", "80% of 1000", "100% of 1000"]);
  });

  test.each([
    ["a little more", 100, 110, ["80% of 100", "100% of 100", "100% of 110"]],
    ["less", 80, 50, ["80% of 100", "100% of 50"]],
  ])("under terms for %s, one that is still passed is not repeated", async (_what, used, rate, expected) => {
    const key = new Customer(FREE);
    await eventsAfter(
      key,
      used,
      () => key.perform({ kind: "terms", terms: { limits: [{ name: "", rate }] } }),
      10,
    );
    expect(percents(key)).toEqual(expected);
  });
});

describe("a receiver that is down", () => {
  /** A customer with one threshold event, and the times at which it is tried. */
  function failing(error, random = () => 0.5) {
    const key = new Customer({ ...MONTHLY, alerts: [50] });
    key.host.random = random;
    const triedAtMs = [];
    key.host.courier = async ({ event }) => {
      if (!event) return;
      triedAtMs.push(key.clock.nowMs());
      throw error;
    };
    key.check(50);
    return { key, triedAtMs };
  }

  test.each([undefined, 1000, MINUTE, HOUR, 4 * HOUR, 5 * HOUR])(
    "costs at most 100 rows in a day, with a Retry-After of %s ms",
    async (askedMs) => {
      for (const random of [() => 0, () => 0.999, seeded(987_654_321)]) {
        const { key, triedAtMs } = failing(askedMs ? new RetryLater("", askedMs) : new Error(), random);
        await key.clock.run(DAY);
        expect(key.host.rows).toBeLessThanOrEqual(100);
        const waitsMs = triedAtMs.slice(1).map((atMs, index) => atMs - triedAtMs[index]);
        expect(waitsMs.length).toBeGreaterThan(2);
        expect(Math.min(...waitsMs)).toBeGreaterThanOrEqual(askedMs ?? 1500);
      }
    },
  );

  test("cannot ask for more than half a day, give or take the spread", async () => {
    const { key, triedAtMs } = failing(new RetryLater("", 365 * DAY));
    await key.clock.run(16 * HOUR);
    expect(triedAtMs.length).toBe(2);
  });

  test("gets 50 customers' closed periods, and their retries, at different times", async () => {
    const tries = [];
    const random = seeded(987_654_321);
    for (let customer = 0; customer < 50; customer += 1) {
      const key = new Customer(MONTHLY, "2026-12-31T23:59:00Z");
      key.host.random = random;
      const atMs = [];
      key.host.courier = async ({ event }) => event && Promise.reject(atMs.push(key.clock.nowMs()));
      key.check(1);
      await key.clock.run(HOUR);
      tries.push({ minute: new Date(atMs[0]).getUTCMinutes(), waitMs: atMs[4] - atMs[3] });
    }
    const minutes = new Set(tries.map(({ minute }) => minute));
    expect([Math.min(...minutes), Math.max(...minutes)]).toEqual([15, 24]);
    expect(new Set(tries.map(({ waitMs }) => Math.round(waitMs / 1000))).size).toBeGreaterThan(25);
  });
});

test("webhook.service is a binding that the Worker needs, though no check waits for it", () => {
  const needs = bindingNeeds(loadConfig({ ...MONTHLY, webhook: { ...webhook, service: "BILLING" } }));
  expect(needs).toContainEqual({ kind: "service", name: "BILLING", path: ["webhook", "service"] });
});

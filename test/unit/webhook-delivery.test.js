/** How an event is named and signed, and what its Durable Object does with the result of sending it. */
import { Webhook } from "standardwebhooks";
import { afterEach, expect, test, vi } from "vitest";
import { sendEvent } from "../../src/usage/webhook.ts";
import { ruleOf } from "../support/key.js";
import { Host } from "../support/simulation.js";
import { VirtualClock } from "../support/virtual-clock.js";

const RECEIVER = { url: "https://receiver.test/", secret: `whsec_${btoa("twenty-four bytes of key")}` };
const ACME = { policy: "default", key: "acme" };
const FIRST = { serial: 1, createdAtMs: Date.UTC(2026, 0, 5) };
const PERIOD = { name: "", startMs: 0, endMs: 1000, rate: 10, used: 5 };

afterEach(() => {
  vi.unstubAllGlobals();
  vi.useRealTimers();
});

/** The request that the receiver would get. */
async function sent(subject, delivery) {
  const fetch = vi.fn(async () => new Response());
  vi.stubGlobal("fetch", fetch);
  await sendEvent(RECEIVER, subject, delivery, { type: "usage.threshold", period: PERIOD, percent: 50 });
  return fetch.mock.calls[0][1];
}

test.each([
  ["another customer", { ...ACME, key: "globex" }, FIRST],
  ["another policy", { ...ACME, policy: "tokens" }, FIRST],
  ["the next event", ACME, { ...FIRST, serial: 2 }],
  ["a customer who was forgotten and began again", ACME, { ...FIRST, createdAtMs: FIRST.createdAtMs + 1 }],
])("%s gets another webhook id", async (_what, subject, delivery) => {
  const { headers } = await sent(ACME, FIRST);
  expect((await sent(subject, delivery)).headers["webhook-id"]).not.toBe(headers["webhook-id"]);
});

test("a retry after an hour has the same id and body, and a signature that is still accepted", async () => {
  vi.setSystemTime(FIRST.createdAtMs);
  const first = await sent(ACME, FIRST);
  vi.setSystemTime(FIRST.createdAtMs + 3_600_000);
  const { body, headers } = await sent(ACME, { ...FIRST, attempts: 9 });
  expect([body, headers["webhook-id"]]).toEqual([first.body, first.headers["webhook-id"]]);
  expect(new Webhook(RECEIVER.secret).verify(body, headers).type).toBe("usage.threshold");
});

test.each([50, 100])(
  "of two events sent together, only the failed one at %i%% is repeated",
  async (failing) => {
    const clock = new VirtualClock();
    const host = new Host(clock);
    const attempts = [];
    host.courier = async ({ event, attempts: earlier }) => {
      if (event) attempts.push(event.percent);
      if (event?.percent === failing && earlier === 0) throw new Error("refused");
    };
    const { plan } = ruleOf({
      ...{ algorithm: "fixed_window", rate: 10, per: "year", history: true, alerts: [50, 100] },
      webhook: { url: RECEIVER.url, secret: "HOOK" },
    });
    const operations = [{ kind: "check", plan, costs: [10], maxDelayMs: 0 }];
    host.owner.run({ version: 1, operations, label: ACME });
    await clock.run(60_000);
    expect(attempts).toEqual([50, 100, failing]);
  },
);

test.each([
  ["120", 120_000],
  ["Mon, 05 Jan 2026 01:00:00 GMT", 3_600_000],
  ["soon", undefined],
  ["-5", undefined],
])("Retry-After: %s asks for a wait of %s ms", async (value, retryAfterMs) => {
  vi.setSystemTime(FIRST.createdAtMs);
  const timeout = vi.spyOn(AbortSignal, "timeout");
  const service = {
    fetch: async () => new Response(null, { status: 503, headers: { "retry-after": value } }),
  };
  const error = await sendEvent({ ...RECEIVER, service }, ACME, FIRST, { period: PERIOD }).catch(
    (each) => each,
  );
  expect([error.message, error.retryAfterMs]).toEqual(["the webhook's receiver answered 503", retryAfterMs]);
  expect(timeout).toHaveBeenLastCalledWith(15_000);
});

test("an event's row says who the customer is, and what paid", async () => {
  const service = { fetch: vi.fn(async () => new Response()) };
  const period = { ...PERIOD, used: 17, fromCredit: 4, owed: 3, unit: "tokens", timezone: "Asia/Tokyo" };
  await sendEvent({ ...RECEIVER, service }, { ...ACME, key: "$api_key.customer:acme" }, FIRST, { period });
  expect(JSON.parse(service.fetch.mock.calls[0][1].body).data).toMatchObject({
    customer: "acme",
    unit: "tokens",
    fromCredit: 4,
    overdraft: 3,
    timezone: "Asia/Tokyo",
  });
});

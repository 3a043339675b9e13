import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import { scratchDirectory, startOrigin, startWeir } from "../support/system.js";

const SECRET = `whsec_${Buffer.from("twenty-four bytes of key").toString("base64")}`;
const YEARLY = { algorithm: "fixed_window", rate: 10, per: "year", history: true, alerts: [50, 100] };

/** A receiver that verifies each call, and answers as `reply` says. */
async function startReceiver(reply = (response) => response.end()) {
  const calls = [];
  const { url } = await startOrigin(async (request, response) => {
    const [body, { headers, url: path }] = [await text(request), request];
    calls.push({ path, id: headers["webhook-id"], event: new Webhook(SECRET).verify(body, headers) });
    reply(response, calls.length);
  });
  return { url: `${url}/hook`, calls };
}

async function startSeller(url, limit = YEARLY, options = {}) {
  const said = [];
  const weir = await startWeir(
    { ...limit, webhook: { url, secret: "HOOK" } },
    {
      weir: { bindings: { HOOK: SECRET } },
      handleStructuredLogs: ({ message }) => said.push(message),
      ...options,
    },
  );
  const undelivered = async () => (await weir.call("admin/usage", { key: "acme" })).undelivered;
  return {
    ...weir,
    said,
    undelivered,
    spend: (cost, more) => weir.call("check", { key: "acme", cost, ...more }),
  };
}

test("each threshold and the period's end arrive once, signed, with no further request", async () => {
  const { url, calls } = await startReceiver();
  const { spend, undelivered } = await startSeller(url, { ...YEARLY, per: "1s", start: "first_hit" });
  await spend(10);
  await expect.poll(() => calls.length).toBe(3);

  const { start, end } = calls[0].event.data;
  const row = {
    policy: "default",
    key: "acme",
    class: null,
    name: "default",
    start,
    end,
    used: 10,
    limit: 10,
    customer: null,
    unit: "requests",
    fromCredit: 0,
    overdraft: 0,
    timezone: "UTC",
  };
  const timestamp = expect.stringMatching(/^\d{4}-.*Z$/);
  expect(calls.map(({ event }) => event).sort((a, b) => a.data.percent - b.data.percent)).toEqual([
    { type: "usage.threshold", timestamp, data: { ...row, percent: 50 } },
    { type: "usage.threshold", timestamp, data: { ...row, percent: 100 } },
    { type: "usage.period_closed", timestamp, data: row },
  ]);
  expect(Date.parse(calls[2].event.timestamp) - Date.parse(end)).toBeGreaterThanOrEqual(1000);
  expect(new Set(calls.map(({ id }) => id)).size).toBe(3);
  await expect.poll(undelivered).toBe(0);
});

test("an open ticket raises nothing until it is settled", async () => {
  const { url, calls } = await startReceiver();
  const { spend, call } = await startSeller(url);
  const { ticket } = await spend(10, { hold: true });
  await call("settle", { ticket, cost: 6 });
  await expect.poll(() => calls.map(({ event }) => event.data)).toMatchObject([{ percent: 50, used: 6 }]);
});

test.each([
  ["fails", (response) => response.writeHead(500).end()],
  ["hangs up", (response) => response.destroy()],
  ["redirects", (response) => response.writeHead(307, { location: "/elsewhere" }).end()],
])("a receiver that %s is given the same event again", async (_what, fail) => {
  const { url, calls } = await startReceiver((response, count) =>
    count > 1 ? response.end() : fail(response),
  );
  const { spend, undelivered, said } = await startSeller(`${url}?token=hunter2`);
  await spend(5);
  expect(await undelivered()).toBe(1);
  await expect.poll(undelivered).toBe(0);
  expect(calls).toEqual([calls[0], calls[0]]);
  expect(said.join()).toContain("could not deliver usage.threshold");
  expect(said.join()).not.toMatch(/hunter2|whsec_/);
});

test("a receiver that does not answer holds up no check, and is tried again", async () => {
  const unanswered = [];
  const { url, calls } = await startReceiver((response, count) =>
    count > 1 ? response.end() : unanswered.push(response),
  );
  const { spend, undelivered } = await startSeller(url);
  await spend(5);
  await expect.poll(() => calls.length).toBe(1);
  expect(await spend(1)).toMatchObject({ reason: "under_limit", remaining: 4 });
  expect([calls.length, await undelivered()]).toEqual([1, 1]);
  unanswered[0].destroy();
  await expect.poll(undelivered).toBe(0);
  expect(calls).toEqual([calls[0], calls[0]]);
});

test("an event outlasts a restart, with no request to wake its owner", async () => {
  let isUp = false;
  const { url, calls } = await startReceiver((response) => response.writeHead(isUp ? 204 : 503).end());
  const options = { resourcePersistencePath: scratchDirectory() };
  const before = await startSeller(url, YEARLY, options);
  await before.spend(5);
  await expect.poll(() => calls.length).toBeGreaterThan(0);
  await before.stop();

  const failed = calls.length;
  isUp = true;
  const after = await startSeller(url, YEARLY, options);
  await expect.poll(() => calls.slice(failed)).toEqual([calls[0]]);
  await expect.poll(after.undelivered).toBe(0);
  expect(await after.spend(1)).toMatchObject({ remaining: 4 });
  expect(await after.undelivered()).toBe(0);
});

test("after a deploy, what is waiting goes to the new receiver", async () => {
  const [old, next] = [
    await startReceiver((response) => response.writeHead(404).end()),
    await startReceiver(),
  ];
  const options = { resourcePersistencePath: scratchDirectory() };
  const before = await startSeller(old.url, YEARLY, options);
  await before.spend(5);
  await expect.poll(() => old.calls.length).toBeGreaterThan(0);
  await before.stop();
  await startSeller(next.url, YEARLY, options);
  await expect.poll(() => next.calls).toEqual([old.calls[0]]);
});

test("credit.low goes through a service binding, and a 410 ends it", async () => {
  const events = [];
  const BILLING = async (request) => {
    const event = new Webhook(SECRET).verify(await request.text(), Object.fromEntries(request.headers));
    events.push({ url: request.url, ...event });
    return new Response(null, { status: 410 });
  };
  const webhook = { url: "https://billing.invalid/hook", secret: "HOOK", service: "BILLING" };
  const { call } = await startWeir(
    { ...YEARLY, rate: 0, strategy: "spend", low_credit: "$5", webhook },
    { weir: { bindings: { HOOK: SECRET }, serviceBindings: { BILLING } } },
  );
  await call("admin/credit", { key: "acme", amount: "$20", id: "1" });
  await call("check", { key: "acme", cost: 16_000_000 });
  await expect.poll(async () => (await call("admin/usage", { key: "acme" })).undelivered).toBe(0);
  const data = { unit: "money", fromCredit: 16_000_000, credit: 4_000_000, lowCredit: 5_000_000 };
  expect(events).toMatchObject([{ url: webhook.url, type: "credit.low", data }]);
});

/** Waiting behaves the same, whichever way a request comes in. */
import { createExecutionContext } from "cloudflare:test";
import { exports } from "cloudflare:workers";
import { Hono } from "hono";
import { describe, expect, test } from "vitest";
import { createInProcessClient } from "../../src/client/client.ts";
import { rateLimit } from "../../src/client/hono.ts";
import { createClient, limitedFetch } from "../../src/client/index.ts";
import { createMemoryClient } from "../../src/worker/testing.ts";
import { Isolate, inTurn, service, sleep } from "../support/isolate.js";

const WAITS_MS = { one: 20_000, four: 20_000, shared: 20_000, brief: 100, paced: 300_000 };
const hooks = { resolveClass: (key) => (key.endsWith("big") ? "pro" : "free") };

function configOf(type = "durable") {
  const waiting = (name, rule) => [
    name,
    {
      type,
      algorithm: "concurrency",
      rate: 1,
      throttle_behavior: "delay",
      max_delay: `${WAITS_MS[name]}ms`,
      ...rule,
    },
  ];
  return {
    type,
    metadata_keys: ["x-tenant"],
    rate: 100,
    per: "1d",
    default_class: "free",
    classes: { free: {}, pro: { weight: 50 } },
    upstream: "API",
    policies: Object.fromEntries([
      waiting("one"),
      waiting("four", { rate: 4 }),
      waiting("shared", { share_by: "default" }),
      waiting("brief"),
      waiting("paced", { algorithm: "token_bucket", per: "20s" }),
    ]),
    routes: [
      ...Object.keys(WAITS_MS).map((name) => ({ path: `/${name}/1`, policy: ["default", name] })),
      { path: "/four/4", policy: "four", cost: 4 },
    ],
  };
}

/** A response that holds its slot until it is cancelled. */
const endless = () =>
  new Response(new ReadableStream({ pull: (body) => body.enqueue(new Uint8Array(70_000)) }));
const fromResponse = (response) => ({ status: response.status, end: () => response.body.cancel() });
const subjectOf = (tenant) => ({ metadata: { "x-tenant": tenant } });

function start(type, config = configOf(type)) {
  const weir = new Isolate(config, { API: service(endless) }, hooks);
  // Each RPC call gets an isolate of its own, since under Vitest one request cannot resolve another's promise.
  globalThis.boundVerbs = () => new Isolate(config, { API: service(endless) }, hooks).weir.verbs();
  const fetch = (url, init) => weir.fetch(new URL(url).pathname, { ...init, redirect: undefined });
  return {
    weir,
    http: createClient({ url: "https://api.test", token: "check-token", fetch }),
    bound: createClient({ binding: exports.Limiter }),
    embedded: createInProcessClient(weir.weir.verbs().boundTo(createExecutionContext())),
  };
}

function gateway({ weir, embedded }) {
  const enter = async ({ policy, cost, tenant, signal }) =>
    fromResponse(await weir.fetch(`/${policy}/${cost}`, { headers: { "x-tenant": tenant }, signal }));
  return { client: embedded, enter };
}

function checking(client, decide) {
  const enter = async ({ policy, cost, tenant, signal }) => {
    const subject = subjectOf(tenant);
    const { allowed, reason, ticket } = await (decide
      ? decide({ ...subject, policy, cost }, signal)
      : client
          .checkAll([subject, { ...subject, policy, cost }], signal)
          .then(({ decisions }) => decisions.at(-1)));
    const status = allowed ? 200 : reason === "over_limit" ? 429 : reason;
    return { status, end: () => ticket && client.settle({ ticket }) };
  };
  return { client, enter };
}

const turnTaking = (client) =>
  checking(client, (check, signal) =>
    client.waitForTurn(check, { maxWaitMs: WAITS_MS[check.policy], signal }),
  );

function hono(client) {
  const enter = async ({ policy, cost, tenant, signal }) => {
    const app = new Hono().use(rateLimit({ client, policy, cost, key: () => subjectOf(tenant).metadata }));
    return fromResponse(await app.get("/", endless).request("/", { signal }));
  };
  return { client, enter };
}

function outbound(client) {
  const enter = ({ policy, cost, signal }) => {
    const options = {
      policy,
      cost,
      key: "default",
      maxWaitMs: WAITS_MS[policy],
      fetch: async () => endless(),
    };
    return limitedFetch(client, options)("https://partner.test", { signal }).then(fromResponse, (error) => ({
      status: error.decision?.reason === "over_limit" ? 429 : error,
    }));
  };
  return { client, enter };
}

const memory = () => createMemoryClient({ config: configOf(), ...hooks });

describe.each([
  ["the gateway", () => gateway(start())],
  ["the gateway with type: local", () => gateway(start("local"))],
  ["checkAll over HTTP", () => checking(start().http)],
  ["checkAll over a service binding", () => checking(start().bound)],
  ["checkAll in memory", () => checking(memory())],
  ["waitForTurn over a service binding", () => turnTaking(start().bound)],
  ["waitForTurn in memory", () => turnTaking(memory())],
  ["the Hono middleware", () => hono(start().bound)],
  ["limitedFetch", () => outbound(start().bound)],
])("%s", (name, open) => {
  /** `join` sends a request, and gives it the time to reach the queue. */
  function opened() {
    const { client, enter } = open();
    const send = (policy, more) => enter({ policy, cost: 1, tenant: "kim", ...more });
    const join = async (policy, more) => {
      const leaving = new AbortController();
      const waiter = { leave: () => leaving.abort() };
      waiter.answer = send(policy, { ...more, signal: leaving.signal }).then(
        (answer) => Object.assign(waiter, answer),
        () => {},
      );
      await sleep(30);
      await client.peek({ policy });
      return waiter;
    };
    const left = async (policy) => (await client.peek({ policy, ...subjectOf("kim") })).remaining;
    return { client, send, join, left };
  }
  const soon = (read) => expect.poll(read, { interval: 10, timeout: 2500 });

  test("serves in the order of arrival, and a holder who comes straight back goes last", async () => {
    const { send, join } = opened();
    const holder = await send("one");
    const waiters = await inTurn(2, () => join("one"));
    await holder.end();
    waiters.push(await join("one"));
    for (const [at, waiter] of waiters.entries()) {
      await soon(() => waiter.status).toBe(200);
      expect(waiters.filter(({ status }) => status)).toHaveLength(at + 1);
      await waiter.end();
    }
  });

  test("lets nobody overtake a request for several slots, until it leaves", async () => {
    const { send, join } = opened();
    const holders = await inTurn(2, () => send("four"));
    const wide = await join("four", { cost: 4 });
    const narrow = await join("four");
    expect([wide.status, narrow.status]).toEqual([undefined, undefined]);
    wide.leave();
    await soon(() => narrow.status).toBe(200);
    for (const each of [...holders, narrow]) await each.end();
  });

  test("refuses a wait that runs out, and charges nothing for it", async () => {
    const { send, left } = opened();
    const holder = await send("brief");
    const before = await left("default");
    expect((await send("brief")).status).toBe(429);
    await soon(() => left("default")).toBe(before);
    await holder.end();
    await soon(() => left("brief")).toBe(1);
  });

  test("refunds a caller who leaves the queue for a slot", async () => {
    const { send, join, left } = opened();
    const holder = await send("one");
    const before = await left("default");
    const waiter = await join("one");
    waiter.leave();
    await waiter.answer;
    await soon(() => left("default")).toBe(before);
    await holder.end();
    await soon(() => left("one")).toBe(1);
  });

  test("refunds ten callers who leave while they wait for a rate", async () => {
    const { client, send, join } = opened();
    await (await send("paced")).end();
    const nextWaitMs = async () => (await client.check({ policy: "paced", maxDelayMs: 0 })).retryAfterMs;
    const waiters = await Promise.all(Array.from({ length: 10 }, () => join("paced")));
    await soon(nextWaitMs).toBeGreaterThan(200_000);
    for (const waiter of waiters) waiter.leave();
    await soon(nextWaitMs).toBeLessThanOrEqual(20_000);
  });

  // `limitedFetch` gives a key, which names no tenant.
  test.skipIf(name === "limitedFetch")("shares slots by weight, however early a tenant queued", async () => {
    const { send, join } = opened();
    const holder = await send("shared");
    const order = [];
    const work = [];
    for (const tenant of ["small", "big"])
      for (const { answer } of await Promise.all([1, 2, 3, 4].map(() => join("shared", { tenant }))))
        work.push(
          answer.then(async ({ end }) => {
            order.push(tenant);
            await sleep(20);
            await end();
          }),
        );
    await holder.end();
    await Promise.all(work);
    expect(order.slice(5)).toEqual(["small", "small", "small"]);
  });
});

test.each(["http", "bound"])("a batch whose caller leaves (%s) is refunded whole", async (way) => {
  const client = start()[way];
  const leaving = new AbortController();
  const left = async () => [
    (await client.peek(subjectOf("kim"))).remaining,
    (await client.peek({ policy: "one" })).remaining,
  ];
  const batch = client.checkMany([subjectOf("kim"), { policy: "one" }, { policy: "one" }], leaving.signal);
  await expect.poll(left).toEqual([99, 0]);
  leaving.abort();
  await expect(batch).rejects.toMatchObject({ name: "AbortError" });
  await expect.poll(left, { timeout: 2500 }).toEqual([100, 1]);
});

test("timeoutMs does not count a wait that the policy allows", async () => {
  const { bound } = start();
  const { ticket } = await bound.check({ policy: "one" });
  const hasty = createClient({ binding: exports.Limiter, timeoutMs: 400 });
  const waiting = hasty.check({ policy: "one" }, new AbortController().signal);
  await sleep(500);
  await bound.settle({ ticket });
  expect(await waiting).toMatchObject({ allowed: true, reason: "under_limit" });
});

import { SignJWT } from "jose";
import { afterEach, describe, expect, test, vi } from "vitest";
import { Isolate, inTurn, service, sleep, times } from "../support/isolate.js";

const BASE = { algorithm: "fixed_window", start: "first_hit", rate: 100, per: "day", upstream: "API" };
const SECRET = "s".repeat(32);
const until = (condition) => vi.waitFor(() => expect(condition()).toBe(true), { interval: 2 });

afterEach(() => vi.restoreAllMocks());

/** Weir with `overlap` on /catalog. `events` has each call to the upstream, and each answer of a Durable Object. */
function gateway(config = {}, route = {}, respond = () => new Response("ok")) {
  const [sent, events] = [[], []];
  const API = service((request) => {
    sent.push(request);
    events.push("upstream");
    return respond(request);
  });
  const routes = [{ path: "/catalog/*", overlap: true, ...route }, ...(config.routes ?? [])];
  const whole = { ...BASE, timeout: "10s", ...config, routes };
  const weir = new Isolate(whole, { API, SECRET });
  let gate;
  weir.fault = async (call) => {
    await gate?.promise;
    const reply = await call();
    events.push("checked");
    return reply;
  };
  return {
    weir,
    sent,
    /** Holds back the Durable Objects, until the result is called. */
    hold() {
      gate = Promise.withResolvers();
      return gate.resolve;
    },
    /** Spends the limit where this isolate does not see it. */
    spend: (cost = 100) => new Isolate(whole, { API, SECRET }).check({ cost }),
    async overlaps(path = "/catalog/1", init = {}) {
      events.length = 0;
      await weir.status(path, init);
      await weir.idle();
      return events[0] === "upstream";
    },
  };
}

function privateReply(status = 200) {
  const cancel = vi.fn();
  const body = new ReadableStream({ start: (stream) => stream.enqueue(Buffer.from("private")), cancel });
  const headers = { "set-cookie": "id=private", "x-private": "private", "weir-cost": "50" };
  return { cancel, response: new Response(body, { status, headers }) };
}

async function expectRefusal(response, status) {
  expect(response.status).toBe(status);
  expect(`${[...response.headers]} ${await response.text()}`).not.toContain("private");
}

test("a reply waits for the check, and then is settled as usual", async () => {
  const { weir, sent, hold } = gateway({}, {}, () => new Response("ok", { headers: { "weir-cost": "7" } }));
  const open = hold();
  const answering = weir.fetch("/catalog/1");
  await until(() => sent.length === 1);
  expect(await Promise.race([answering, sleep(10)])).toBeUndefined();
  open();
  const response = await answering;
  expect([await response.text(), response.headers.get("weir-cost")]).toEqual(["ok", null]);
  expect(response.headers.get("x-ratelimit-remaining")).toBe("99");
  await weir.idle();
  expect([sent.length, await weir.remaining()]).toEqual([1, 93]);
});

describe("a refusal shows nothing of the reply, and is no upstream failure", () => {
  test.each(["before", "with", "after"])("when it comes %s the reply", async (order) => {
    const lines = [];
    for (const method of ["log", "warn", "error"])
      vi.spyOn(console, method).mockImplementation((line) => lines.push(line));
    const reply = Promise.withResolvers();
    const { response, cancel } = privateReply(500);
    const { weir, sent, spend } = gateway({}, { circuit_breaker: { failures: 1 } }, () => reply.promise);
    await spend();
    weir.fault = async (call) => {
      if (order === "after") reply.resolve(response);
      const verdict = await call();
      if (order === "with") reply.resolve(response);
      return verdict;
    };
    await expectRefusal(await weir.fetch("/catalog/1"), 429);
    expect(sent.map(({ signal }) => signal.aborted)).toEqual([true]);
    if (order === "after") await until(() => cancel.mock.calls.length === 1);
    expect(await weir.status("/catalog/1")).toBe(429);
    await weir.idle();
    expect(weir.points.every(({ doubles }) => doubles[0] > 0)).toBe(true);
    expect(JSON.stringify(lines)).toContain("refused");
    expect(JSON.stringify(lines)).not.toContain("upstream_failed");
  });
});

test("a client who leaves ends the call, is charged once, and frees its place", async () => {
  const { weir, sent, hold } = gateway({}, { free_statuses: 502 }, () => new Promise(() => {}));
  for (const round of [1, 2]) {
    const [open, client] = [hold(), new AbortController()];
    const answering = times(4, () => weir.status("/catalog/1", { signal: client.signal }));
    await until(() => sent.length === 4 * round);
    client.abort();
    expect(sent.every(({ signal }) => signal.aborted)).toBe(true);
    open();
    await answering;
  }
  await weir.idle();
  expect(await weir.remaining()).toBe(92);
});

describe("a Durable Object that fails", () => {
  test("refuses, and the key is then checked first", async () => {
    const { weir, sent } = gateway({}, {}, () => privateReply().response);
    weir.fault = () => Promise.reject(new Error("down"));
    await inTurn(2, async () => expectRefusal(await weir.fetch("/catalog/1"), 503));
    expect(sent.map(({ signal }) => signal.aborted)).toEqual([true]);
  });

  test.each([{ fail_open: true }, { mode: "shadow" }])("lets the one call through under %j", async (more) => {
    const { weir, sent } = gateway(more);
    weir.fault = () => Promise.reject(new Error("down"));
    expect(await (await weir.fetch("/catalog/1")).text()).toBe("ok");
    expect(sent).toHaveLength(1);
  });
});

test("a cold request waits for one trip before the upstream, and a warm one for none", async () => {
  const config = { metadata_keys: ["$api_key.customer"], classes: { pro: { rate: 500 } } };
  const { secret } = await gateway(config).weir.call("admin/keys", { customer: "acme" });
  const trips = [];
  const { weir } = gateway(config, {}, () => {
    trips.push(weir.kvReads.length + weir.calls.length);
    return new Response("ok");
  });
  await inTurn(2, async () => {
    weir.kvReads.length = weir.calls.length = 0;
    expect(await weir.status("/catalog/1", { headers: { "x-api-key": secret } })).toBe(200);
  });
  expect(trips).toEqual([1, 0]);
});

describe("the upstream never sees", () => {
  const second = (policy) => [
    { policies: { second: { rate: 9, ...policy } }, jwt: { secret: "SECRET", algorithms: ["HS256"] } },
    { policy: ["default", "second"] },
  ];

  test.each([
    ["a missing API key", { metadata_keys: ["$api_key.customer"] }, 401],
    ["a missing JWT", { metadata_keys: ["$jwt.sub"], when_missing: "reject" }, 401],
    ["a missing key part", { metadata_keys: ["x-id"], when_missing: "reject" }, 400],
    ["a guard's refusal", { guard: true, mode: "block" }, 403],
    ["a key that the config blocks", { mode: "block" }, 403],
  ])("%s, even in a later policy", async (_what, policy, status) => {
    const { weir, sent } = gateway(...second(policy));
    expect([await weir.status("/catalog/1"), sent.length]).toEqual([status, 0]);
  });

  test("but it gets a valid JWT's claim early", async () => {
    const [config, route] = second({ metadata_keys: ["$jwt.sub"] });
    const { overlaps, sent } = gateway(config, { ...route, upstream_headers: { "x-user": `\${jwt.sub}` } });
    const token = new SignJWT({ sub: "kim" }).setProtectedHeader({ alg: "HS256" }).setExpirationTime("1h");
    const headers = { authorization: `Bearer ${await token.sign(Buffer.from(SECRET))}` };
    expect([await overlaps("/catalog/1", { headers }), sent[0].headers.get("x-user")]).toEqual([true, "kim"]);
  });
});

test.each([
  [true, "/catalog/1", { method: "HEAD" }],
  [false, "/catalog/1", { method: "POST" }],
  [false, "/catalog/1", { headers: { upgrade: "websocket" } }],
  [false, "/catalog/..%2Fother", {}],
  [false, "/other", {}],
])("overlap is %s for %s %j", async (expected, path, init) => {
  const { overlaps, sent } = gateway();
  expect([await overlaps(path, init), sent.length]).toEqual([expected, 1]);
});

test("the echo still shows the decision", async () => {
  const { weir } = gateway({ upstream: "echo" });
  expect((await (await weir.fetch("/catalog/1")).json()).decision.remaining).toBe(99);
});

describe("the bounds", () => {
  test("allow four unconfirmed requests of each key, and counts stay exact", async () => {
    const { weir, sent, hold } = gateway({ rate: 10, metadata_keys: ["x-id"] });
    const open = hold();
    const answering = times(40, (at) => weir.status("/catalog/1", { headers: { "x-id": `${at % 2}` } }));
    await until(() => sent.length >= 8);
    await sleep(10);
    expect(sent).toHaveLength(8);
    open();
    expect((await answering).filter((status) => status === 200)).toHaveLength(20);
  });

  test("check a nearly spent key first, until it passes with room to spare", async () => {
    const { weir, overlaps } = gateway({ rate: 12 }, { cost: 2 });
    expect(await inTurn(4, () => overlaps())).toEqual([true, true, true, false]);
    await weir.call("reset", {});
    expect(await inTurn(2, () => overlaps())).toEqual([false, true]);
  });

  test("heed a refusal on another route", async () => {
    const { weir, sent, spend } = gateway();
    await spend();
    expect([await weir.status("/other"), await weir.status("/catalog/1"), sent.length]).toEqual([
      429, 429, 0,
    ]);
  });

  test("do not hold back a key that is over a limit in shadow mode", async () => {
    const { overlaps } = gateway({ rate: 2, mode: "shadow" });
    expect(await inTurn(4, () => overlaps())).toEqual([true, true, true, true]);
  });
});

describe("a request that passes", () => {
  test("is not billed if the upstream was unreachable", async () => {
    const limits = { monthly: { algorithm: "fixed_window", rate: 50, per: "month", history: true } };
    const { weir, overlaps } = gateway({ limits }, {}, () => Promise.reject(new Error("down")));
    expect(await overlaps()).toBe(true);
    expect((await weir.check({ cost: 0 })).limits.map(({ remaining }) => remaining)).toEqual([99, 50]);
  });

  test("gets its 504 and its refund if the call timed out during the check", async () => {
    const route = { upstream_timeout: "10ms", free_statuses: 504 };
    const { weir, sent, hold } = gateway({}, route, () => new Promise(() => {}));
    const open = hold();
    const answering = weir.status("/catalog/1");
    await until(() => sent[0]?.signal.aborted);
    open();
    expect(await answering).toBe(504);
    await weir.idle();
    expect(await weir.remaining()).toBe(100);
  });

  test("opens the circuit, whose trial is checked first", async () => {
    let status = 500;
    const route = { circuit_breaker: { failures: 1, open_for: "5m" } };
    const { weir, overlaps } = gateway({}, route, () => new Response(null, { status }));
    expect([await overlaps(), await weir.status("/catalog/1")]).toEqual([true, 503]);
    status = 200;
    const now = Date.now;
    vi.spyOn(Date, "now").mockImplementation(() => now() + 300_000);
    expect(await inTurn(2, () => overlaps())).toEqual([false, true]);
  });
});

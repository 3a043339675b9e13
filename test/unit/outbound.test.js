/** The events, timeout, circuits and deduplication of `limitedFetch`, on a virtual clock. */
import { hash } from "node:crypto";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { CircuitOpenError } from "../../src/client/index.ts";
import { Breaker } from "../../src/http/breaker.ts";
import { bytesOf, never, startPartner } from "../support/partner.js";
import { times } from "../support/together.js";

const MIB = 1_048_576;
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const status = (code) => new Response(null, { status: code });
const textOf = async (calling) => (await calling).text();

beforeEach(() => {
  vi.useFakeTimers();
  vi.setTimerTickMode("nextTimerAsync");
  // The real digest runs on another thread, and the virtual clock would race ahead of it.
  vi.spyOn(crypto.subtle, "digest").mockImplementation(
    async (_name, data) => new Uint8Array(hash("sha256", new Uint8Array(data), "buffer")).buffer,
  );
});
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

test.each([
  [{ timeoutMs: 0 }, "timeoutMs"],
  [{ timeoutMs: "5s" }, "timeoutMs"],
  [{ timeoutMs: 2 ** 31 }, "timeoutMs"],
  [{ circuitBreaker: { trials: 0 } }, "trials"],
  [{ circuitBreaker: { trials: 1.5 } }, "trials"],
  [{ dedupe: "false" }, "dedupe"],
  [{ onEvent: {} }, "onEvent"],
])("%j is refused at once", (options, name) => expect(() => startPartner().caller(options)).toThrow(name));

describe("events", () => {
  test("tell a call's steps under one id", async () => {
    const { url, host, caller, events, types } = startPartner((_request, count) =>
      count === 1 ? Promise.reject(new TypeError("cut")) : status(count === 2 ? 503 : 200),
    );
    await caller()(url);
    expect(types().join(" ")).toBe("request error retry request response retry request response");
    expect(events.at(-1)).toMatchObject({ key: host, attempt: 3, status: 200 });
    expect(events[0].requestId).toMatch(/^req_[0-9a-f]{16}$/);
    await caller()(url);
    expect(new Set(events.map(({ requestId }) => requestId)).size).toBe(2);
  });

  test("tell a wait from a refusal", async () => {
    const { url, caller, events, types } = startPartner(undefined, { rate: 1, per: "2s" });
    await caller()(url);
    await caller()(url);
    await expect(caller({ maxWaitMs: 100 })(url)).rejects.toMatchObject({ code: "over_limit" });
    expect(types().slice(2)).toEqual(["wait", "request", "response", "limited"]);
    expect(events[2].waitMs).toBe(2000);
  });

  test.each([
    [
      "throws",
      () => {
        throw new Error("broken");
      },
    ],
    ["rejects", () => Promise.reject(new Error("broken"))],
    ["never ends", never],
  ])("break nothing when the listener %s", async (_how, onEvent) => {
    const { url, caller, charged } = startPartner();
    expect([await textOf(caller({ onEvent })(url)), await charged()]).toEqual(["ok", 1]);
  });
});

describe("timeoutMs", () => {
  test("ends each attempt, aborts its request, and counts against the quota and the circuit", async () => {
    const { url, host, caller, sent, charged } = startPartner(never);
    const partner = caller({ timeoutMs: 1000, backoffMs: 0, circuitBreaker: { failures: 3 } });
    const startMs = Date.now();
    await expect(partner(url)).rejects.toMatchObject({ name: "TimeoutError" });
    expect(Math.round((Date.now() - startMs) / 1000)).toBe(3);
    expect(sent.map(({ signal }) => signal.aborted)).toEqual([true, true, true]);
    expect([await charged(), partner.circuit(host).state]).toEqual([3, "open"]);
  });

  test("does not repeat a POST, frees its slot, and cancels a late body", async () => {
    const cancel = vi.fn();
    const { url, caller, sent, charged } = startPartner(
      () => sleep(500).then(() => new Response(new ReadableStream({ cancel }))),
      { algorithm: "concurrency", rate: 1 },
    );
    await expect(caller({ timeoutMs: 100 })(url, { method: "POST" })).rejects.toThrow("timeoutMs (100)");
    await sleep(500);
    expect([sent.length, await charged(), cancel.mock.calls.length]).toEqual([1, 0, 1]);
  });

  test("covers neither the wait for room nor the body, which the caller's signal still ends", async () => {
    const { url, caller, sent } = startPartner(undefined, { rate: 1, per: "2s" });
    const aborter = new AbortController();
    await caller()(url);
    await caller({ timeoutMs: 100 })(url, { signal: aborter.signal });
    await sleep(200);
    expect(sent[1].signal.aborted).toBe(false);
    aborter.abort();
    expect(sent[1].signal.aborted).toBe(true);
  });
});

describe("trials", () => {
  function halfOpen() {
    const breaker = new Breaker({ openMs: 100, trials: 2 });
    breaker.open(0);
    return breaker;
  }

  test.each([
    [[true, true], "closed"],
    [[true, false], "open"],
    [[false, true], "open"],
    [[true], "half_open"],
  ])("that end in %j leave the circuit %s", (results, state) => {
    const breaker = halfOpen();
    const trials = [breaker.begin(100), breaker.begin(100)];
    expect(breaker.begin(100)).toBeUndefined();
    for (const [at, succeeded] of results.entries()) trials[at](succeeded, 110);
    expect(breaker.state(110)).toBe(state);
  });

  test("may be far apart", () => {
    const breaker = halfOpen();
    for (const nowMs of [100, 9000]) breaker.begin(nowMs)(true, nowMs);
    expect(breaker.state(9000)).toBe("closed");
  });

  test("start again if one never ends", () => {
    const breaker = halfOpen();
    const lost = breaker.begin(100);
    breaker.begin(100)(true, 100);
    expect(breaker.waitMs(150)).toBe(50);
    breaker.begin(200)(true, 200);
    lost(false, 200);
    expect(breaker.state(200)).toBe("half_open");
    breaker.begin(200)(true, 200);
    expect(breaker.state(200)).toBe("closed");
  });
});

describe("a circuit that is set by hand", () => {
  const circuitBreaker = { failures: 2, openMs: 5000, trials: 2 };

  test("stops every caller without a charge, and recovers through its trials", async () => {
    const { url, host, caller, charged, types } = startPartner();
    const circuit = caller({ circuitBreaker }).circuit(host.toUpperCase());
    const partner = caller({ circuitBreaker, policy: "default" });
    expect(circuit.state).toBe("closed");
    circuit.open();
    await expect(partner(url)).rejects.toThrow(CircuitOpenError);
    expect([circuit.state, await charged()]).toEqual(["open", 0]);
    await sleep(5000);
    expect(circuit.state).toBe("half_open");
    await partner(url);
    await partner(url);
    expect(types().join(" ")).toBe("open error half_open request response request response closed");
  });

  test.each([
    ["close", "closed"],
    ["reset", "open"],
  ])("forgets failures on %s, and is %s after one more under new settings", async (verb, state) => {
    const { url, host, caller } = startPartner(() => status(500));
    const partner = caller({ circuitBreaker, retries: 0 });
    await partner(url);
    partner.circuit(host)[verb]();
    await caller({ circuitBreaker: { failures: 1 }, retries: 0 })(url);
    expect(partner.circuit(host).state).toBe(state);
  });

  test("refunds a call that was waiting for room", async () => {
    const limits = { total: { algorithm: "fixed_window", rate: 9, per: "3660d" } };
    const { url, host, caller, sent, client } = startPartner(undefined, { rate: 1, per: "2s", limits });
    const partner = caller({ circuitBreaker });
    await partner(url);
    setTimeout(() => {
      partner.circuit(host).reset();
      partner.circuit(host).open();
    }, 500);
    await expect(partner(url)).rejects.toThrow(CircuitOpenError);
    expect([sent.length, (await client.peek({ key: host })).limits[1].remaining]).toEqual([1, 8]);
  });

  test.each([
    ["fixed", "any.test"],
    [() => "Computed", "Computed"],
  ])("follows the option key (%#)", async (key, name) => {
    const { url, caller } = startPartner();
    caller({ circuitBreaker, key }).circuit(name).open();
    await expect(caller({ circuitBreaker, key })(url)).rejects.toThrow(CircuitOpenError);
  });

  test("needs a circuitBreaker", () =>
    expect(() => startPartner().caller().circuit("a.test").open()).toThrow("circuitBreaker"));
});

test("the caller's signal still ends a wait after a garbage collection", async () => {
  vi.useRealTimers();
  setFlagsFromString("--expose-gc");
  const { url, caller } = startPartner(undefined, { rate: 1, per: "2s" });
  await caller()(url);
  const leaving = new AbortController();
  const waiting = caller()(url, { signal: leaving.signal });
  await sleep(10);
  runInNewContext("gc")();
  leaving.abort();
  await expect(waiting).rejects.toMatchObject({ name: "AbortError" });
});

describe("dedupe", () => {
  const slowly = (_request, count) => sleep(100).then(() => new Response(`reply ${count}`));

  test("shares one request and one charge, until 500 ms after its end", async () => {
    const { url, caller, charged, events } = startPartner(slowly);
    const call = () => textOf(caller({ dedupe: true })(url, { method: "POST", body: "same" }));
    expect(await times(3, call)).toEqual(["reply 1", "reply 1", "reply 1"]);
    await sleep(499);
    expect([await call(), await charged()]).toEqual(["reply 1", 1]);
    const followers = events.filter(({ type }) => type === "deduped");
    expect(followers.map(({ sharedWith }) => sharedWith)).toEqual(Array(3).fill(events[0].requestId));
    await sleep(2);
    expect([await call(), await charged()]).toEqual(["reply 2", 2]);
    expect(vi.getTimerCount()).toBe(0);
  });

  test.each([
    [2, "", { method: "PUT" }],
    [2, "?page=2", {}],
    [2, "", { body: "other" }],
    [2, "", { headers: { authorization: "Bearer other" } }],
    [2, "", { headers: { "x-unheard-of-credential": "other" } }],
    [1, "", { headers: { traceparent: "other", "x-request-id": "other" } }],
  ])("charges %i for a second call that differs by %j %j", async (charge, query, init) => {
    const { url, caller, charged, sent } = startPartner();
    await caller({ dedupe: true })(url, { method: "POST", body: "same" });
    await caller({ dedupe: true })(url + query, { method: "POST", body: "same", ...init });
    expect([sent.length, await charged()]).toEqual([charge, charge]);
  });

  test("takes a fingerprint from a function, within one key", async () => {
    const { url, caller, charged } = startPartner((request) => new Response(request.body));
    const dedupe = async (request) => (await request.json()).order;
    const post = (body, key) => textOf(caller({ dedupe, key })(url, { method: "POST", body }));
    expect([await post('{"order":"a","n":1}'), await post('{"order":"a"}'), await charged()]).toEqual([
      '{"order":"a","n":1}',
      '{"order":"a","n":1}',
      1,
    ]);
    expect(await post('{"order":"a"}', "other")).toBe('{"order":"a"}');
    await times(2, () => post("{}"));
    await expect(post('{"order":{}}')).rejects.toThrow("must return a string");
    expect(await charged()).toBe(3);
  });

  test("keeps apart calls with different timeouts, and does not repeat an open circuit's error", async () => {
    const { url, caller } = startPartner(() => sleep(1500).then(() => status(200)));
    const calls = [{}, { timeoutMs: 100 }].map((more) => caller({ dedupe: true, retries: 0, ...more })(url));
    expect(await Promise.allSettled(calls)).toMatchObject([
      { value: { status: 200 } },
      { reason: { name: "TimeoutError" } },
    ]);
    const partner = caller({ dedupe: true, circuitBreaker: {} });
    partner.circuit(url).open();
    await expect(partner(url)).rejects.toThrow("circuit is open");
    partner.circuit(url).close();
    expect((await partner(url)).status).toBe(200);
  });

  test("shares the retries, and the last error", async () => {
    const { url, caller, charged } = startPartner(() => Promise.reject(new TypeError("cut")));
    const errors = await times(3, () => caller({ dedupe: true })(url).catch(String));
    expect([errors, await charged()]).toEqual([Array(3).fill("TypeError: cut"), 3]);
  });

  test("holds one slot for all, and shares a response with no body", async () => {
    const { url, caller, sent, charged } = startPartner(() => sleep(100).then(() => status(204)), {
      algorithm: "concurrency",
      rate: 1,
    });
    const replies = await times(3, () => caller({ dedupe: true, whenLimited: "fail" })(url));
    expect([replies.map((each) => each.status), sent.length, await charged()]).toEqual([
      [204, 204, 204],
      1,
      0,
    ]);
  });

  test.each([
    ["the first", [true, false], ["AbortError", "reply 1"]],
    ["the second", [false, true], ["reply 1", "AbortError"]],
    ["each", [true, true], ["AbortError", "AbortError"]],
  ])("aborts the request only when nobody wants it: %s caller leaves", async (_who, leaves, results) => {
    const { url, caller, charged, sent } = startPartner(() =>
      sleep(3000).then(() => new Response("reply 1")),
    );
    const calls = leaves.map(async (isLeaving, at) => {
      const aborter = new AbortController();
      if (isLeaving) setTimeout(() => aborter.abort(), 500);
      await sleep(at * 100);
      return textOf(caller({ dedupe: true })(url, { signal: aborter.signal })).catch(({ name }) => name);
    });
    await sleep(1000);
    expect(sent[0].signal.aborted).toBe(leaves.every(Boolean));
    expect([await Promise.all(calls), await charged()]).toEqual([results, 1]);
  });

  test("does not hand a caller's abort to a later call", async () => {
    const aborter = new AbortController();
    const { url, caller } = startPartner((request, count) => {
      aborter.abort();
      request.signal.throwIfAborted();
      return new Response(`reply ${count}`);
    });
    await expect(caller({ dedupe: true })(url, { signal: aborter.signal })).rejects.toThrow("aborted");
    expect(await textOf(caller({ dedupe: true })(url))).toBe("reply 2");
  });

  test("lets no call join a request that has hung for 30 seconds", async () => {
    const { url, caller } = startPartner((_request, count) => (count === 1 ? never() : new Response("ok")));
    caller({ dedupe: true })(url);
    await sleep(30_100);
    expect(await textOf(caller({ dedupe: true })(url))).toBe("ok");
  });

  test.each([
    [0, "text/event-stream"],
    [5000, "application/x-ndjson"],
  ])("gives each caller its own endless stream, the first after %i ms (%s)", async (delayMs, type) => {
    const { url, caller, charged } = startPartner(() => {
      const body = new ReadableStream({ start: (controller) => controller.enqueue(bytesOf("first")) });
      return new Response(body, { headers: { "content-type": type } });
    });
    const startMs = Date.now();
    const replies = await times(2, () => caller({ dedupe: true })(url));
    expect([Date.now() - startMs, await charged()]).toEqual([delayMs, 2]);
    for (const { body } of replies) expect((await body.getReader().read()).value).toEqual(bytesOf("first"));
  });

  test("sends a request body of more than 1 MiB whole, and does not share it", async () => {
    const { url, caller, charged } = startPartner(async (request) =>
      Response.json((await request.text()).length),
    );
    const init = { method: "POST", body: "x".repeat(MIB + 1) };
    const sizes = await times(2, () => textOf(caller({ dedupe: true })(url, init)));
    expect([sizes.map(Number), await charged()]).toEqual([[MIB + 1, MIB + 1], 2]);
  });

  test("keeps at most 16 MiB of finished replies", async () => {
    const { url, caller, charged } = startPartner(() => new Response(new Uint8Array(MIB)));
    for (let page = 0; page <= 16; page += 1) await caller({ dedupe: true })(url + page);
    await caller({ dedupe: true })(`${url}1`);
    expect(await charged()).toBe(17);
    await caller({ dedupe: true })(`${url}0`);
    expect(await charged()).toBe(18);
  });
});

/** `limitedFetch` across the separate requests of one Worker, where a request's promises and timers end with it. */
import { once } from "node:events";
import { createServer } from "node:http";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";
import { afterAll, beforeAll, expect, test } from "vitest";
import { createClient } from "../../src/client/index.ts";
import { deploy, ROOT, weirWorker } from "../support/deployment.js";
import { times } from "../support/together.js";

const MIB = 1_048_576;
const QUOTA = 100;

/** The path is the key. The query chooses how this caller behaves, and does not reach the third party. */
const APP = `
  import { createClient, limitedFetch } from "weir-limiter";
  import { logEvents } from "weir-limiter/log";
  const begun = {};
  const leaving = new Set();
  const lines = [];
  console.log = (line) => lines.push(line);
  export default {
    async fetch(request, env, ctx) {
      const { pathname: key, searchParams } = new URL(request.url);
      const { ask, leave, keep, log, ...options } = JSON.parse(searchParams.get("how"));
      if (ask === "leave") leaving.add(key);
      if (ask) return Response.json({ begun: begun[key], lines: lines.filter((line) => line.key === key) });
      const partner = limitedFetch(createClient({ binding: env.WEIR }), {
        key, dedupe: true, retries: 0, ...options,
        ...(keep && { waitUntil: (work) => ctx.waitUntil(work) }),
        ...(log && { onEvent: logEvents({ headers: true, body: true }) }),
      });
      const aborter = new AbortController();
      const init = request.body && { method: "POST", body: await request.text() };
      const calling = partner(env.URL + key, { ...init, signal: aborter.signal })
        .catch((error) => new Response(error.name, { status: 599 }));
      await scheduler.wait(20);
      begun[key] = (begun[key] ?? 0) + 1;
      if (!leave) return calling;
      while (!leaving.has(key)) await scheduler.wait(5);
      if (leave === "abort") aborter.abort();
      return leave === "abort" ? calling : new Response("left");
    },
  };`;

/** The third party's unanswered requests, by path. */
const arrivals = {};
let origin;
let deployment;

beforeAll(async () => {
  // No connection is reused, because the runtime may itself repeat a request whose reused connection is cut.
  origin = createServer((request, response) =>
    arrivals[request.url].push(response.setHeader("connection", "close")),
  ).listen(0, "127.0.0.1");
  await once(origin, "listening");
  const built = buildSync({
    stdin: { contents: APP, resolveDir: ROOT },
    bundle: true,
    format: "esm",
    write: false,
  });
  const app = {
    name: "app",
    script: built.outputFiles[0].text,
    bindings: { URL: `http://127.0.0.1:${origin.address().port}` },
    serviceBindings: { WEIR: { name: "weir", entrypoint: "Limiter" } },
  };
  const config = { rate: QUOTA, per: "3660d", policies: { slot: { algorithm: "concurrency", rate: 1 } } };
  deployment = await deploy([weirWorker(config), app]);
});
afterAll(async () => {
  origin.close().closeAllConnections();
  await deployment.miniflare.dispose();
});

function scene() {
  const key = `/${Object.keys(arrivals).length}`;
  const arrived = [];
  arrivals[key] = arrived;
  const call = (how = {}, init) =>
    fetch(`${deployment.urls.app}${key}?${new URLSearchParams({ how: JSON.stringify(how) })}`, init);
  const ask = async (what) => (await call({ ask: what })).json();
  const weir = createClient({ url: deployment.urls.weir, token: "check-token" });
  const arrival = async (count) => {
    await expect.poll(() => arrived.length).toBeGreaterThanOrEqual(count);
    return arrived[count - 1];
  };
  /** Starts a first call, and two more while the third party holds its request. */
  async function overlap(first, others = {}) {
    const leading = call(first);
    const reply = await arrival(1);
    const following = times(2, () => call(others));
    await expect.poll(async () => (await ask("state")).begun).toBe(3);
    return { reply, leading, following, all: async () => [await leading, ...(await following)] };
  }
  const left = async (policy) => (await weir.peek({ key, policy })).remaining;
  const totals = async () => ({ sent: arrived.length, charged: QUOTA - (await left()) });
  return { call, ask, arrival, overlap, left, totals };
}

const textsOf = (responses) => Promise.all(responses.map((response) => response.text()));
const ONCE = { sent: 1, charged: 1 };

test("separate requests share a compressed reply with its status and headers", async () => {
  const { overlap, totals } = scene();
  const { reply, all } = await overlap();
  // This is longer than a follower would wait for a leader that has gone.
  await new Promise((resolve) => setTimeout(resolve, 1400));
  reply.writeHead(201, { "content-encoding": "gzip", "set-cookie": ["a=1", "b=2"] }).end(gzipSync("shared"));
  const responses = await all();
  expect(responses.map(({ status, headers }) => [status, headers.getSetCookie()])).toEqual(
    Array(3).fill([201, ["a=1", "b=2"]]),
  );
  expect([await textsOf(responses), await totals()]).toEqual([Array(3).fill("shared"), ONCE]);
});

test("a reply outlives the request that fetched it, for half a second", async () => {
  const { call, arrival, totals } = scene();
  const first = call();
  (await arrival(1)).end("old");
  expect([await (await first).text(), await (await call()).text(), await totals()]).toEqual([
    "old",
    "old",
    ONCE,
  ]);
  await new Promise((resolve) => setTimeout(resolve, 550));
  const later = call();
  (await arrival(2)).end("new");
  expect(await (await later).text()).toBe("new");
});

test.for([
  ["abort", "AbortError"],
  ["return", "left"],
])("with waitUntil, the request goes on when the first caller leaves by %s", async ([leave, said]) => {
  const { overlap, ask, totals } = scene();
  const { reply, leading, following } = await overlap({ leave, keep: true });
  await ask("leave");
  expect(await (await leading).text()).toBe(said);
  reply.end("shared");
  expect([await textsOf(await following), await totals()]).toEqual([["shared", "shared"], ONCE]);
});

test("without waitUntil, one follower takes over from a request that has ended, and the other shares it", async () => {
  const { overlap, ask, arrival, totals } = scene();
  const { leading, following } = await overlap({ leave: "return" });
  await ask("leave");
  expect(await (await leading).text()).toBe("left");
  (await arrival(2)).end("again");
  expect([await textsOf(await following), await totals()]).toEqual([
    ["again", "again"],
    { sent: 2, charged: 2 },
  ]);
});

test("followers whose requests end do not disturb the first caller", async () => {
  const { overlap, ask, totals } = scene();
  const { reply, leading, following } = await overlap({}, { leave: "return" });
  await ask("leave");
  expect(await textsOf(await following)).toEqual(["left", "left"]);
  reply.end("mine");
  expect([await (await leading).text(), await totals()]).toEqual(["mine", ONCE]);
});

test.for([
  [MIB, "chunked", 1],
  [MIB + 1, "chunked", 3],
  [3 * MIB, "declared", 3],
])("a reply of %i bytes, %s, reaches each caller whole from %i requests", async ([size, framing, count]) => {
  const { overlap, arrival, totals } = scene();
  const { all } = await overlap();
  const reading = all().then(textsOf);
  for (let nth = 1; nth <= count; nth += 1)
    (await arrival(nth))
      .writeHead(200, framing === "declared" ? { "content-length": size } : {})
      .end("x".repeat(size));
  expect((await reading).map(({ length }) => length)).toEqual([size, size, size]);
  expect(await totals()).toEqual({ sent: count, charged: count });
});

test.for([
  ["a 500", {}, (reply) => reply.writeHead(500).end("broken"), 500, "broken"],
  ["a cut connection", {}, (reply) => reply.destroy(), 599, "Error"],
  ["a timeout", { timeoutMs: 1000 }, (reply) => reply.closed || once(reply, "close"), 599, "TimeoutError"],
])("%s is shared, and charged once", async ([, options, fail, status, text]) => {
  const { overlap, totals } = scene();
  const { reply, all } = await overlap(options, options);
  await fail(reply);
  const responses = await all();
  expect(responses.map((response) => response.status)).toEqual([status, status, status]);
  expect([await textsOf(responses), await totals()]).toEqual([[text, text, text], ONCE]);
});

test("half of a body is never shared", async () => {
  const { overlap, arrival, totals } = scene();
  const { reply, leading, following } = await overlap();
  const first = leading.then((response) => response.text()).catch(() => "failed");
  reply.writeHead(200, { "content-length": 100 }).write("half", () => reply.destroy());
  for (const nth of [2, 3]) (await arrival(nth)).end("whole");
  expect([await textsOf(await following), await totals()]).toEqual([
    ["whole", "whole"],
    { sent: 3, charged: 3 },
  ]);
  await first;
});

test("a shared request takes one slot, and frees it after its first caller has left", async () => {
  const { overlap, ask, left } = scene();
  const slot = { policy: "slot", whenLimited: "fail" };
  const { reply, leading, following } = await overlap({ ...slot, leave: "return", keep: true }, slot);
  await ask("leave");
  expect([await (await leading).text(), await left("slot")]).toEqual(["left", 0]);
  reply.end("shared");
  expect([await textsOf(await following), await left("slot")]).toEqual([["shared", "shared"], 1]);
});

test("logEvents leaves both bodies whole, and does not hold back the first bytes", async () => {
  const { call, ask, arrival } = scene();
  const body = '{"password":"hunter2"}';
  const calling = call(
    { log: true, keep: true, dedupe: false, timeoutMs: 10_000 },
    { method: "POST", body, headers: { "accept-encoding": "identity" } },
  );
  const reply = await arrival(1);
  expect([reply.req.headers["content-length"], String(await reply.req.toArray())]).toEqual(["22", body]);
  reply.writeHead(200, { "content-type": "application/json" }).write('{"token":');
  const response = await calling;
  reply.end('"hush"}');
  expect(await response.text()).toBe('{"token":"hush"}');
  await expect
    .poll(async () => (await ask("state")).lines.map((line) => line.body))
    .toEqual(['{"password":"[REDACTED]"}', '{"token":"[REDACTED]"}']);
});

/** What a call to a language model reserves, how it is refused, and what it costs when no reply comes. */
import { evictDurableObject } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { setTime } from "../support/billing.js";
import { Isolate, service } from "../support/isolate.js";

const MIB = 2 ** 20;
const MONTH = { strategy: "spend", algorithm: "fixed_window", per: "month" };
const budget = (rate, more) => ({ budget: { ...MONTH, history: true, rate, ...more } });
const PRICES = { "*": { input: 5, output: 25 } };
/** It is estimated at 13 input tokens, which cost 65 millionths, if its cap has five or six digits. */
const hi = (cap, more) => ({
  model: "model-a",
  max_tokens: cap,
  messages: [{ role: "user", content: "Hi" }],
  ...more,
});
const A = { metadata: { "x-id": "a" } };

/** The provider keeps each call open until `endAll`, unless the test sets `provider.reply`. */
function gateway({ llm, ...config }) {
  const open = [];
  const provider = {
    seen: [],
    reply() {
      const { readable, writable } = new IdentityTransformStream();
      open.push(writable.getWriter());
      return new Response(readable);
    },
  };
  const API = service(async (request) => {
    provider.seen.push(await request.text());
    return provider.reply(request);
  });
  const whole = { metadata_keys: ["x-id"], rate: 1000, upstream: "API", llm: { prices: PRICES, ...llm } };
  const isolate = () => new Isolate({ ...whole, ...config }, { API, KEY: "sk-made/up+key" });
  const weir = isolate();
  const texts = [];
  const send = async (body, { path = "/v1/messages", headers, via = weir, ...init } = {}) => {
    const sent = { method: "POST", headers: { "x-id": "a", ...headers }, body: JSON.stringify(body) };
    const response = await via.fetch(path, { ...sent, ...init });
    const text = response.text();
    texts.push(text);
    const problem = response.headers.get("content-type")?.includes("problem") ? JSON.parse(await text) : {};
    return { ...problem, status: response.status, headers: response.headers };
  };
  const endAll = async (outputTokens = 10) => {
    const usage = JSON.stringify({ usage: { input_tokens: 0, output_tokens: outputTokens } });
    for (const writer of open.splice(0))
      await writer.write(new TextEncoder().encode(usage)).then(() => writer.close());
    // A response ends only once its call is settled.
    await Promise.allSettled(texts);
  };
  const used = async () => {
    await endAll();
    return (await weir.call("admin/usage", A)).limits[0].periods[0]?.used ?? 0;
  };
  return { weir, isolate, provider, send, endAll, used };
}

describe("a call that only calls in flight keep out", () => {
  test.each([
    ["a quota", { limits: budget("$5") }],
    ["credit", { limits: budget(0) }, "$5"],
    ["a quota with credit", { limits: budget("$1") }, "$4"],
    ["a plain window", { limits: { budget: { ...MONTH, rate: "$5" } } }],
    ...["token_bucket", "sliding_window", "sliding_log"].map((algorithm) => [
      algorithm,
      { limits: { tokens: { strategy: "tokens", algorithm, rate: 200_000, per: "day" } } },
    ]),
    ["a local limit", { type: "local", limits: { budget: { ...MONTH, rate: "$5" } } }],
    ["shards", { type: "global", shards: 3, limits: { budget: { ...MONTH, rate: "$5.10" } } }],
  ])("is told to wait 3 seconds under %s", async (_name, config, amount) => {
    const { weir, send, endAll } = gateway(config);
    setTime("2130-12-10");
    if (amount) await weir.call("admin/credit", { ...A, limit: "budget", amount, id: "a" });
    for (let call = 0; call < 3; call++) expect((await send(hi(64_000))).status).toBe(200);
    // The second refusal comes from the isolate's memory.
    for (const refused of [await send(hi(64_000)), await send(hi(64_000))]) {
      expect(refused).toMatchObject({
        status: 429,
        message: expect.stringContaining("in progress have reserved"),
      });
      expect([refused.headers.get("retry-after"), refused.headers.get("x-should-retry")]).toEqual([
        "3",
        null,
      ]);
    }
    await endAll();
    expect((await send(hi(64_000))).status).toBe(200);
    await endAll();
  });

  test("is told so by another isolate, after a restart, and at a flat price", async () => {
    const routes = [{ path: "/images", costs: { budget: "$1" } }];
    const { weir, isolate, send, endAll } = gateway({ limits: budget("$2"), routes });
    await send(hi(64_000));
    await evictDurableObject(weir.owner());
    expect(await send({}, { path: "/images", via: isolate() })).toMatchObject({ retryAfterMs: 3000 });
    await endAll();
  });

  test("is told so if it would fit only in all shards together", async () => {
    const limits = { budget: { ...MONTH, rate: "$4" } };
    const { send, endAll } = gateway({ type: "global", shards: 2, limits });
    setTime("2130-12-10");
    await Promise.all([send(hi(60_000)), send(hi(60_000))]);
    await endAll(40_000);
    await send(hi(36_000));
    expect(await send(hi(60_000))).toMatchObject({ retryAfterMs: 3000 });
    await endAll();
  });

  test("gets the real wait if settling cannot make room, or another limit refuses too", async () => {
    const { weir, send, endAll } = gateway({
      limits: budget("$5"),
      rate: 3,
      algorithm: "fixed_window",
      per: "day",
    });
    setTime("2130-12-10");
    await send(hi(160_000));
    await endAll(160_000);
    await send(hi(20_000));
    const spent = await send(hi(64_000));
    expect([spent.headers.get("x-should-retry"), spent.message]).toEqual([
      "false",
      expect.stringContaining("22 days"),
    ]);
    await weir.check(A);
    expect((await send(hi(30_000))).message).toMatch(/may use less. Try again in 24 hours/);
    await endAll();
  });

  test("a ticket of the check API is no call in flight", async () => {
    const { weir } = gateway({ limits: budget(10) });
    setTime("2130-12-31");
    await weir.check({ ...A, cost: 10, hold: true });
    expect((await weir.check(A)).retryAfterMs).toBeGreaterThan(80_000_000);
  });
});

describe("a refusal", () => {
  test.each([1, 3])(
    "says what a call with %i choices could cost, and the largest cap that fits",
    async (n) => {
      const { send, endAll } = gateway({ limits: budget("$1") });
      const { message } = await send(hi(64_000, { n }));
      expect(message).toContain(`($1 of $1 left). It could cost $${n === 1 ? "1.60" : "4.80"}`);
      const cap = Number(/of (\d+) or lower/.exec(message)[1]);
      expect((await send(hi(cap + 1, { n }))).status).toBe(429);
      expect((await send(hi(cap, { n }))).status).toBe(200);
      await endAll();
    },
  );

  test("under shards, says what all of them have left", async () => {
    const limits = { budget: { ...MONTH, rate: "$0.10" } };
    const { send, endAll } = gateway({ type: "global", shards: 4, limits });
    for (let call = 0; call < 8; call++) await send(hi(64_000)).then(() => endAll(400));
    expect((await send(hi(64_000))).message).toMatch(/\(\$0.02 of \$0.10 left\).*output cap/);
  });

  test("suggests no cap if the prompt alone is too dear", async () => {
    const { message } = await gateway({ limits: budget(10) }).send(hi(64_000));
    expect(message).toContain("It could cost");
    expect(message).not.toContain("max_tokens");
  });

  test("tells a prepaid customer that the credit is used up, whatever the quota counts", async () => {
    const limits = { calls: { algorithm: "fixed_window", per: "month", history: true, rate: 0 } };
    const { weir, send } = gateway({ limits, routes: [{ path: "/dear", cost: 5 }] });
    const usedUp = expect.stringContaining("The credit is used up.");
    expect(await send({})).toMatchObject({
      status: 429,
      detail: usedUp,
      message: usedUp,
      retryAfterMs: null,
    });
    await weir.call("admin/credit", { ...A, limit: "calls", amount: 3, id: "a" });
    expect((await send({}, { path: "/dear" })).message).toMatch(/\(3 of credit left\).* too little/);
  });

  test("has the type error for a client of Anthropic's API", async () => {
    const routes = [{ path: "/gone", respond: "not_found" }];
    const { send, provider } = gateway({ limits: budget("$1"), routes });
    provider.reply = () => Promise.reject(new Error("down"));
    const headers = { "anthropic-version": "2023-06-01" };
    const answers = [
      await send(hi(64_000), { headers }),
      await send([], { headers }),
      await send({}, { headers, path: "/gone" }),
      await send(hi(1), { headers }),
    ];
    expect(answers).toMatchObject([429, 400, 404, 502].map((status) => ({ status, type: "error" })));
    expect((await send(hi(64_000))).type).toContain("quota-exceeded");
  });
});

test("under max_reserved_output, each call in flight can overshoot by its cap less that bound", async () => {
  const { send, endAll, used } = gateway({ limits: budget("$1"), llm: { max_reserved_output: 8192 } });
  const calls = await Promise.all(Array.from({ length: 5 }, () => send(hi(64_000))));
  expect(calls.map(({ status }) => status).sort()).toEqual([200, 200, 200, 200, 429]);
  await endAll(64_000);
  expect(await used()).toBe(6_400_000);
  expect(6_400_000 - 1_000_000).toBeLessThanOrEqual(4 * (64_000 - 8192) * 25);
  expect((await send(hi(1))).status).toBe(429);
});

describe("a call with no reply", () => {
  const NO_REPLY = 14 * 5 + 1024 * 25;

  test.each([
    [504, 128_000, NO_REPLY],
    [520, 128_000, NO_REPLY],
    [524, 128_000, NO_REPLY],
    [524, 100, 13 * 5 + 100 * 25],
    [500, 128_000, 0],
  ])("and the status %i, with a cap of %i, costs %i", async (status, cap, cost) => {
    const { send, provider, used } = gateway({ limits: budget("$5") });
    provider.reply = () => new Response("", { status });
    expect([(await send(hi(cap))).status, await used()]).toEqual([status, cost]);
  });

  test("costs the same after upstream_timeout", async () => {
    const { send, provider, used } = gateway({ limits: budget("$5"), upstream_timeout: "20ms" });
    provider.reply = () => new Promise(() => {});
    expect([(await send(hi(128_000))).status, await used()]).toEqual([504, NO_REPLY]);
  });

  test("costs the same if the client left first", async () => {
    const { send, provider, used } = gateway({ limits: budget("$5") });
    const client = new AbortController();
    provider.reply = () => {
      client.abort();
      throw new Error("reset");
    };
    await send(hi(128_000), { signal: client.signal }).catch(() => {});
    await expect.poll(used).toBe(NO_REPLY);
  });

  test("costs no tokens under any limit if Weir answers 502", async () => {
    const tokens = { strategy: "tokens", algorithm: "fixed_window", per: "year", rate: 1e6 };
    const { weir, send, provider, used } = gateway({ limits: { ...budget("$5"), tokens } });
    provider.reply = () => Promise.reject(new Error("down"));
    expect([(await send(hi(128_000))).status, await used()]).toEqual([502, 0]);
    expect((await weir.check({ ...A, cost: 0 })).limits[2].remaining).toBe(1e6);
  });
});

describe("endpoints", () => {
  test.each([
    "/v1/messages/count_tokens?beta=true",
    "/v1/responses/input_tokens",
    "/v1beta/models/m:countTokens",
    "/model/m/count-tokens",
  ])("%s is free, even without credit", async (path) => {
    const { send, used } = gateway({ limits: budget(0) });
    expect([(await send(hi(100), { path })).status, await used()]).toEqual([200, 0]);
  });

  test("a path that only some origins read as counting is not free", async () => {
    const { send } = gateway({ limits: budget(0) });
    expect((await send(hi(100), { path: "/v1/messages/x%2Fy/..%2Fcount_tokens" })).status).toBe(429);
  });

  test.each(["/v1/batches", "/v1/messages/batches", "/v1beta/models/m:batchGenerateContent"])(
    "%s is refused, unless its route has a flat price",
    async (path) => {
      const limits = { ...budget("$5"), tokens: { strategy: "tokens", rate: 1e6 } };
      const routes = [{ path: "/flat/*", costs: { budget: "$2" } }];
      const { send, provider, used } = gateway({ limits, routes });
      expect(await send(hi(1), { path })).toMatchObject({
        status: 400,
        detail: expect.stringContaining("batch"),
      });
      expect(provider.seen).toEqual([]);
      expect([(await send(hi(1), { path: `/flat${path}` })).status, await used()]).toEqual([200, 2_000_000]);
    },
  );

  test.each([
    ["/model/vendor.m-v1%3A0/converse", "$1.60"],
    ["/model/arn%3Aaws%3Abedrock%3A%3A1%3Aprofile%2Fvendor.m-v1%3A0/converse-stream", "$1.60"],
  ])("Bedrock's %s names its model and cap", async (path, cost) => {
    const llm = { prices: { "*vendor.m-v1:0": PRICES["*"] } };
    const { send } = gateway({ limits: budget("$1"), llm });
    expect((await send({ inferenceConfig: { maxTokens: 64_000 } }, { path })).message).toContain(
      `cost ${cost}`,
    );
  });

  test("a WebSocket gets 426", async () => {
    const { weir } = gateway({ limits: budget("$1") });
    expect(await weir.status("/v1/responses", { headers: { upgrade: "websocket" } })).toBe(426);
  });

  test("ask_for_usage: false leaves the body as it was", async () => {
    const routes = [{ path: "/strict/*", ask_for_usage: "false" }];
    const { send, provider, endAll } = gateway({ limits: budget("$1"), routes });
    const body = hi(1, { stream: true });
    for (const path of ["/strict/completions", "/completions"]) await send(body, { path });
    expect(provider.seen).toEqual([JSON.stringify(body), expect.stringContaining("include_usage")]);
    await endAll();
  });

  test("respond: not_found closes a path in any spelling, and checks only the policies that it names", async () => {
    const { weir, provider } = gateway({
      policies: { door: { guard: true, rate: 1, per: "day" } },
      routes: [
        { path: "/open/*" },
        { path: "/guarded", respond: "not_found", policy: "door" },
        { path: "/*", respond: "not_found" },
      ],
    });
    for (const path of ["/files", "/open/..%2Ffiles", "/files/..%2Fopen/a"])
      expect(await weir.status(path)).toBe(404);
    expect([weir.calls, provider.seen]).toEqual([[], []]);
    expect([await weir.status("/guarded"), await weir.status("/guarded")]).toEqual([404, 429]);
  });
});

test("what a model generated is reserved as a file when it is sent back, unless it is short", async () => {
  const { send } = gateway({ limits: budget(0, { strategy: "input_tokens" }) });
  const estimate = async (body) =>
    Number(/cost ([\d,]+) tokens/.exec((await send(body)).message)[1].replaceAll(",", ""));
  const long = "QUJD".repeat(50_000);
  for (const body of [
    { input: [{ type: "image_generation_call", result: long }] },
    { contents: [{ parts: [{ thoughtSignature: long }] }] },
    { messages: [{ content: [{ image: { source: { bytes: long } } }] }] },
  ])
    expect(Math.floor((await estimate(body)) / 100)).toBe(10);
  expect(await estimate({ contents: [{ parts: [{ thoughtSignature: long.slice(0, 200) }] }] })).toBeLessThan(
    100,
  );
  expect(await estimate({ contents: [{ response: { result: long } }] })).toBeGreaterThan(50_000);
});

test("a reply's header that repeats a secret of upstream_headers is dropped", async () => {
  // biome-ignore lint/suspicious/noTemplateCurlyInString: This is a placeholder of the config.
  const { send, provider } = gateway({ upstream_headers: { authorization: "Bearer ${secret.KEY}" } });
  provider.reply = ({ headers }) =>
    new Response("", {
      headers: [
        ["x-echo", headers.get("authorization")],
        ["location", "https://other.test/?key=sk-made%2Fup%2Bkey"],
        ["set-cookie", "key=sk-made/up+key"],
        ["set-cookie", "theme=dark"],
        ["www-authenticate", "Bearer"],
      ],
    });
  const { headers } = await send({});
  expect([...headers].join()).not.toContain("sk-made");
  expect([headers.getSetCookie(), headers.get("www-authenticate")]).toEqual([["theme=dark"], "Bearer"]);
});

describe("the bodies that an isolate holds", () => {
  /** Starts uploads that have each sent nearly 16 MiB, and have not ended. */
  async function fill(weir, count) {
    const uploads = [];
    for (let index = 0; index < count; index++) {
      const client = new AbortController();
      const isRead = Promise.withResolvers();
      const chunks = [new Uint8Array(16 * MIB - 1)];
      const pull = (controller) =>
        chunks[0] ? controller.enqueue(chunks.pop()) : isRead.resolve(controller);
      const body = new ReadableStream({ pull }, { highWaterMark: 0 });
      const answer = weir.fetch("/", { method: "POST", body, signal: client.signal });
      uploads.push({ client, answer, controller: await isRead.promise });
    }
    return uploads;
  }
  const LONG = hi(1, { system: " ".repeat(2 * MIB) });

  test.each([
    ["its client leaves", ({ client }) => client.abort()],
    ["its upload breaks", ({ controller }) => controller.error(new Error("broken"))],
    ["it is refused", ({ controller }) => controller.close()],
    ["ten minutes pass", () => setTime("2130-12-10T00:10:01Z")],
  ])("are bounded, and one makes room when %s", async (_when, end) => {
    const { weir, send, provider } = gateway({ limits: budget("$50") });
    provider.reply = () => new Response("", { status: 400 });
    setTime("2130-12-10");
    const uploads = await fill(weir, 3);
    expect(await send(LONG)).toMatchObject({ status: 503, error: { code: "unavailable" } });
    expect([(await send(hi(1))).status, provider.seen.length]).toEqual([400, 1]);
    end(uploads[0]);
    await expect.poll(async () => (await send(LONG)).status).toBe(400);
    for (const { controller } of uploads) controller.error(new Error("over"));
    await Promise.all(uploads.map(({ answer }) => answer));
  });

  test("in shadow, a body that finds no room is forwarded whole", async () => {
    const uploads = await fill(gateway({ limits: budget("$50") }).weir, 3);
    const { send, provider } = gateway({ mode: "shadow", limits: budget("$50") });
    provider.reply = () => new Response("");
    expect((await send(LONG)).status).toBe(200);
    expect(provider.seen[0] === JSON.stringify(LONG)).toBe(true);
    for (const { controller } of uploads) controller.error(new Error("over"));
    await Promise.all(uploads.map(({ answer }) => answer));
  });
});

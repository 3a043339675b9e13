/** Token and money budgets, over sockets, in front of stand-ins for the providers. */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { text as textOf } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { brotliCompressSync, constants, createGzip, deflateSync, gzipSync } from "node:zlib";
import Anthropic from "@anthropic-ai/sdk";
import { GoogleGenAI } from "@google/genai";
import OpenAI from "openai";
import { expect, test } from "vitest";
import { chunk, events, REPLIES, SAID, UNCACHED_REPLIES, usageChunk } from "../support/models.js";
import { QUITTER, startOrigin, startWeir } from "../support/system.js";

const PLENTY = 1e9;
const MIB = 2 ** 20;
const SSE = { "content-type": "text/event-stream" };
const QUESTION = { model: "model-a", max_tokens: 1000, messages: [{ role: "user", content: "Hello" }] };
const STREAM = { ...QUESTION, stream: true };
const quota = (strategy, rate = PLENTY, more = {}) => ({
  strategy,
  rate,
  algorithm: "fixed_window",
  per: "year",
  ...more,
});
const LIMITS = {
  input: quota("input_tokens"),
  output: quota("output_tokens"),
  tokens: quota("tokens"),
  budget: quota("spend"),
};
const LLM = { prices: { "model-*": { input: 2.5, cached_input: 0.075, output: 10 } } };
/** Of every reply in REPLIES: 80 × 2.5 + 40 × 0.075 + 30 × 10. */
const REPORTED = { input: 120, output: 30, tokens: 150, budget: 503 };
const NOTHING = { input: 0, output: 0, tokens: 0, budget: 0 };
/** For QUESTION. */
const RESERVED = { input: 14, output: 1000, tokens: 1014, budget: 10_035 };

const answer = (response, text, headers) =>
  response.writeHead(200, {
    ...(/^[[{]/.test(text) ? { "content-type": "application/json" } : SSE),
    ...headers,
  });

/** Weir, keyed by x-user, before a provider that is whatever `provider.reply` is at the time. */
async function start(config, options) {
  const provider = { seen: [], reply: (response) => answer(response, REPLIES.chat).end(REPLIES.chat) };
  const origin = await startOrigin(async (sent, response) => {
    const body = await textOf(sent).catch(() => "");
    provider.seen.push({ url: sent.url, headers: sent.headers, body });
    provider.reply(response, body);
  });
  const base = {
    ...quota("requests"),
    metadata_keys: ["x-user"],
    limits: LIMITS,
    llm: LLM,
    upstream: origin.url,
  };
  const weir = await startWeir({ ...base, ...config }, options);
  const ask = (
    user,
    body = QUESTION,
    { path = "/v1/chat/completions", headers, url = weir.url, ...init } = {},
  ) =>
    fetch(url + path, {
      method: "POST",
      headers: { "x-user": user, ...headers },
      body: body.constructor === Object ? JSON.stringify(body) : body,
      ...init,
    });
  const used = async (user, more) => {
    const { limits } = await weir.call("check", { metadata: { "x-user": user, ...more }, cost: 0 });
    return Object.fromEntries(
      limits.slice(1).map(({ name, limit, remaining }) => [name.split(".")[1], limit - remaining]),
    );
  };
  return { ...weir, provider, ask, used };
}

async function joined(stream, textIn) {
  let text = "";
  for await (const event of await stream) text += textIn(event) ?? "";
  return text;
}

test("the providers' own SDKs get their answers, and are charged what the replies report", async () => {
  const { url, provider, used } = await start();
  const options = (user) => ({ baseURL: url, apiKey: "made-up", defaultHeaders: { "x-user": user } });
  const openai = (user) => new OpenAI(options(user));
  const anthropic = (user) => new Anthropic(options(user)).messages;
  const google = (user) =>
    new GoogleGenAI({ apiKey: "made-up", httpOptions: { baseUrl: url, headers: { "x-user": user } } }).models;
  const [input, contents] = [
    { model: "model-a", input: "Hello" },
    { model: "model-g", contents: "Hello" },
  ];
  const calls = {
    chat: async (user) => (await openai(user).chat.completions.create(QUESTION)).choices[0].message.content,
    "chat stream": (user) =>
      joined(openai(user).chat.completions.create(STREAM), ({ choices }) => choices[0].delta.content),
    responses: async (user) => (await openai(user).responses.create(input)).output_text,
    "responses stream": (user) =>
      joined(openai(user).responses.create({ ...input, stream: true }), ({ delta }) => delta),
    messages: async (user) => (await anthropic(user).create(QUESTION)).content[0].text,
    "messages stream": (user) => anthropic(user).stream(QUESTION).finalText(),
    gemini: async (user) => (await google(user).generateContent(contents)).text,
    "gemini stream": (user) => joined(google(user).generateContentStream(contents), ({ text }) => text),
  };
  for (const [name, call] of Object.entries(calls)) {
    provider.reply = (response) => answer(response, REPLIES[name]).end(REPLIES[name]);
    expect(await call(name), name).toBe(SAID);
    await expect.poll(() => used(name), { message: name }).toEqual(REPORTED);
    expect(provider.seen.at(-1).body.includes("include_usage"), name).toBe(name === "chat stream");
  }
});

test("every API's reply passes unchanged and is charged by the time it ends, compressed or not", async () => {
  const { provider, ask, used } = await start();
  const encodings = { identity: (text) => text, gzip: gzipSync, br: brotliCompressSync };
  for (const [name, text] of Object.entries({ ...REPLIES, ...UNCACHED_REPLIES }))
    for (const [encoding, encode] of Object.entries(encodings)) {
      const body = Buffer.from(encode(text));
      const headers = { "content-encoding": encoding, "content-length": body.length };
      provider.reply = (response) => answer(response, text, headers).end(body);
      const user = `${name} in ${encoding}`;
      expect(await (await ask(user, QUESTION, { headers: { "accept-encoding": "zstd" } })).text(), user).toBe(
        text,
      );
      expect(await used(user), user).toEqual({ ...REPORTED, budget: name in REPLIES ? 503 : 600 });
    }
  expect(provider.seen.at(-1)).toMatchObject({
    body: JSON.stringify(QUESTION),
    headers: { "accept-encoding": "identity" },
  });
});

test("each event arrives before the next is sent, and the usage only if the client asked", async () => {
  const { provider, ask, used } = await start();
  for (const [user, asks, zips] of [
    ["a", false, false],
    ["b", true, false],
    ["c", false, true],
  ]) {
    let out;
    provider.reply = (response) => {
      response.writeHead(200, { ...SSE, ...(zips && { "content-encoding": "gzip" }) }).flushHeaders();
      out = zips ? createGzip({ flush: constants.Z_SYNC_FLUSH }) : response;
      if (zips) out.pipe(response);
      out.write(events([chunk("0")]));
    };
    const sent = JSON.stringify({ ...STREAM, stream_options: { include_usage: asks } });
    const init = zips ? [gzipSync(sent), { headers: { "content-encoding": "gzip" } }] : [sent];
    const body = (await ask(user, ...init)).body.pipeThrough(new TextDecoderStream());
    const reader = body.getReader();
    for (const at of [0, 1, 2]) {
      expect((await reader.read()).value).toBe(events([chunk(String(at))]));
      if (at < 2) out.write(events([chunk(String(at + 1))]));
    }
    out.end(events([usageChunk(), "[DONE]"]));
    reader.releaseLock();
    expect(await textOf(body)).toBe(events(asks ? [usageChunk(), "[DONE]"] : ["[DONE]"]));
    expect(JSON.parse(provider.seen.at(-1).body)).toEqual({
      ...STREAM,
      stream_options: { include_usage: true },
    });
    expect(provider.seen.at(-1).headers).not.toHaveProperty("content-encoding");
    expect(await used(user)).toEqual(REPORTED);
  }
});

test("200 parallel calls on a budget that fits 10 admit 10", async () => {
  const { provider, ask, used } = await start({
    limits: { budget: quota("spend", "$0.105") },
    timeout: "30s",
  });
  const waiting = [];
  const refusals = [];
  provider.reply = (response) => waiting.push(response);
  const calls = Array.from({ length: 200 }, async () => {
    const response = await ask("a");
    const body = await response.json();
    if (response.status === 429) refusals.push(body);
  });
  await expect.poll(() => waiting.length + refusals.length, { timeout: 20_000 }).toBe(200);
  expect(waiting).toHaveLength(10);
  expect(refusals[0].message).toContain("default.budget ($0.00465 of $0.105 left)");
  for (const response of waiting) response.end(REPLIES.chat);
  await Promise.all(calls);
  expect(await used("a")).toEqual({ budget: 10 * REPORTED.budget });
});

test("a call that goes wrong is charged by what is known of it", async () => {
  const routes = [
    { path: "/lenient/*", free_statuses: [504], upstream_timeout: "50ms" },
    { path: "/slow/*", upstream_timeout: "50ms" },
  ];
  const { provider, ask, used } = await start({ routes });
  const said = events([chunk("x".repeat(400))]);
  const estimated = { input: 14, output: 100, tokens: 114, budget: 1035 };
  const cases = {
    error: [(response) => response.writeHead(500).end(REPLIES.chat), 500, NOTHING],
    "no count": [(response) => answer(response, said).end(said), 200, estimated],
    empty: [
      (response) => response.writeHead(204).end(),
      204,
      { input: 14, output: 1, tokens: 14, budget: 35 },
    ],
    unreadable: [
      (response) => answer(response, said, { "content-encoding": "deflate" }).end(deflateSync(said)),
      200,
      RESERVED,
    ],
    "no reply": [(response) => response.destroy(), 502, NOTHING],
    slow: [() => {}, 504, RESERVED],
    lenient: [() => {}, 504, NOTHING],
    stated: [
      (response) => answer(response, "{", { "weir-cost": "3, budget=$0.04" }).end(REPLIES.chat),
      200,
      { ...REPORTED, budget: 40_000 },
    ],
  };
  for (const [user, [reply, status, charged]] of Object.entries(cases)) {
    provider.reply = reply;
    const response = await ask(user, QUESTION, { path: `/${user}/chat` });
    await response.text();
    expect([response.status, await used(user)], user).toEqual([status, charged]);
  }

  provider.reply = (response) =>
    answer(response, said).write(said, () => setTimeout(() => response.destroy(), 30));
  await expect((await ask("cut")).text()).rejects.toThrow();
  expect(await used("cut")).toEqual(estimated);
});

test("a client that leaves is charged a count that follows within two seconds, and then the call is cancelled", async () => {
  const { provider, ask, used, urls } = await start({}, { others: [QUITTER] });
  const leave = async (user, { countAfterMs }) => {
    const client = new AbortController();
    const replying = new Promise((resolve) => {
      provider.reply = (response) =>
        resolve(answer(response, "data")) || response.write(events([chunk("x".repeat(400))]));
    });
    await (await ask(user, QUESTION, { signal: client.signal })).body.getReader().read();
    const response = await replying;
    client.abort();
    // Local workerd notices a closed socket only when it next writes.
    const pings = setInterval(() => response.write(": ping\n\n"), 20);
    if (countAfterMs)
      setTimeout(() => clearInterval(pings) ?? response.end(events([usageChunk()])), countAfterMs);
    return { closed: once(response, "close").finally(() => clearInterval(pings)) };
  };
  const [early, late] = [await leave("early", {}), await leave("late", { countAfterMs: 500 })];

  // This one leaves before the reply has begun.
  const replying = new Promise((resolve) => {
    provider.reply = resolve;
  });
  const gone = ask("before", QUESTION, { url: urls.quitter });
  const response = await replying;
  await fetch(`${urls.quitter}/hang-up`);
  expect(await (await gone).json()).toBe("gone");
  await sleep(300);
  response.end(REPLIES.chat);

  await Promise.all([early.closed, late.closed]);
  await expect.poll(() => used("late")).toEqual(REPORTED);
  await expect.poll(() => used("before")).toEqual(REPORTED);
  await expect.poll(() => used("early")).toMatchObject({ input: 14, output: 100 });
});

test("what cannot be metered is refused with the reason, unsent and uncharged, except in shadow", async () => {
  const overrides = { watched: { mode: "shadow" } };
  const { url, provider, ask, used } = await start({ overrides });
  const faults = [
    ["model=model-a", "not a JSON object"],
    [{ ...QUESTION, background: true }, "background: true"],
    [{ ...QUESTION, model: "other" }, 'The model "other" has no price'],
    [{ messages: [] }, "names no model"],
    ['{"model":"model-a","model":"other"}', "more than once"],
  ];
  for (const [body, reason] of faults) {
    const response = await ask("a", body);
    expect([response.status, (await response.json()).message]).toEqual([
      400,
      expect.stringContaining(reason),
    ]);
  }
  const gemini = "/v1beta/models/model-g:generateContent";
  for (const [init, reason] of [
    [{ path: "/v1beta/models/other%3AgenerateContent" }, '"other" has no price'],
    [{ path: "/ai/run/other/x%2F..%2F..%2Fmodel-a" }, "more than one model"],
    [{ path: `${gemini}?fields=candidates` }, "fields"],
    [{ path: `${gemini}?alt=sse&%24alt=proto` }, "$alt"],
    [{ path: `${gemini}?callback=f` }, "callback"],
    [{ path: gemini, headers: { "x-goog-fieldmask": "candidates" } }, "X-Goog-FieldMask"],
  ])
    expect((await (await ask("a", QUESTION, init)).json()).message, init.path).toContain(reason);
  const upgrade = {
    connection: "upgrade",
    upgrade: "websocket",
    "sec-websocket-version": 13,
    "sec-websocket-key": "AAAAAAAAAAAAAAAAAAAAAA==",
  };
  const [socket] = await once(request(url, { headers: { ...upgrade, "x-user": "a" } }).end(), "response");
  expect(await textOf(socket)).toContain("WebSocket");
  expect(provider.seen).toEqual([]);

  expect(await (await fetch(`${url}/v1/responses/earlier`, { headers: { "x-user": "a" } })).text()).toBe(
    REPLIES.chat,
  );
  expect(await used("a")).toEqual(NOTHING);

  for (const [body] of faults) expect(await (await ask("watched", body)).text()).toBe(REPLIES.chat);
  expect(await used("watched")).toMatchObject({ tokens: 2 * REPORTED.tokens, budget: 0 });
});

test("a request of 16 MiB is read, and a larger one is refused", async () => {
  const { url, provider, ask, used } = await start({ limits: { size: quota("bytes"), input: LIMITS.input } });
  const sized = (bytes) => `${'{"stream":true,"prompt":"'.padEnd(bytes - 2, "x")}"}`;
  provider.reply = (response) => response.end();
  const undeclared = (text) => [new Blob([text]).stream(), { duplex: "half" }];
  await (await ask("a", ...undeclared(sized(16 * MIB)))).text();
  expect(provider.seen[0].body.length).toBeGreaterThan(16 * MIB);
  expect((await used("a")).input).toBe(4 * MIB - 2);

  const declared = request(url, { method: "POST", headers: { "content-length": 16 * MIB + 1 } });
  declared.on("error", () => {}).write("{");
  expect((await once(declared, "response"))[0].statusCode).toBe(413);
  declared.destroy();
  const zipped = await ask("a", gzipSync(sized(17 * MIB)), { headers: { "content-encoding": "gzip" } });
  expect(zipped.status).toBe(413);
});

test("$model keys a limit, a route may set a flat price, and a slot is held to the end", async () => {
  const { provider, ask, used, url } = await start({
    metadata_keys: ["x-user", "$model"],
    limits: { budget: LIMITS.budget, calls: { algorithm: "concurrency", rate: 1 } },
    upstream_headers: { "x-model": `\${model}` },
    routes: [
      { path: "/images/*", costs: { budget: "$0.04" } },
      { path: "/*", cost: 5 },
    ],
  });
  await (await ask("a")).text();
  expect(provider.seen[0].headers["x-model"]).toBe("model-a");
  await (await ask("a", QUESTION, { path: "/v1/models/model-g:generateContent" })).text();
  for (const $model of ["model-a", "model-g"])
    expect(await used("a", { $model })).toEqual({ budget: 503, calls: 0 });

  await (await ask("a", "a form", { path: "/images/edits" })).text();
  expect(await used("a")).toMatchObject({ budget: 40_000 });
  const contested = await fetch(`${url}/images/..%2Fchat`, { method: "POST", body: "a form" });
  expect((await contested.json()).message).toContain("not a JSON object");

  provider.reply = (response) => answer(response, "data").write(": ping\n\n");
  const running = await ask("b");
  expect([running.status, (await ask("b")).status]).toEqual([200, 429]);
  await running.body.cancel();
});

test("the example swaps a customer's key for each provider's, and lets only metered endpoints through", async () => {
  const seen = [];
  const origin = await startOrigin(({ url, headers }, response) => {
    seen.push([url, headers.authorization, headers["x-api-key"]]);
    const reply = url.includes("chat") ? REPLIES.chat : REPLIES.messages;
    answer(response, reply).end(reply);
  });
  const config = readFileSync("examples/llm-proxy/limits.yaml", "utf8").replaceAll(/https:\S+/g, origin.url);
  const bindings = { OPENAI_KEY: "first", ANTHROPIC_KEY: "second" };
  const { url, call } = await startWeir(config, { weir: { bindings } });
  const { secret: apiKey } = await call("admin/keys", { customer: "acme" });
  const openai = new OpenAI({ baseURL: `${url}/openai/v1`, apiKey });
  const anthropic = new Anthropic({ baseURL: `${url}/anthropic`, apiKey });

  await openai.chat.completions.create(QUESTION);
  await anthropic.messages.create({ ...QUESTION, model: "model-b" });
  await expect(openai.images.generate({ model: "model-a", prompt: "A weir" })).rejects.toThrow("404");
  await expect(openai.withOptions({ apiKey: "wk_wrong" }).chat.completions.create(QUESTION)).rejects.toThrow(
    "401",
  );
  await call("admin/terms", { customer: "acme", terms: { limits: { budget: { rate: "$0.01" } } } });
  await expect(openai.chat.completions.create(QUESTION)).rejects.toThrow(
    "default.budget ($0.008748 of $0.01 left)",
  );
  await call("admin/terms", { customer: "acme", terms: { limits: { budget: { rate: "$30" } } } });
  await call("admin/credit", { customer: "acme", limit: "budget", amount: "$0.50", id: "first" });
  expect((await call("admin/usage", { customer: "acme" })).limits).toMatchObject([
    { credit: 500_000, periods: [{ used: 1252, limit: 30_000_000 }] },
  ]);
  expect(seen).toEqual([
    ["/v1/chat/completions", "Bearer first", undefined],
    ["/v1/messages", undefined, "second"],
  ]);
});

test("a reservation is cut to a limit's capacity, and settled from there", async () => {
  const { provider, ask, used, call } = await start({ limits: { tokens: quota("tokens", 500) } });
  const replying = new Promise((resolve) => {
    provider.reply = resolve;
  });
  const asked = ask("a");
  const response = await replying;
  expect([await used("a"), (await ask("a")).status]).toEqual([{ tokens: 500 }, 429]);
  response.end(REPLIES.chat);
  await (await asked).text();
  expect(await used("a")).toEqual({ tokens: 150 });
  expect(await call("check", { key: "b", costs: { tokens: 501 }, hold: true })).toMatchObject({
    reason: "too_costly",
  });
});

test("a reservation reaches no threshold, and what it is settled to does", async () => {
  const alerts = [];
  const receiver = await startOrigin(async (sent, response) => {
    alerts.push(JSON.parse(await textOf(sent)).data);
    response.end();
  });
  const { provider, ask } = await start(
    {
      limits: { budget: quota("spend", "$0.0125", { history: true, alerts: [4, 8, 80] }) },
      webhook: { url: receiver.url, secret: "HOOK" },
    },
    { weir: { bindings: { HOOK: `whsec_${btoa("a secret of twenty-four bytes")}` } } },
  );
  await (await ask("a")).text();
  const replying = new Promise((resolve) => {
    provider.reply = resolve;
  });
  const asked = ask("a");
  const response = await replying;
  await expect.poll(() => alerts, { timeout: 5000 }).toMatchObject([{ percent: 4, used: 503 }]);
  await sleep(300);
  expect(alerts).toHaveLength(1);
  response.end(REPLIES.chat);
  await (await asked).text();
  await expect.poll(() => alerts.slice(1), { timeout: 5000 }).toMatchObject([{ percent: 8, used: 1006 }]);
});

test("a compressed reply from a service binding is read", async () => {
  const script = `export default {
    fetch: (request) => new Response(${JSON.stringify(REPLIES.chat)}, { headers: { "content-encoding": request.headers.get("x-user") } }),
  };`;
  const { ask, used } = await start(
    { upstream: "API" },
    { weir: { serviceBindings: { API: "api" } }, others: [{ name: "api", script }] },
  );
  for (const encoding of ["gzip", "br"])
    expect([await (await ask(encoding)).text(), await used(encoding)]).toEqual([REPLIES.chat, REPORTED]);
});

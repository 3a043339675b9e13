/** The language-model example, as a coding agent uses it through real SDKs. The provider is a server on loopback. */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { text as textOf } from "node:stream/consumers";
import { createAnthropic } from "@ai-sdk/anthropic";
import { createOpenAI } from "@ai-sdk/openai";
import Anthropic from "@anthropic-ai/sdk";
import { GoogleGenAI } from "@google/genai";
import { generateText } from "ai";
import OpenAI from "openai";
import { expect, test } from "vitest";
import WebSocket from "ws";
import { events, messageStart, textDelta } from "../support/models.js";
import { startOrigin, startWeir, statusOf } from "../support/system.js";

const CAP = 128_000;
const SMALL = { fresh: 100, cached: 0, output: 20 };
/** The example has no route for Gemini, so the tests add one. */
const GEMINI_ROUTE = '  - { <<: *openai, path: "/openai/v1/models/*:generateContent" }\n';

/** A prompt that Weir estimates at about this many tokens. */
const promptOf = (tokens) => "a b ".repeat(tokens);
const asUser = (content) => [{ role: "user", content }];

/** The reply of the API at `path`, for `fresh` input tokens, `cached` ones and `output`. An array is a stream. */
function replyTo(path, { stream }, { fresh, cached, output }) {
  const input = fresh + cached;
  if (/count_tokens|input_tokens/.test(path)) return { input_tokens: input };
  if (path.includes(":generateContent"))
    return {
      usageMetadata: {
        promptTokenCount: input,
        cachedContentTokenCount: cached,
        candidatesTokenCount: output,
      },
    };
  if (path.includes("/models")) return { id: "model-a", data: [{ id: "model-a" }] };
  if (path.includes("/chat/")) {
    const details = { cached_tokens: cached };
    const usage = { prompt_tokens: input, prompt_tokens_details: details, completion_tokens: output };
    return { choices: [], usage };
  }
  if (path.includes("/responses")) {
    const usage = {
      input_tokens: input,
      input_tokens_details: { cached_tokens: cached },
      output_tokens: output,
    };
    return {
      id: "r",
      object: path.endsWith("compact") ? "response.compaction" : "response",
      output: [],
      usage,
    };
  }
  const usage = { input_tokens: fresh, cache_read_input_tokens: cached, output_tokens: output };
  if (!stream) return { ...messageStart.message, stop_reason: "end_turn", usage };
  return [
    { ...messageStart, message: { ...messageStart.message, usage: { ...usage, output_tokens: 1 } } },
    { type: "content_block_start", index: 0, content_block: { type: "text", text: "" } },
    textDelta("Done"),
    { type: "message_delta", delta: { stop_reason: "end_turn" }, usage: { output_tokens: output } },
    { type: "message_stop" },
  ];
}

/** Starts the example. The provider reports what `usageOf` gives for each call, which it numbers from 1. */
async function startExample(usageOf = () => SMALL) {
  const seen = [];
  const provider = await startOrigin(async (sent, response) => {
    const body = await textOf(sent);
    const usage = await usageOf(seen.push({ path: sent.url, body }));
    const reply = replyTo(sent.url, JSON.parse(body || "{}"), usage);
    const isStream = Array.isArray(reply);
    response.setHeader("content-type", isStream ? "text/event-stream" : "application/json");
    response.end(isStream ? events(reply) : JSON.stringify(reply));
  });
  const config = readFileSync("examples/llm-proxy/limits.yaml", "utf8")
    .replaceAll(/https:\S+/g, provider.url)
    .replace("\nroutes:\n", `$&${GEMINI_ROUTE}`);
  const bindings = { OPENAI_KEY: "first", ANTHROPIC_KEY: "second" };
  const { url, call } = await startWeir(config, { weir: { bindings } });
  const { secret: apiKey } = await call("admin/keys", { customer: "acme" });
  // No SDK retries, so a refusal fails the test.
  return {
    url,
    apiKey,
    seen,
    call,
    openai: new OpenAI({ baseURL: `${url}/openai/v1`, apiKey, maxRetries: 0 }),
    anthropic: new Anthropic({ baseURL: `${url}/anthropic`, apiKey, maxRetries: 0 }),
    google: new GoogleGenAI({ apiKey, httpOptions: { baseUrl: `${url}/openai` } }),
    vercelOpenai: createOpenAI({ baseURL: `${url}/openai/v1`, apiKey })("model-a"),
    vercelAnthropic: createAnthropic({ baseURL: `${url}/anthropic/v1`, apiKey })("model-b"),
    setLimits: (limits) => call("admin/terms", { customer: "acme", terms: { limits } }),
    spent: async () => (await call("admin/usage", { customer: "acme" })).limits[0].periods[0]?.used ?? 0,
  };
}

const askOpenai = ({ openai }, prompt) =>
  openai.chat.completions.create({ model: "model-a", max_tokens: CAP, messages: asUser(prompt) });
const askAnthropic = ({ anthropic }, prompt) =>
  anthropic.beta.messages
    .stream({ model: "model-b", max_tokens: CAP, messages: asUser(prompt) })
    .finalMessage();
const askVercel = (model, prompt) => generateText({ model, prompt, maxOutputTokens: CAP, maxRetries: 0 });

/** The provider's bill in millionths of a dollar, at the example's prices. */
const billForA = ({ fresh, cached, output }) => fresh * 2.5 + cached * 1.25 + output * 10;
const billForB = ({ fresh, cached, output }) => fresh * 3 + (cached * 3) / 10 + output * 15;

/** Holds each of eight calls at the provider until the test releases it. */
function eightHeld(usageOf) {
  const allArrived = Promise.withResolvers();
  const releases = [];
  const hold = (number) =>
    new Promise((resolve) => {
      if (releases.push(() => resolve(usageOf(number))) === 8) allArrived.resolve(releases);
    });
  return { hold, allArrived: allArrived.promise };
}

test.each([
  ["OpenAI's chat", askOpenai, billForA],
  [
    "OpenAI's Responses",
    ({ openai }, input) => openai.responses.create({ model: "model-a", max_output_tokens: CAP, input }),
    billForA,
  ],
  ["Anthropic's stream", askAnthropic, billForB],
  [
    "Gemini",
    ({ google }, contents) =>
      google.models.generateContent({ model: "model-a", contents, config: { maxOutputTokens: CAP } }),
    billForA,
  ],
  ["Vercel's SDK for OpenAI", ({ vercelOpenai }, prompt) => askVercel(vercelOpenai, prompt), billForA],
  [
    "Vercel's SDK for Anthropic",
    ({ vercelAnthropic }, prompt) => askVercel(vercelAnthropic, prompt),
    billForB,
  ],
])(
  "%s: eight calls at once with a cap of 128,000 pass, and each costs its bill",
  async (_name, ask, bill) => {
    // The last four write more than they reserved.
    const usageOf = (number) => ({ fresh: 1000 * number, cached: 20_000, output: 2000 * number });
    const { hold, allArrived } = eightHeld(usageOf);
    const example = await startExample(hold);
    const calls = new Set(Array.from({ length: 8 }, () => ask(example, promptOf(25_000))));
    const releases = await Promise.race([allArrived, ...calls]);
    for (const { body } of example.seen) expect(body).toContain(`:${CAP}`);

    // Each call in flight holds the same reservation, so one call's charge shows in the total as it ends.
    const reserved = (await example.spent()) / 8;
    expect(reserved).toBeLessThan(bill({ fresh: 26_000, cached: 0, output: 8192 }));
    for (const each of calls) each.then(() => calls.delete(each));
    let billed = 0;
    for (const [index, release] of releases.entries()) {
      release();
      await Promise.race(calls);
      billed += bill(usageOf(index + 1));
      expect(await example.spent()).toBe(billed + (7 - index) * reserved);
    }
  },
);

test("eight calls that write their whole cap end $14.38 over the budget, as the example says", async () => {
  const { hold, allArrived } = eightHeld(() => ({ fresh: 20, cached: 0, output: CAP }));
  const example = await startExample(hold);
  const budget = 8 * billForB({ fresh: 30, cached: 0, output: 8192 });
  await example.setLimits({ budget: { rate: budget } });
  allArrived.then((releases) => releases.map((release) => release()));
  await Promise.all(Array.from({ length: 8 }, () => askAnthropic(example, "Hello")));
  expect(((await example.spent()) - budget) / 1e6).toBeCloseTo(14.38, 2);
  await expect(askAnthropic(example, "Hello")).rejects.toThrow("default.budget");
});

test.each([
  ["OpenAI", askOpenai, billForA],
  ["Anthropic", askAnthropic, billForB],
])("%s: mostly cached turns pass, and do not use up the limit per minute", async (_name, ask, bill) => {
  const first = { fresh: 150_000, cached: 0, output: 500 };
  const later = { fresh: 1000, cached: 150_000, output: 500 };
  const example = await startExample((number) => (number === 1 ? first : later));
  for (let turn = 0; turn < 3; turn++) await ask(example, promptOf(151_000));
  const { limits } = await example.call("check", { customer: "acme", cost: 0 });
  const { limit, remaining } = limits.find(({ name }) => name.endsWith("tokens"));
  expect(limit - remaining).toBeLessThanOrEqual(150_500 + 2 * 1500);
  expect(await example.spent()).toBe(bill(first) + 2 * bill(later));
});

test("a call that the limit per minute is short for waits, and is not refused", async () => {
  // The first call leaves nothing, and the second one's 8,192 tokens take a second to refill.
  const example = await startExample(() => ({ fresh: 500_000, cached: 0, output: 0 }));
  await askOpenai(example, "Hello");
  await askOpenai(example, "Hello");
  expect(example.seen).toHaveLength(2);
});

test("counting tokens and listing models are free even on a spent budget, and compacting is charged", async () => {
  const { openai, anthropic, seen, spent, setLimits } = await startExample();
  await openai.responses.compact({ model: "model-a", input: "Hello" });
  expect(await spent()).toBe(billForA(SMALL));
  await setLimits({ budget: { rate: billForA(SMALL) } });

  const prompt = promptOf(100_000);
  await openai.responses.inputTokens.count({ model: "model-a", input: prompt });
  await anthropic.beta.messages.countTokens({ model: "model-b", messages: asUser(prompt) });
  for (const { models } of [openai, anthropic]) {
    expect((await models.list()).data).toEqual([{ id: "model-a" }]);
    await models.retrieve("model-a");
  }
  expect(await spent()).toBe(billForA(SMALL));
  expect(seen).toHaveLength(7);
});

test("other endpoints get 404, a WebSocket gets 426, and neither reaches the provider", async () => {
  const { url, apiKey, openai, anthropic, seen } = await startExample();
  for (const closed of [
    () => openai.files.list(),
    () => openai.chat.completions.list(),
    () => openai.responses.retrieve("r"),
    () => openai.models.delete("model-a"),
    () => openai.models.retrieve("../files"),
    () => anthropic.messages.batches.create({ requests: [] }),
  ])
    await expect(closed(), String(closed)).rejects.toMatchObject({ status: 404 });
  expect(await statusOf(`${url}/openai/v1/models`)).toBe(401);

  const headers = { authorization: `Bearer ${apiKey}` };
  const socket = new WebSocket(`${url}/openai/v1/responses`, { headers });
  expect((await once(socket, "error"))[0].message).toContain("426");
  await statusOf(`${url}/openai/v1/responses`, { headers });
  expect(seen).toEqual([]);
});

test.each(["vercelAnthropic", "vercelOpenai"])("%s shows why a call was refused", async (model) => {
  const example = await startExample();
  await example.setLimits({ budget: { rate: "$0.05" } });
  await expect(askVercel(example[model], "Hello")).rejects.toThrow(
    /default\.budget \(\$0\.05 of \$0\.05 left\).*could cost \$0\.\d+.*max_tokens/,
  );
  expect(example.seen).toEqual([]);
});

/** The fields of each provider's usage, and what they cost under each field of a price. */
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { configView } from "../../src/config/view.ts";
import { millionthsFor, priced, priceOf } from "../../src/llm/price.ts";
import { chunk, events, textDelta, usageChunk, usageIn } from "../support/models.js";

const pricesIn = (prices) => loadConfig({ rate: 1, llm: { prices } }).llm.prices;
const chat = (more) => ({ prompt_tokens: 100, completion_tokens: 20, ...more });
const messages = (more) => ({ input_tokens: 100, output_tokens: 20, ...more });
const start = (usage) => ({ type: "message_start", message: { usage } });
const delta = (usage) => ({ type: "message_delta", usage });
const modalities = (counts) =>
  Object.entries(counts).map(([modality, tokenCount]) => ({ tokenCount, modality }));
const SEARCH = { type: "web_search_call", action: { type: "search" } };

describe("usage", () => {
  const inJson = (document) => [document];
  /** Each row has a reply in JSON, its counts beside 100 in and 20 out, and how a stream wraps the same reply. */
  test.each([
    ["reasoning that is only in the total", { usage: chat({ total_tokens: 354 }) }, { output: 254 }, inJson],
    ["a total that is too low", { usage: chat({ total_tokens: 5 }) }, {}, inJson],
    ["Mistral's cache", { usage: chat({ num_cached_tokens: 30 }) }, { cached: 30 }, inJson],
    ["Moonshot's cache", { usage: chat({ cached_tokens: 30 }) }, { cached: 30 }, inJson],
    ["a key that resembles usage", { usage: chat(), usase: chat({ prompt_tokens: 1 }) }, {}, inJson],
    [
      "OpenAI's cache writes and images",
      {
        usage: chat({
          prompt_tokens_details: { cache_write_tokens: 30 },
          completion_tokens_details: { image_tokens: 5 },
        }),
      },
      { cacheWritten: 30, imageOutput: 5 },
      inJson,
    ],
    [
      "the details of Responses",
      {
        usage: messages({
          input_tokens_details: { cache_write_tokens: 30, audio_tokens: 10 },
          output_tokens_details: { audio_tokens: 5, image_tokens: 6 },
        }),
      },
      { cacheWritten: 30, audioInput: 10, audioOutput: 5, imageOutput: 6 },
      (response) => [{ type: "response.completed", response }],
    ],
    [
      "Moonshot's cache, which it names twice",
      { usage: chat({ cached_tokens: 30, prompt_tokens_details: { cached_tokens: 30 } }) },
      { cached: 30 },
      inJson,
    ],
    [
      "OpenAI's audio and tier",
      {
        service_tier: "flex",
        usage: chat({
          prompt_tokens_details: { audio_tokens: 80, cached_tokens: 50 },
          completion_tokens_details: { audio_tokens: 5 },
        }),
      },
      { audioInput: 80, cached: 50, cachedAudioInput: 30, audioOutput: 5, tier: "flex" },
      inJson,
    ],
    [
      "OpenAI's searches",
      { output: [SEARCH, { type: "message" }, SEARCH], service_tier: "priority", usage: messages() },
      { searches: 2, tier: "priority" },
      (response) => [
        { type: "response.created", response: { output: [], service_tier: "auto", error: null } },
        { type: "response.output_item.done", item: SEARCH },
        { type: "response.completed", response },
      ],
    ],
    [
      "Anthropic's long cache, searches and tier",
      {
        usage: messages({
          cache_creation_input_tokens: 50,
          cache_creation: { ephemeral_1h_input_tokens: 30 },
          server_tool_use: { web_search_requests: 3 },
          service_tier: "standard",
        }),
      },
      { input: 150, cacheWritten: 50, cacheWritten1h: 30, searches: 3, tier: "standard" },
      ({ usage: { server_tool_use, ...usage } }) => [
        start({ ...usage, output_tokens: 1 }),
        delta({ output_tokens: 20, server_tool_use }),
      ],
    ],
    [
      "Anthropic's iterations",
      {
        usage: messages({
          iterations: [
            { type: "compaction", input_tokens: 5000, cache_read_input_tokens: 40, output_tokens: 300 },
            messages({ model: "b" }),
          ],
        }),
      },
      {
        input: 5140,
        cached: 40,
        output: 320,
        iterations: [
          { input: 5040, cached: 40, output: 300 },
          { input: 100, output: 20, model: "b" },
        ],
      },
      ({ usage }) => [start(messages({ output_tokens: 1 })), delta(usage), delta(usage)],
    ],
    [
      "Kimi's two families of names",
      { usage: chat(messages({ input_tokens: 70, cache_read_input_tokens: 30, cached_tokens: 30 })) },
      { cached: 30 },
      ({ usage }) => [
        start({ ...usage, completion_tokens: 0, output_tokens: 0 }),
        delta({ output_tokens: 20 }),
      ],
    ],
    [
      "Gemini's modalities",
      {
        usageMetadata: {
          promptTokenCount: 100,
          cachedContentTokenCount: 40,
          candidatesTokenCount: 20,
          promptTokensDetails: modalities({ TEXT: 40, AUDIO: 60 }),
          cacheTokensDetails: modalities({ AUDIO: 30, TEXT: 10 }),
          candidatesTokensDetails: modalities({ IMAGE: 15 }),
        },
      },
      { cached: 40, audioInput: 60, cachedAudioInput: 30, imageOutput: 15 },
      (last) => [{ usageMetadata: { candidatesTokensDetails: modalities({ AUDIO: 2 }) } }, last, last],
    ],
    [
      "Gemini's Interactions",
      {
        usage: {
          total_input_tokens: 90,
          total_tool_use_tokens: 10,
          total_cached_tokens: 30,
          total_output_tokens: 5,
          total_thought_tokens: 15,
          total_tokens: 120,
          input_tokens_by_modality: [{ modality: "audio", tokens: 8 }],
        },
      },
      { cached: 30, audioInput: 8 },
      (interaction) => [{ event_type: "interaction.completed", interaction }],
    ],
    ["OpenRouter's cost", { usage: chat({ cost: 0.000123 }) }, { reportedMillionths: 123 }, inJson],
    ["xAI's cost", { usage: chat({ cost_in_usd_ticks: 1230001 }) }, { reportedMillionths: 124 }, inJson],
    [
      "Bedrock's Converse",
      { usage: { inputTokens: 60, cacheReadInputTokens: 30, cacheWriteInputTokens: 10, outputTokens: 20 } },
      { cached: 30, cacheWritten: 10 },
      inJson,
    ],
    [
      "Cohere's billed units",
      { usage: { billed_units: messages(), tokens: { input_tokens: 900, output_tokens: 90 } } },
      {},
      (delta) => [{ type: "message-end", delta }],
    ],
  ])("with %s is read in JSON and in a stream", (_name, reply, counts, streamed) => {
    const expected = { input: 100, output: 20, isEstimate: false, ...counts };
    for (const text of [JSON.stringify(reply), events(streamed(reply))])
      for (const chunkBytes of [1, 4096]) expect(usageIn(text, { chunkBytes })).toEqual(expected);
  });

  const overloaded = { type: "error", error: { type: "overloaded_error", message: "Overloaded" } };
  test.each([
    events([overloaded]),
    events([{ error: { message: "Busy", code: 502 } }, "[DONE]"]),
    events([
      { type: "response.created" },
      { type: "response.failed", response: { error: { message: "No" } } },
    ]),
    '[{"error":{"message":"Busy"}}]',
    '{"error":"no such model"}\n',
  ])("of a reply that is only an error is nothing: %j", (text) => {
    expect(usageIn(text)).toEqual({ input: 0, output: 0, isEstimate: false });
  });

  test.each([
    ["an error after text", events([chunk("x".repeat(40)), overloaded]), { input: 7, output: 10 }],
    ["an error after a count", events([start(messages({ output_tokens: 1 })), overloaded]), { input: 100 }],
    ["no error", '{"error":null,"data":[{"error":{"message":"a"}}]}', { input: 7 }],
  ])("of a reply with %s is charged", (_name, text, counts) => {
    expect(usageIn(text)).toMatchObject(counts);
  });

  test("of a stream that is stopped early keeps the cached count that it began with", () => {
    const usage = { input_tokens: 5, cache_read_input_tokens: 90_000, output_tokens: 1 };
    const text = events([start(usage), textDelta("x".repeat(40))]);
    expect(usageIn(text, { isComplete: false })).toEqual({
      input: 90_005,
      cached: 90_000,
      output: 11,
      isEstimate: true,
    });
  });

  test.each([
    chat({ total_tokens: 1e18 }),
    chat({ num_cached_tokens: "many" }),
    chat({ prompt_tokens_details: { audio_tokens: 101 } }),
    chat({ completion_tokens_details: { audio_tokens: [1] } }),
    messages({ server_tool_use: { web_search_requests: -1 } }),
    messages({ iterations: [messages({ input_tokens: 0.5 })] }),
    messages({ iterations: Array(1001).fill(messages()) }),
  ])("with an absurd part is an estimate (%#)", (usage) => {
    expect(usageIn(JSON.stringify({ usage }))).toEqual({ input: 100, output: 20, isEstimate: true });
  });

  test("of any values in the known fields has a cost that a limit can take", () => {
    const value = fc.oneof({ arbitrary: fc.nat(200), weight: 8 }, fc.double(), fc.jsonValue({ maxDepth: 1 }));
    const some = (names, more) =>
      fc.record({ ...Object.fromEntries(names.map((name) => [name, value])), ...more }, { requiredKeys: [] });
    const run = ["input_tokens", "output_tokens", "cache_read_input_tokens", "cache_creation_input_tokens"];
    const details = some([
      "cached_tokens",
      "audio_tokens",
      "cache_write_tokens",
      "ephemeral_1h_input_tokens",
    ]);
    const usage = some(
      [...run, "prompt_tokens", "completion_tokens", "total_tokens", "cost", "service_tier"],
      {
        prompt_tokens_details: details,
        completion_tokens_details: details,
        cache_creation: details,
        iterations: fc.oneof(
          value,
          fc.array(some([...run, "model"], { cache_creation: details }), { maxLength: 2 }),
        ),
      },
    );
    const prices = pricesIn({
      "*": { input: 9, cached_input: 0, audio_input: 0, output: 9, reported: true },
    });
    const isChargeable = (usages, isComplete) => {
      const read = usageIn(events(usages.map((each) => usageChunk(each))), { isComplete });
      const { millionths, input, output, cached = 0 } = priced(read, prices[0], prices);
      return [millionths, input - cached, output].every((count) => Number.isSafeInteger(count) && count >= 0);
    };
    fc.assert(fc.property(fc.array(usage, { maxLength: 3 }), fc.boolean(), isChargeable), {
      seed: 1,
      numRuns: 300,
    });
  });
});

describe("a price", () => {
  const cost = (price, usage, others) => {
    const prices = pricesIn({ a: { input: 1, output: 10, ...price }, ...others });
    return priced({ input: 100, output: 20, isEstimate: false, ...usage }, priceOf("a", prices), prices);
  };
  const audio = { cached: 40, audioInput: 60, cachedAudioInput: 30 };
  const written = { cacheWritten: 50, cacheWritten1h: 30 };
  const above = { tokens: 100, input: 2 };

  test.each([
    [{}, { ...audio, audioOutput: 5, imageOutput: 5, searches: 3, tier: "flex", reportedMillionths: 9 }, 300],
    [{ cached_input: 0.5 }, audio, 280],
    [{ audio_input: 4 }, audio, 480],
    [{ cached_input: 0.5, audio_input: 4, cached_audio_input: 2 }, audio, 30 + 5 + 120 + 60 + 200],
    [{ cache_write: 2 }, written, 350],
    [{ cache_write: 2, cache_write_1h: 3 }, written, 380],
    [{ audio_output: 20, image_output: 100 }, { audioOutput: 5, imageOutput: 10 }, 100 + 50 + 100 + 1000],
    [{ search: 10, tiers: { flex: 0.5 } }, { searches: 3, tier: "flex" }, 30_150],
    [{ tiers: { flex: 0.5 } }, { tier: "constructor" }, 300],
    [{ above }, {}, 300],
    [{ above }, { input: 101, cached: 50 }, 402],
    [{ above, cached_input: 0 }, { input: 101, cached: 50 }, 302],
    [{ reported: true }, { reportedMillionths: 0 }, 0],
  ])("with %j makes %j cost %i", (price, usage, millionths) => {
    expect(cost(price, usage)).toMatchObject({ millionths, isEstimate: false });
  });

  test("reserves a long prompt at the price above", () => {
    const [price] = pricesIn({ a: { input: 1, output: 10, above: { ...above, output: 20 } } });
    expect([100, 101].map((input) => millionthsFor({ input, output: 1 }, price))).toEqual([110, 222]);
  });

  test("is that of each iteration's model and size", () => {
    const iterations = [undefined, "b", "unpriced"].map((model) => ({ model, input: 100, output: 0 }));
    const usage = { input: 300, output: 0, searches: 1, iterations };
    expect(cost({ above, search: 1 }, usage, { b: { input: 7, output: 7 } }).millionths).toBe(1900);
  });

  test.each([-1, 1e9, "0.5", true, null])("serves as an estimate if the reported cost is %j", (reported) => {
    const usage = usageIn(JSON.stringify({ usage: chat({ cost: reported }) }));
    expect(cost({ reported: true }, usage)).toMatchObject({ millionths: 300, isEstimate: true });
    expect(cost({}, usage)).toMatchObject({ millionths: 300, isEstimate: false });
  });

  test("of models/NAME is that of NAME, unless a pattern has the prefix", () => {
    const patterns = ["*", "name", "long-name*", "models/l*"];
    const prices = pricesIn(Object.fromEntries(patterns.map((each) => [each, { input: 1, output: 1 }])));
    const found = ["models/name", "models/long-name", "models/z"].map(
      (model) => priceOf(model, prices).pattern,
    );
    expect(found).toEqual(["name", "models/l*", "*"]);
  });

  test.each([
    [{ above: { tokens: 5 } }, "needs a price"],
    [{ above: { input: 5 } }, "tokens"],
    [{ tiers: { flex: -1 } }, "at least 0"],
  ])("with %j is refused", (price, words) => {
    expect(() => cost(price)).toThrow(words);
  });

  test("is shown to an operator with its defaults", () => {
    const a = { input: 1, output: 10, above, tiers: { flex: 0.5 } };
    expect(configView(loadConfig({ rate: 1, llm: { prices: { a } } })).llm.prices).toMatchObject([
      { cachedInput: 1, audioOutput: 10, search: 0, above: { cacheWrite1h: 2 }, tiers: { flex: 0.5 } },
    ]);
  });
});

import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { explain } from "../../src/cli/explain.ts";
import { examineConfig, loadConfig } from "../../src/config/load.ts";
import { warningsOf } from "../../src/config/warnings/index.ts";
import { Refusals } from "../../src/limiter/refusals.ts";
import { modelInPath } from "../../src/llm/endpoint.ts";
import { millionthsFor, priceOf } from "../../src/llm/price.ts";
import { ReplyMeter } from "../../src/llm/reply.ts";
import { edited, readRequest } from "../../src/llm/request.ts";
import { Key, never } from "../support/key.js";
import {
  chunk,
  events,
  messageStart,
  REPLIES,
  textDelta,
  UNCACHED_REPLIES,
  usageChunk,
} from "../support/models.js";

const ESTIMATED_INPUT = 7;
const bytesOf = (text) => new TextEncoder().encode(text);
const read = (body) => readRequest(bytesOf(typeof body === "string" ? body : JSON.stringify(body)));

/** Each chunk is spoiled once it has been passed on, as the gateway's one buffer is. */
function meter(chunks, { hides = false, isWhole = true } = {}) {
  const reply = new ReplyMeter(hides);
  const passed = chunks.map((each) => {
    const lent = Uint8Array.from(each);
    const copy = Buffer.concat(reply.push(lent));
    lent.fill(0);
    return copy;
  });
  const text = Buffer.concat([...passed, ...reply.end()]).toString("latin1");
  return { passed: text, ...reply.usage(ESTIMATED_INPUT, isWhole) };
}

function* splits(text) {
  const bytes = bytesOf(text);
  for (let at = 0; at < bytes.length; at++) yield [bytes.subarray(0, at), bytes.subarray(at)];
  yield Array.from(bytes, (byte) => [byte]);
}

const latin1 = (text) => Buffer.from(text).toString("latin1");

describe("a reply", () => {
  test.each(Object.entries({ ...REPLIES, ...UNCACHED_REPLIES }))(
    "%s is read wherever it is split",
    (name, text) => {
      const cached = name in REPLIES ? 40 : undefined;
      const expected = {
        passed: latin1(text),
        input: 120,
        output: 30,
        cached,
        isEstimate: false,
      };
      for (const chunks of splits(text)) expect(meter(chunks)).toEqual(expected);
    },
  );

  test.each(["\n", "\r\n", "\r"])(
    "loses only the event that Weir asked for, with %j for a line break",
    (newline) => {
      const filtered = { choices: [], prompt_filter_results: [], usage: null };
      const both = chunk("a", { usage: { prompt_tokens: 1 } });
      const stream = (...last) =>
        `: hello${newline}${events([filtered, both, ...last, "[DONE]"], newline)}data: {"cut`;
      for (const chunks of splits(stream(usageChunk())))
        expect(meter(chunks, { hides: true })).toMatchObject({ passed: stream(), input: 120, output: 30 });
    },
  );

  test("is held back for no longer than an event, and no comment or long event is", () => {
    const reply = new ReplyMeter(true);
    for (const text of [events([chunk("a")]), ": ping\n", `data: {"a":"${"x".repeat(20_000)}`, "x"])
      expect(Buffer.concat(reply.push(bytesOf(text))).toString()).toBe(text);
  });

  const words = "x".repeat(400);
  const zero = { prompt_tokens: 0, completion_tokens: 0 };
  test.each([
    ["no count", events([chunk(words), "[DONE]"]), true, [7, 100]],
    ["a cut before the count", events([chunk(words)]), false, [7, 100]],
    ["a cut inside the text", `{"choices":[{"message":{"content":"${words}`, false, [7, 100]],
    [
      "a cut inside the count",
      `${events([chunk(words)])}data: {"usage":{"prompt_tokens":0,"completion_tokens":0`,
      true,
      [7, 100],
    ],
    ["only Anthropic's first count", events([messageStart, textDelta(words)]), true, [120, 101]],
    ["zeros so far", events([chunk(words, { usage: zero })]), false, [7, 100]],
    ["text after a count of no output", events([usageChunk(zero), chunk(words)]), true, [7, 100]],
    [
      "text that is given twice",
      events([
        { type: "response.output_text.delta", delta: words },
        { type: "response.output_text.done", text: words },
      ]),
      false,
      [7, 100],
    ],
    [
      "a negative count",
      events([chunk(words), usageChunk({ prompt_tokens: 0, completion_tokens: -5 })]),
      true,
      [7, 100],
    ],
    [
      "an absurd count",
      events([chunk(words), usageChunk({ prompt_tokens: 1e18, completion_tokens: 30 })]),
      true,
      [7, 30],
    ],
    ["no JSON", "<html>Hello</html>", true, [7, 0]],
  ])("with %s is estimated", (_name, text, isWhole, [input, output]) => {
    expect(meter([bytesOf(text)], { isWhole })).toMatchObject({
      passed: text,
      input,
      output,
      isEstimate: true,
    });
  });

  test.each([
    ["a real zero", events([chunk(words), usageChunk(zero)]), { input: 0, output: 0 }],
    [
      "an embedding's",
      '{"data":[{"embedding":[0.5,-1e-3]}],"usage":{"prompt_tokens":9}}',
      { input: 9, output: 0 },
    ],
    ["one after a broken event", events(['{"choices":[{"delta":', usageChunk()]), { input: 120, output: 30 }],
    ["one after a broken line", '{"a":"b\n{"eval_count":3,"prompt_eval_count":4}', { input: 4, output: 3 }],
    [
      "one over several lines",
      'data:{"usage":\ndata: {"input_tokens":4,"output_tokens":3}}\n\n',
      { input: 4, output: 3 },
    ],
    [
      "one written to the cache",
      '{"usage":{"input_tokens":4,"cache_creation_input_tokens":6,"output_tokens":3}}',
      { input: 10, cacheWritten: 6 },
    ],
  ])("has its count believed: %s", (_name, text, counts) => {
    expect(meter([bytesOf(text)])).toMatchObject({ ...counts, isEstimate: false });
  });

  test("that has more cached than it read gets no discount", () => {
    const usage = { prompt_tokens: 5, completion_tokens: 1, prompt_tokens_details: { cached_tokens: 50 } };
    expect(meter([bytesOf(JSON.stringify({ usage }))])).not.toHaveProperty("cached");
  });

  test("of any bytes reaches the client as it is", () => {
    const piece = fc.oneof(
      fc.constantFrom("data:", "\n", "\r", "{", "}", "[", '"', "\\", ":", ",", "1"),
      fc.string(),
    );
    const passes = (pieces) => meter(pieces.map(bytesOf), { hides: true }).passed === latin1(pieces.join(""));
    fc.assert(fc.property(fc.array(piece, { size: "medium" }), passes), { seed: 1, numRuns: 500 });
  });
});

describe("a request", () => {
  test("is a token for four bytes of text, however it is escaped, and a thousand for a file", () => {
    const { inputTokens: bare } = read({ prompt: "" });
    expect(read({ prompt: "é".repeat(2000) }).inputTokens).toBe(bare + 1000);
    expect(read(`{"prompt":"${"\\u00e9".repeat(2000)}"}`).inputTokens).toBe(bare + 1000);
    expect(read({ prompt: Array(1000).fill(7) }).inputTokens).toBe(bare + 1000);
    const data = "QUJD".repeat(100_000);
    for (const part of [
      { image_url: { url: `data:image/png;base64,${data}` } },
      { source: { data } },
      { images: [data] },
    ])
      expect(read(part).inputTokens - 1000).toBeOneOf([2, 3]);
    const schema = { data: `data:;base64,${data}` };
    for (const text of [
      { content: data },
      { tools: [{ function: { parameters: { properties: { a: schema } } } }] },
      { response_format: { json_schema: { schema } } },
      { text: { format: { schema } } },
    ])
      expect(read(text).inputTokens).toBeGreaterThan(100_000);
  });

  test.each([
    [{ max_tokens: 5, max_completion_tokens: 9, n: 3 }, 27],
    [{ max_output_tokens: 5 }, 5],
    [{ generationConfig: { maxOutputTokens: 5, candidateCount: 2 } }, 10],
    [{ generation_config: { max_output_tokens: "5" } }, 5],
    [{ options: { num_predict: 5 }, n: -1 }, 5],
    [{ options: { num_predict: -1 }, max_tokens: null, tools: [{ max_tokens: 5 }] }, undefined],
    [{ max_tokens: 1e300, n: 1e300 }, 1e9],
  ])("%j may write %s", (body, tokens) => {
    expect(read(body).maxOutputTokens).toBe(tokens);
  });

  test.each([
    "",
    "hello",
    "[]",
    '"a"',
    '{"a":1',
    '{"a":1}{}',
    '{"a":1} 2',
    '{"a":1,}',
    "{a:1}",
    '{"a":NaN}',
    '{"a":"\\x"}',
  ])("%j is no JSON object", (text) => expect(read(text)).toBeUndefined());

  test("that is any JSON object is read", () => {
    const isRead = (value, indent) =>
      read(JSON.stringify({ value, model: "é\n" }, null, indent)).model === "é\n";
    fc.assert(fc.property(fc.jsonValue({ stringUnit: "binary" }), fc.nat(2), isRead), { seed: 1 });
  });

  test.each([
    ['{"model":"a","M\\u006fdel":"b"}', "gives model more than once"],
    ['{"stream":false,"ſtream":true}', "gives stream more than once"],
    ['{"stream_options":{"include_usage":false,"include_usage":true}}', "include_usage more than once"],
    ['{"stream_options":{"include_usage":true,"Include_Usage":false}}', "include_usage more than once"],
    [`{"max_tokens":1.${"0".repeat(300)}e5}`, "max_tokens must be at most 256 bytes"],
  ])("that servers could read in two ways is refused: %s", (text, reason) => {
    expect(() => read(text)).toThrow(reason);
  });

  test.each([true, 1, "1", "yes", "false", [], {}].map((value) => [value]))(
    "may take %j for true, as some server does",
    (value) => {
      expect(read({ background: value }).isBackground).toBe(true);
      expect(read({ stream: value }).askForUsage).toBeDefined();
    },
  );

  test.each([false, null, 0])("takes %j for false", (value) => {
    expect(read({ background: value, stream: value })).toMatchObject({
      isBackground: false,
      askForUsage: undefined,
    });
  });

  test.each([
    [
      '{"seed":12345678901234567890, "stream":true}',
      '{"seed":12345678901234567890, "stream":true,"stream_options":{"include_usage":true}}',
    ],
    ['{"stream_options": null,"stream":true}', '{"stream_options": {"include_usage":true},"stream":true}'],
    [
      '{"stream":true,"stream_options":{"a":1,"include_usage":false}}',
      '{"stream":true,"stream_options":{"a":1,"include_usage":true}}',
    ],
    ['{"stream":true,"stream_options":{"include_usage":true}}', undefined],
    ['{"stream":false}', undefined],
  ])("%s is made to ask for usage, if it must", (sent, asking) => {
    const { askForUsage } = read(sent);
    expect(askForUsage && Buffer.from(edited(bytesOf(sent), askForUsage)).toString()).toBe(asking);
  });

  test.each([
    ["/v1beta/models/model-g:streamGenerateContent", "model-g"],
    ["/client/v4/accounts/1/ai/run/@cf/maker/model-w", "@cf/maker/model-w"],
    ["/openai/deployments/model-z/chat/completions", "model-z"],
    ["/OpenAI/Deployments/model-z/extensions/chat/completions", "model-z"],
    ["/v1/projects/p/locations/l/endpoints/123:generateContent", "123"],
    ["/v1/projects/p/locations/l/endpoints/openapi/chat/completions", undefined],
    ["/models/cheap:x/v1/chat/completions", undefined],
  ])("to %s names %s", (path, model) => expect(modelInPath(path)).toBe(model));
});

describe("a price", () => {
  const pricesIn = (prices) => loadConfig({ rate: 1, llm: { prices } }).llm.prices;

  test("is that of the longest pattern that matches", () => {
    const patterns = ["*", "a*", "a.b*", "a.b", "a*-mini"];
    const prices = pricesIn(Object.fromEntries(patterns.map((each) => [each, { input: 1, output: 1 }])));
    const found = ["z", "axb", "a.b-2", "a.b", "a.b-mini"].map((model) => priceOf(model, prices).pattern);
    expect(found).toEqual(patterns);
  });

  test.each([
    [{ input: 0.075, output: 0 }, { input: 1000, output: 9 }, 75],
    [{ input: 0.07, output: 0 }, { input: 100, output: 0 }, 7],
    [{ input: "$0.1", output: "0.2" }, { input: 10, output: 10 }, 3],
    [{ input: 0.075, output: 0.3 }, { input: 1, output: 1 }, 1],
    [
      { input: 2.5, cached_input: 1.25, cache_write: 3, output: 10 },
      { input: 100, cached: 40, cacheWritten: 10, output: 2 },
      225,
    ],
    [{ input: 2, output: 10 }, { input: 100, cached: 40, cacheWritten: 10, output: 0 }, 200],
  ])("of %j makes %j cost %i", (price, tokens, millionths) => {
    expect(millionthsFor(tokens, pricesIn({ a: price })[0])).toBe(millionths);
  });

  test.each([
    ["{ strategy: spend, rate: $20, per: month }", ["never runs out"]],
    ["{ rate: 1, policies: { a: { rate: 1, limits: { budget: { rate: $20 } } } } }", ["add strategy: spend"]],
    ["{ strategy: spend, rate: $20, algorithm: fixed_window }", []],
    [
      "{ strategy: spend, rate: $20, algorithm: fixed_window, upstream: 'https://a.example' }",
      ["llm.prices"],
    ],
  ])("validate says of %s: %j", (text, warnings) => {
    const found = warningsOf(examineConfig(text, "limits.yaml")).map(({ message }) => message);
    expect(found).toEqual(warnings.map((words) => expect.stringContaining(words)));
  });
});

describe("a guess above a limit's capacity", () => {
  const guess = { guesses: [true], holdId: "a" };

  test("is cut to it, and waits until the limit is whole", () => {
    const key = new Key({ rate: 10, burst: 100 });
    expect(key.check(0, 500, guess)).toMatchObject({ allowed: true, remaining: 0, costs: [100] });
    key.settle(0, "a", 30);
    expect(key.check(0, 500, guess)).toMatchObject({ outcome: "over_limit", remaining: 70, waitMs: 3000 });
  });

  test("is not cut under history", () => {
    const key = new Key({ rate: 100, algorithm: "fixed_window", per: "day", history: true });
    expect(key.check(0, 500, guess)).toMatchObject({ outcome: "over_limit", remaining: 100 });
  });

  test("is not answered by the refusal of a stated cost", () => {
    const [key, refusals] = [new Key({ rate: 100 }), new Refusals()];
    const stated = { plan: key.plan, costs: [500], maxDelayMs: 0 };
    refusals.note(stated, key.check(0, 500), 0, 0);
    expect(refusals.recall(stated, 1)).toMatchObject(never);
    expect(refusals.recall({ ...stated, ...guess }, 1)).toBeUndefined();
  });
});

test("weir explain shows a budget as money, charged by the reply", async () => {
  const options = {
    config: "examples/llm-proxy/limits.yaml",
    method: "POST",
    ip: "192.0.2.1",
    customer: "acme",
  };
  const { lines } = await explain("/openai/v1/responses", { ...options, header: [], claim: [], tag: [] });
  expect(lines.join("\n")).toMatch(/default.budget: \$20 per month .*, cost by the reply's usage/);
});

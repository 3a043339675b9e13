/** Token and money limits together with the other features. */
import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { setTime } from "../support/billing.js";
import { Isolate, service, sleep } from "../support/isolate.js";
import { chunk, events, usageChunk } from "../support/models.js";

const A = { metadata: { "x-id": "a" } };
const DAILY = { strategy: "tokens", algorithm: "fixed_window", rate: 1000, per: "day" };
const BUDGET = { strategy: "spend", algorithm: "fixed_window", rate: "$0.001", per: "month", history: true };
/** Of each request that `begin` sends. A token costs a millionth. */
const INPUT = 7;

/** `begin` gives a call whose reply is under way, and `end` has that report its tokens. */
function gateway(config) {
  let writer;
  const API = service(() => {
    const { readable, writable } = new IdentityTransformStream();
    writer = writable.getWriter();
    return new Response(readable);
  });
  const llm = { prices: { "*": { input: 1, output: 1 } } };
  const weir = new Isolate({ metadata_keys: ["x-id"], upstream: "API", llm, ...config }, { API });
  const begin = async (reserved, init) => {
    const body = JSON.stringify({ model: "m", max_tokens: reserved - INPUT, x: "x".repeat(7) });
    const response = await weir.fetch("/", { method: "POST", headers: { "x-id": "a" }, body, ...init });
    const [reply, text] = [writer, response.text()];
    const end = async (tokens) => {
      const usage = usageChunk({ prompt_tokens: 0, completion_tokens: tokens });
      await reply.write(new TextEncoder().encode(events([chunk("a"), usage])));
      await Promise.all([reply.close(), text]);
    };
    return { status: response.status, headers: response.headers, end };
  };
  const account = async () => {
    const [{ credit, periods }] = (await weir.call("admin/usage", A)).limits;
    return { credit, used: periods.map(({ used }) => used) };
  };
  return { weir, begin, account };
}

const crash = (weir) => runInDurableObject(weir.owner(), (_owner, state) => state.abort()).catch(() => {});

describe.each(["durable", "volatile", "global", "local"])("under %s", (type) => {
  test("a reservation holds its room, and is settled down or up", async () => {
    const { weir, begin } = gateway({ ...DAILY, type });
    const [first, second] = [await begin(600), await begin(300)];
    expect([await weir.remaining(A), (await begin(200)).status]).toEqual([100, 429]);
    await first.end(50);
    await second.end(400);
    expect(await weir.remaining(A)).toBe(550);
  });
});

test("under shards a reservation is cut to one share, and what the call used counts against them all", async () => {
  const { weir, begin } = gateway({ ...DAILY, type: "global", shards: 4 });
  const call = await begin(5000);
  expect([call.status, await weir.remaining(A)]).toEqual([200, 750]);
  await call.end(600);
  expect(await weir.remaining(A)).toBe(400);
  await (await begin(5000)).end(30);
  expect(await weir.remaining(A)).toBe(370);
});

test("a reservation is cut to the capacity that a key's terms give it", async () => {
  const { weir, begin } = gateway(DAILY);
  await weir.call("admin/terms", { ...A, terms: { rate: 3000 } });
  const call = await begin(5000);
  expect([call.status, await weir.remaining(A)]).toEqual([200, 0]);
  await call.end(10);
  expect(await weir.remaining(A)).toBe(2990);
});

test.each([100, 1400])(
  "a call that uses %i across a month's end is billed to the month that it began in",
  async (tokens) => {
    const { weir, begin, account } = gateway(BUDGET);
    setTime("2130-12-31T23:59:59Z");
    await weir.call("admin/credit", { ...A, amount: "$0.0005", id: "a" });
    const call = await begin(1200);
    expect(await account()).toEqual({ credit: 300, used: [1200] });
    setTime("2131-01-01T00:00:01Z");
    await (await begin(50)).end(20);
    await call.end(tokens);
    expect(await account()).toEqual({ credit: Math.min(500, 1500 - tokens), used: [20, tokens] });
  },
);

test.each([
  ["the owner restarts", (weir) => evictDurableObject(weir.owner())],
  ["the owner crashes", crash],
  ["its hold expires", () => setTime("2130-12-10T01:00:00Z")],
  ["the key is reset", (weir) => weir.call("reset", A)],
  [
    "the first settlement is lost",
    (weir) => {
      weir.fault = () => {
        weir.fault = undefined;
        throw new Error("lost");
      };
    },
  ],
])("a call is billed exactly if meanwhile %s", async (_what, happen) => {
  const { weir, begin, account } = gateway(BUDGET);
  setTime("2130-12-10");
  await (await begin(100)).end(5);
  const call = await begin(900);
  await happen(weir);
  await call.end(30);
  await expect.poll(async () => (await account()).used).toEqual([35]);
});

test("a volatile owner that restarts mid-call still settles it", async () => {
  const { weir, begin } = gateway({ ...DAILY, type: "volatile" });
  const call = await begin(900);
  await evictDurableObject(weir.owner());
  await call.end(30);
  expect(await weir.remaining(A)).toBe(970);
});

test("a volatile owner that crashes mid-call gives back nothing that later calls have used", async () => {
  const { weir, begin } = gateway({ ...DAILY, type: "volatile" });
  const early = await begin(400);
  await crash(weir);
  await (await begin(500)).end(500);
  await early.end(30);
  expect(await weir.remaining(A)).toBeLessThanOrEqual(500);
});

test("a call that fail_open let by is billed exactly by an owner that answers late", async () => {
  const { weir, begin, account } = gateway({ ...BUDGET, fail_open: true, timeout: "20ms" });
  const slow = Promise.withResolvers();
  weir.fault = (call) => slow.promise.then(call);
  const call = await begin(900);
  weir.fault = undefined;
  slow.resolve();
  await sleep(100);
  await call.end(30);
  await expect.poll(async () => (await account()).used).toEqual([30]);
});

test("a call that waits its turn is settled, and one whose client leaves the queue costs nothing", async () => {
  const waiting = { rate: 1, per: "1m", throttle_behavior: "delay", max_delay: "5m" };
  const { weir, begin, account } = gateway({ ...waiting, limits: { budget: BUDGET } });
  setTime("2130-12-10T00:00:00Z");
  await (await begin(100)).end(5);
  const client = new AbortController();
  const leaving = begin(900, { signal: client.signal });
  await expect.poll(async () => (await account()).used).toEqual([905]);
  client.abort();
  await leaving;
  setTime("2130-12-10T00:00:59.950Z");
  await (await begin(900)).end(30);
  expect([(await account()).used, await weir.remaining(A)]).toEqual([[35], 0]);
});

test("each of a route's policies is settled, and a refusal by one gives back what another reserved", async () => {
  const policies = { minute: { ...DAILY, rate: 5000, metadata_keys: ["x-id"] } };
  const { weir, begin, account } = gateway({
    ...BUDGET,
    policies,
    routes: [{ path: "/*", policy: ["minute", "default"] }],
  });
  expect((await begin(2000)).status).toBe(429);
  await (await begin(900)).end(30);
  expect([await weir.remaining({ ...A, policy: "minute" }), (await account()).used]).toEqual([4970, [30]]);
});

test("in shadow a call is counted as it would be, and none is refused", async () => {
  const { begin, account } = gateway({ ...BUDGET, mode: "shadow" });
  const [first, second] = [await begin(900), await begin(900)];
  await first.end(30);
  await second.end(40);
  expect([second.status, (await account()).used]).toEqual([200, [30]]);
});

test("a metered reply can be read from a permitted origin", async () => {
  const { begin } = gateway({ ...DAILY, cors: { origins: ["https://app.test"] } });
  const call = await begin(100, { headers: { origin: "https://app.test" } });
  expect(call.headers.get("access-control-allow-origin")).toBe("https://app.test");
  await call.end(5);
});

test("uncached_tokens and a budget are settled by the kinds of token that the reply names", async () => {
  const iterations = [
    { input_tokens: 10, cache_read_input_tokens: 500, output_tokens: 5 },
    { input_tokens: 20, output_tokens: 0, model: "advisor" },
  ];
  const usage = { ...iterations[0], iterations, service_tier: "priority" };
  const prices = {
    m: { input: 1, cached_input: 0.1, output: 2, tiers: { priority: 2 } },
    advisor: { input: 10, output: 10 },
  };
  const limits = { fresh: { ...DAILY, strategy: "uncached_tokens" }, budget: BUDGET };
  const weir = new Isolate(
    { metadata_keys: ["x-id"], upstream: "API", rate: 10, limits, llm: { prices } },
    { API: service(() => Response.json({ usage })) },
  );
  const body = JSON.stringify({ model: "models/m", max_tokens: 50 });
  await (await weir.fetch("/", { method: "POST", headers: { "x-id": "a" }, body })).text();
  const { limits: left } = await weir.call("check", { ...A, cost: 0 });
  expect(left.slice(1).map(({ remaining }) => 1000 - remaining)).toEqual([35, 2 * (10 + 50 + 10) + 200]);
});

const said = chunk("x".repeat(40));
test.each([
  ["an absurd count", [said, usageChunk({ prompt_tokens: 1e18, completion_tokens: -1 })], INPUT + 10],
  [
    "counts that are not numbers",
    [said, usageChunk({ prompt_tokens: "9", completion_tokens: {} })],
    INPUT + 10,
  ],
  ["broken JSON", [said, '{"usage":{"prompt_tokens":]'], INPUT + 10],
  ["only an error", [{ type: "error", error: { message: "Overloaded" } }], 0],
  [
    "reasoning in its total",
    [usageChunk({ prompt_tokens: 12, completion_tokens: 2, total_tokens: 354 })],
    354,
  ],
])("a stream with %s reaches the client whole, and is charged", async (_name, documents, tokens) => {
  const weir = new Isolate(
    { ...DAILY, metadata_keys: ["x-id"], upstream: "API" },
    { API: service(() => new Response(events(documents))) },
  );
  const body = JSON.stringify({ model: "m", max_tokens: 500, x: "x".repeat(7) });
  const response = await weir.fetch("/", { method: "POST", headers: { "x-id": "a" }, body });
  expect(await response.text()).toBe(events(documents));
  expect(1000 - (await weir.remaining(A))).toBe(tokens);
});

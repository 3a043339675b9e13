/** The three laws of settling, as a caller meets them through the gateway and the check API. */
import { evictDurableObject } from "cloudflare:test";
import { beforeEach, describe, expect, test } from "vitest";
import { MAX_HOLDS } from "../../src/ledger/receipts.ts";
import { MONTHLY, setTime } from "../support/billing.js";
import { countOf, Isolate, inTurn, NOTHING_STORED, service, sleep, stored } from "../support/isolate.js";
import { chunk, events, usageChunk } from "../support/models.js";

const A = { key: "x-id:a" };
const TOKENS = { ...MONTHLY, strategy: "tokens", rate: 100_000 };
const SLOTS = { algorithm: "concurrency", rate: 2 };
const MODEL_CALL = { method: "POST", body: JSON.stringify({ model: "m", max_tokens: 1000 }) };

const costing = (cost) => new Response("ok", { headers: { "weir-cost": String(cost) } });
const free = () => new Response(null, { status: 422 });
const using = (tokens) =>
  new Response(events([chunk("a"), usageChunk({ prompt_tokens: 0, completion_tokens: tokens })]));
const unreachable = () => Promise.reject(new Error("connection refused"));
const wait = (ms) => setTime(Date.now() + ms);

/** One customer at a gateway whose upstream answers as each request says. A 422 is free. */
class Customer {
  #subject;
  #respond;
  #grants = 0;
  #calls = [];

  constructor(config, policy) {
    this.#subject = { ...A, policy };
    const shared = { metadata_keys: ["x-id"], upstream: "API", routes: [{ free_statuses: [422] }] };
    this.weir = new Isolate({ ...shared, ...config }, { API: service((request) => this.#respond(request)) });
    this.weir.fault = this.#watch;
  }

  #watch = (call) => {
    this.#calls.push(call());
    return this.#calls.at(-1);
  };

  /** Waits until no call is on its way. `Isolate.idle` would also wait some seconds for the metrics. */
  async #settled() {
    do {
      await Promise.all(this.#calls.splice(0));
      await sleep(1);
    } while (this.#calls.length > 0);
  }

  /** Returns the status, once the request has been settled. */
  async send(respond, init) {
    this.#respond = respond;
    const status = await this.weir.status("/", { headers: { "x-id": "a" }, ...init });
    await this.#settled();
    return status;
  }

  /** Starts a request and leaves it at the upstream. The function that is returned answers it. */
  async begin(init) {
    const [arrived, reply] = [Promise.withResolvers(), Promise.withResolvers()];
    const sent = this.send(() => {
      arrived.resolve();
      return reply.promise;
    }, init);
    await arrived.promise;
    return (response) => {
      reply.resolve(response);
      return sent;
    };
  }

  admin(route, fields) {
    return this.weir.call(`admin/${route}`, { ...this.#subject, ...fields });
  }

  grant(amount) {
    this.#grants += 1;
    return this.admin("credit", { amount, id: `${this.#grants}` });
  }

  async books() {
    const [{ credit, periods }] = (await this.admin("usage")).limits;
    return { credit, used: periods[0].used };
  }

  async left() {
    const { limits, remaining } = await this.weir.check({ ...this.#subject, cost: 0 });
    return limits?.map((limit) => limit.remaining) ?? [remaining];
  }

  /** Makes the next call fail on its way. The function that is returned lets it arrive after all. */
  delayNextCall() {
    let delayed;
    this.weir.fault = (call) => {
      [delayed, this.weir.fault] = [call, this.#watch];
      return Promise.reject(new Error("timed out"));
    };
    return () => delayed();
  }
}

beforeEach(() => setTime("2130-12-15T12:00:00Z"));

describe.each(["token_bucket", "fixed_window", "sliding_window", "sliding_log"])(
  "terms on a %s",
  (algorithm) => {
    /** Overspends, then sends a request every 2 seconds. Returns each one's status, and what was left after it. */
    async function timeline(customer, respond) {
      setTime("2130-12-15T12:00:00Z");
      await inTurn(2, () => customer.send(() => costing(60)));
      return inTurn(8, async () => {
        wait(2000);
        return [await customer.send(respond), ...(await customer.left())];
      });
    }

    test.each([
      ["count Weir-Cost", () => costing(60)],
      ["refund a free status", free],
    ])("%s as the same rate in the config would", async (_what, respond) => {
      const configured = new Customer({ algorithm, rate: 100, per: "10s" });
      const expected = await timeline(configured, respond);
      expect(expected.some(([status]) => status !== 429)).toBe(true);

      const policies = { throttled: { metadata_keys: ["x-id"], algorithm, rate: 1000, per: "10s" } };
      const throttled = new Customer(
        { rate: 1, policies, routes: [{ policy: "throttled", free_statuses: [422] }] },
        "throttled",
      );
      setTime("2130-12-15T12:00:00Z");
      await throttled.admin("terms", { terms: { rate: 100 } });
      expect(await timeline(throttled, respond)).toEqual(expected);
    });
  },
);

describe("a settlement that is overtaken by its retry", () => {
  test.each([5000, 20])("bills a model call of %i tokens once", async (tokens) => {
    const customer = new Customer(TOKENS);
    await customer.send(() => using(3000), MODEL_CALL);
    const answer = await customer.begin(MODEL_CALL);
    const arrive = customer.delayNextCall();
    await answer(using(tokens));
    await expect.poll(() => customer.books()).toMatchObject({ used: 3000 + tokens });
    await arrive();
    expect((await customer.books()).used).toBe(3000 + tokens);
  });

  test("frees one slot, and counts Weir-Cost once", async () => {
    const customer = new Customer({ ...MONTHLY, limits: { slots: SLOTS } });
    await customer.weir.check(A);
    const answer = await customer.begin();
    const arrive = customer.delayNextCall();
    await answer(costing(10));
    await expect.poll(() => customer.left()).toEqual([89, 1]);
    await arrive();
    expect(await customer.left()).toEqual([89, 1]);
  });
});

describe("a refund", () => {
  test("returns the credit that it drew, though an overdraft is older than the top-up", async () => {
    const customer = new Customer({ ...MONTHLY, rate: 0 });
    await customer.grant(1);
    await customer.send(() => costing(10));
    await customer.grant(5);
    expect(countOf(422, await inTurn(5, () => customer.send(free)))).toBe(5);
    expect(await customer.books()).toEqual({ credit: 5, used: 10 });
  });

  test.each([
    ["an unlimited class", "class", { class: "metered" }],
    ["a larger class", "class", { class: "large" }],
    ["larger terms", "terms", { terms: { rate: 500 } }],
  ])("returns no credit that was spent before a move to %s", async (_what, route, change) => {
    const classes = { metered: { rate: "unlimited" }, large: { rate: 500 } };
    const customer = new Customer({ ...MONTHLY, rate: 0, classes });
    await customer.grant(20);
    await customer.send(() => costing(20));
    await customer.admin(route, change);
    expect(countOf(422, await inTurn(3, () => customer.send(free)))).toBe(3);
    expect(await customer.books()).toEqual({ credit: 0, used: 20 });
  });
});

test("a top-up does not pay for a request that was in flight", async () => {
  const customer = new Customer({ ...MONTHLY, rate: 0 });
  await customer.grant(1);
  const answer = await customer.begin();
  await customer.grant(5);
  await evictDurableObject(customer.weir.owner());
  await answer(costing(10));
  expect(await customer.books()).toEqual({ credit: 5, used: 10 });
});

describe.each([
  ["stays in memory", () => {}],
  ["is evicted", (weir) => evictDurableObject(weir.owner())],
])("when the Durable Object %s after forget,", (_what, afterwards) => {
  const ENDINGS = [
    ["a refund", MONTHLY, undefined, free],
    ["a larger cost", MONTHLY, undefined, () => costing(30)],
    ["a model call", TOKENS, MODEL_CALL, () => using(5000)],
  ];

  async function inFlightOverForget(config, init) {
    const customer = new Customer(config);
    const answer = await customer.begin(init);
    await customer.admin("forget");
    await afterwards(customer.weir);
    wait(1000);
    return { customer, answer };
  }

  test.each(ENDINGS)("%s from before leaves the new history alone", async (_ending, config, init, reply) => {
    const { customer, answer } = await inFlightOverForget(config, init);
    await customer.weir.check({ ...A, cost: 7 });
    await answer(reply());
    expect(await customer.books()).toEqual({ credit: 0, used: 7 });
  });

  test.each(ENDINGS)("%s from before stores nothing", async (_ending, config, init, reply) => {
    const { customer, answer } = await inFlightOverForget(config, init);
    await answer(reply());
    expect(await stored(customer.weir.owner())).toEqual(NOTHING_STORED);
  });

  test("a request from afterwards is settled as usual", async () => {
    const { customer, answer } = await inFlightOverForget(MONTHLY);
    await answer(free());
    await customer.send(() => costing(30));
    expect((await customer.books()).used).toBe(30);
  });
});

test("forget is ordered among the requests of its own millisecond, also over a reset", async () => {
  const customer = new Customer({ rate: 100, per: "day" });
  const answer = await customer.begin();
  await customer.admin("forget");
  await customer.weir.call("reset", A);
  await customer.send(() => costing(7));
  await answer(costing(30));
  expect(await customer.left()).toEqual([93]);
});

describe("when the upstream cannot be reached,", () => {
  const PLAN = { rate: 10, per: "day", limits: { monthly: MONTHLY, daily: { ...MONTHLY, per: "day" } } };

  test("every limit with history is refunded, and the others count the attempt", async () => {
    const customer = new Customer({ ...PLAN, routes: [{}] });
    expect(await customer.send(unreachable)).toBe(502);
    expect(await customer.left()).toEqual([9, 100, 100]);
  });

  test("credit is returned", async () => {
    const customer = new Customer({ ...MONTHLY, rate: 0 });
    await customer.grant(1);
    expect(await inTurn(2, () => customer.send(unreachable))).toEqual([502, 502]);
    expect(await customer.books()).toEqual({ credit: 1, used: 0 });
  });

  test("the slot is freed as well", async () => {
    const customer = new Customer({ ...PLAN, limits: { monthly: MONTHLY, slots: SLOTS } });
    expect(await customer.send(unreachable)).toBe(502);
    expect(await customer.left()).toEqual([9, 100, 2]);
  });

  test("a model call is billed neither tokens nor a request", async () => {
    const customer = new Customer({ ...PLAN, limits: { monthly: MONTHLY, tokens: TOKENS } });
    expect(await customer.send(unreachable, MODEL_CALL)).toBe(502);
    expect(await customer.left()).toEqual([9, 100, 100_000]);
  });

  test("a guard keeps its charge", async () => {
    const customer = new Customer({
      ...MONTHLY,
      policies: { door: { rate: 10, per: "day", metadata_keys: ["x-id"], guard: true } },
      routes: [{ policy: ["door", "default"] }],
    });
    await customer.send(unreachable);
    expect(await customer.weir.remaining({ ...A, policy: "door" })).toBe(9);
    expect((await customer.books()).used).toBe(0);
  });
});

describe("a 502 is billed", () => {
  test("if the upstream sent it", async () => {
    const customer = new Customer(MONTHLY);
    expect(await customer.send(() => new Response(null, { status: 502 }))).toBe(502);
    expect((await customer.books()).used).toBe(1);
  });

  test("if the client caused it by leaving", async () => {
    const [customer, client] = [new Customer(MONTHLY), new AbortController()];
    const leave = () => {
      client.abort();
      return unreachable();
    };
    expect(await customer.send(leave, { signal: client.signal })).toBe(502);
    expect((await customer.books()).used).toBe(1);
  });
});

describe("the gateway settles a model call once, though its hold", () => {
  test("has expired", async () => {
    const customer = new Customer(TOKENS);
    const answer = await customer.begin(MODEL_CALL);
    wait(16 * 60_000);
    await answer(using(5000));
    expect((await customer.books()).used).toBe(5000);
  });

  test("was dropped to make room", async () => {
    const customer = new Customer(TOKENS);
    const answer = await customer.begin(MODEL_CALL);
    const owner = customer.weir.owner();
    const holds = async () =>
      (await owner.run({ version: 1, operations: [{ kind: "inspect" }] })).results[0].holds;
    const [{ id, plan }] = await holds();
    const hold = (_none, at) => ({ kind: "check", plan, costs: [0], maxDelayMs: 0, holdId: `${at}` });
    await owner.run({ version: 1, operations: Array.from({ length: MAX_HOLDS }, hold) });
    expect((await holds()).some((each) => each.id === id)).toBe(false);
    await answer(using(5000));
    expect((await customer.books()).used).toBe(5000);
  });
});

test("with two quotas, a late settlement corrects the closed period of each by its own cost", async () => {
  const customer = new Customer({ ...MONTHLY, limits: { other: MONTHLY } });
  setTime("2130-12-31T23:59:00Z");
  const { ticket } = await customer.weir.check({ ...A, cost: 10, hold: true });
  setTime("2131-01-01T00:01:00Z");
  await customer.weir.check(A);
  await customer.weir.call("settle", { ticket, cost: 4, costs: { other: 30 } });
  const { limits } = await customer.admin("usage");
  expect(limits.map(({ periods }) => periods.map(({ used }) => used))).toEqual([
    [1, 4],
    [1, 30],
  ]);
});

test.each([
  ["ends is billed what it reported", (writer) => writer.close(), 10],
  [
    "is cut off is also billed for the text after its last count",
    (writer) => writer.abort(new Error("cut")),
    110,
  ],
])("a model's reply that %s", async (_how, end, used) => {
  const { readable, writable } = new IdentityTransformStream();
  const gateway = new Isolate(
    { ...TOKENS, metadata_keys: ["x-id"], upstream: "API" },
    { API: service(() => new Response(readable)) },
  );
  const response = await gateway.fetch("/", { ...MODEL_CALL, headers: { "x-id": "a" } });
  const [writer, reader] = [writable.getWriter(), response.body.getReader()];
  const sent = [usageChunk({ prompt_tokens: 4, completion_tokens: 6 }), chunk("x".repeat(400))];
  await Promise.all([writer.write(new TextEncoder().encode(events(sent))), reader.read()]);
  reader.releaseLock();
  await Promise.allSettled([end(writer), response.body.pipeTo(new WritableStream())]);
  expect((await gateway.call("admin/usage", A)).limits[0].periods[0].used).toBe(used);
});

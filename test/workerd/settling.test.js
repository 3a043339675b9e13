import { describe, expect, test } from "vitest";
import { allowedIn, Isolate, inTurn, service, sleep, times } from "../support/isolate.js";

const PLAN = {
  rate: 10,
  per: "day",
  limits: {
    monthly: { algorithm: "fixed_window", rate: 1000, per: "month" },
    slots: { algorithm: "concurrency", rate: 2 },
    tokens: { rate: 500, per: "year" },
  },
};
const left = async (weir) => (await weir.check({ cost: 0 })).limits.map(({ remaining }) => remaining);

describe("tickets", () => {
  test("charge a whole plan in one call, all or none, and settle each limit by name", async () => {
    const weir = new Isolate(PLAN);
    const { ticket } = await weir.check({ costs: { tokens: 400 } });
    expect(weir.calls).toHaveLength(1);
    expect(await weir.check({ costs: { tokens: 400 } })).toMatchObject({
      allowed: false,
      limit: 500,
      remaining: 100,
    });
    expect(await left(weir)).toEqual([9, 999, 1, 100]);
    await weir.call("settle", { ticket, costs: { tokens: 50 } });
    expect(await left(weir)).toEqual([9, 999, 2, 450]);
  });

  test("admit two of five parallel estimates, and settle once each, from any isolate", async () => {
    const [weir, other] = [1, 2].map(() => new Isolate({ rate: 100, per: "day" }));
    const tickets = (await times(5, () => weir.check({ cost: 40, hold: true }))).flatMap(
      ({ ticket }) => ticket ?? [],
    );
    expect(tickets).toHaveLength(2);
    expect(await times(2, () => other.call("settle", { ticket: tickets[0], cost: 10 }))).toEqual([
      { settled: true },
      { settled: false },
    ]);
    await other.call("settle", { ticket: tickets[1], cost: 55 });
    expect(await weir.remaining()).toBe(35);
  });

  test("cannot be forged", async () => {
    const weir = new Isolate({ rate: 100, per: "day" });
    const { ticket } = await weir.check({ cost: 40, hold: true });
    expect(await weir.call("settle", { ticket: ticket.replace(/\w{32}$/, "0".repeat(32)), cost: 0 })).toEqual(
      { settled: false },
    );
    await expect(weir.call("settle", { ticket: "made-up" })).rejects.toThrow("400 ticket:");
    expect(await weir.remaining()).toBe(60);
  });
});

describe("waiting", () => {
  test("releases callers in order, without polling", async () => {
    const weir = new Isolate({ rate: 1, per: "300ms", throttle_behavior: "delay", max_delay: "1s" });
    await weir.remaining();
    const released = [];
    const decisions = await times(6, (at) =>
      weir.check().then((decision) => released.push([at, decision.allowed]) && decision),
    );
    expect(released.filter(([, allowed]) => allowed).map(([at]) => at)).toEqual([0, 1, 2, 3]);
    expect(decisions[3].delayMs - decisions[2].delayMs).toBe(300);
    expect(weir.calls.length).toBeLessThanOrEqual(3);
    expect(await weir.total({ blob3: "delayed" })).toBe(3);
  });

  test("can be asked for by one check, or by a leaky bucket", async () => {
    const weir = new Isolate({ rate: 1, per: "500ms" });
    expect(allowedIn(await weir.check([{}, {}, { maxDelayMs: 1000 }]))).toBe(2);
    const queued = await weir.check(
      Array(5).fill({ limit: { algorithm: "leaky_bucket", rate: 2, burst: 3 } }),
    );
    expect(queued.map(({ allowed }) => allowed)).toEqual([true, true, true, false, false]);
    expect(queued[2].delayMs - queued[1].delayMs).toBe(500);
  });

  test("gives the turn back when the client disconnects", async () => {
    const weir = new Isolate({ rate: 1, per: "1m", throttle_behavior: "delay", max_delay: "5m" });
    await weir.status();
    const client = new AbortController();
    const waiting = weir.fetch("/", { signal: client.signal });
    const fullInMs = async () => (await weir.check({ cost: 0 })).resetAfterMs;
    await expect.poll(fullInMs).toBeGreaterThan(60_000);
    client.abort();
    await waiting;
    expect(await fullInMs()).toBeLessThanOrEqual(60_000);
  });
});

describe("the gateway", () => {
  const behind = (config, respond) => new Isolate({ ...config, upstream: "API" }, { API: service(respond) });

  test.each([
    ["3", [7, 997, 2, 497]],
    ["1,000", [0, 0, 2, 0]],
    ["tokens=120", [9, 999, 2, 380]],
    ["0, default.tokens=7.2", [10, 1000, 2, 492]],
    ["-5, other=3, tokens=lots", [9, 999, 2, 499]],
  ])("settles Weir-Cost: %s and hides it", async (stated, remaining) => {
    const weir = behind(PLAN, () => new Response("ok", { headers: { "weir-cost": stated } }));
    const response = await weir.fetch();
    expect([await response.text(), response.headers.has("weir-cost")]).toEqual(["ok", false]);
    expect(await left(weir)).toEqual(remaining);
  });

  test("refunds a free status, and no other", async () => {
    const config = { rate: 10, per: "day", routes: [{ free_statuses: [422] }] };
    const weir = behind(config, ({ url }) => new Response(null, { status: Number(url.slice(-3)) }));
    expect(await inTurn(2, (at) => weir.status(["/422", "/500"][at]))).toEqual([422, 500]);
    await weir.idle();
    expect(await weir.remaining()).toBe(9);
  });

  describe("holds a slot", () => {
    const ONE = { algorithm: "concurrency", rate: 1 };

    test.each([
      ["ends", async (writer, response) => Promise.all([writer.close(), response.text()])],
      [
        "breaks",
        async (writer, response) =>
          Promise.all([writer.abort(new Error("cut")), response.text().catch(() => {})]),
      ],
    ])("until the body %s", async (_how, end) => {
      const { readable, writable } = new IdentityTransformStream();
      const weir = behind(ONE, () => new Response(readable));
      const response = await weir.fetch();
      expect(await weir.status()).toBe(429);
      await end(writable.getWriter(), response);
      await expect.poll(() => weir.remaining()).toBe(1);
    });

    test("no longer than a failed call", async () => {
      const weir = behind(ONE, () => Promise.reject(new Error("timed out")));
      expect(await inTurn(2, () => weir.status())).toEqual([502, 502]);
    });

    test("no longer than its lease", async () => {
      const weir = new Isolate({ ...ONE, per: "500ms" });
      expect(allowedIn(await weir.check([{}, {}]))).toBe(1);
      await sleep(510);
      expect((await weir.check()).allowed).toBe(true);
    });
  });
});

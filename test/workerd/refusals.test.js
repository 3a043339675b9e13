import { describe, expect, test } from "vitest";
import { mintSecret } from "../../src/keys/secret.ts";
import { Isolate, inTurn, service } from "../support/isolate.js";

const once = (per, more) => ({ algorithm: "sliding_log", rate: 1, per, ...more });
const POST = { method: "POST", body: "a,b", headers: { "content-type": "text/csv" } };
const down = () => Promise.reject(new Error("down"));

test("an open circuit's answers count as upstream failures, and a pasted API key reaches no metric", async () => {
  const routes = [{ circuit_breaker: { failures: 1 } }];
  const weir = new Isolate(
    { rate: 9, metadata_keys: ["x-id"], upstream: "API", routes },
    { API: service(down) },
  );
  const secret = mintSecret("wk");
  await inTurn(3, () => weir.fetch("/", { headers: { "x-id": secret } }));
  await weir.idle();
  const traffic = await weir.get("admin/traffic");
  expect(traffic.rows.reduce((sum, row) => sum + row.upstreamFailures, 0)).toBe(3);
  expect(JSON.stringify(traffic)).toContain("(secret)");
  expect(JSON.stringify(traffic)).not.toContain(secret);
});

describe("a refusal", () => {
  test.each([
    [429, "over_limit", once("60s"), { waits: true }],
    [429, "over_limit", once("70s"), { waits: true, isFinal: true }],
    [429, "over_limit", once("10s", { retry_delay: "2m" }), { waits: true, isFinal: true }],
    [403, "blocked", { mode: "block" }, { isFinal: true }],
    [413, "too_costly", { routes: [{ cost: 10 }] }, { isFinal: true }],
    [400, "missing_key", { metadata_keys: ["x-id"], when_missing: "reject" }, { isFinal: true }],
    [400, "invalid_request", { metadata_keys: ["$query.id"] }, { isFinal: true }],
    [415, "unsupported_type", { strategy: "records" }, { isFinal: true }],
    [502, "upstream_unreachable", { upstream: "API" }, {}],
    [
      503,
      "circuit_open",
      { upstream: "API", routes: [{ circuit_breaker: { failures: 1 } }] },
      { waits: true },
    ],
    [503, "unavailable", {}, { waits: true, fault: down }],
  ])("%i %s under %j says whether to retry", async (status, code, config, { waits, isFinal, fault }) => {
    const weir = new Isolate({ rate: 9, ...config }, { API: service(down) });
    weir.fault = fault;
    const [, reply] = await inTurn(2, () => weir.fetch("/?id=1&id=2", POST));
    const { headers } = reply;
    const body = await reply.json();
    expect([reply.status, headers.get("content-type")]).toEqual([status, "application/problem+json"]);
    expect(body.error).toEqual({ code, message: body.message, type: expect.stringMatching(/_error$/) });
    expect(body.message).toMatch(/\w/);
    expect(headers.get("x-should-retry")).toBe(isFinal ? "false" : null);
    expect([headers.has("retry-after-ms"), headers.has("retry-after")]).toEqual([!!waits, !!waits]);
    expect(Math.ceil(headers.get("retry-after-ms") / 1000)).toBe(Number(headers.get("retry-after")));
  });

  test.each([
    ["240h", "10 days"],
    ["5h", "5 hours"],
    ["10m", "10 minutes"],
  ])("after one per %s names the limit, and says %s", async (per, words) => {
    const weir = new Isolate({ rate: 99, limits: { quota: once(per) } });
    const [, reply] = await inTurn(2, () => weir.fetch());
    expect((await reply.json()).message).toBe(
      `This request is over the limit default.quota. Try again in ${words}.`,
    );
  });

  test("of a blocked key shows nothing remaining", async () => {
    const weir = new Isolate({
      rate: 9,
      metadata_keys: ["x-id"],
      limits: { quota: { rate: 50, per: "day" } },
    });
    await weir.call("admin/block", { metadata: { "x-id": "kim" }, duration: "1h" });
    const { status, headers } = await weir.fetch("/", { headers: { "x-id": "kim" } });
    expect([status, headers.get("x-ratelimit-remaining"), headers.get("ratelimit").match(/r=\d+/g)]).toEqual([
      403,
      "0",
      ["r=0", "r=0"],
    ]);
  });
});

describe("headers with one figure describe slots", () => {
  const SLOTS = { algorithm: "concurrency", rate: 4 };
  const RATE = { rate: 100, per: "day" };

  test.each([
    ["not beside a rate", { ...RATE, limits: { slots: SLOTS, quota: { rate: 999, per: "year" } } }, 1, 100],
    ["nor as the main limit", { ...SLOTS, limits: { quota: RATE } }, 1, 100],
    [
      "nor from another policy",
      { ...RATE, policies: { s: SLOTS }, routes: [{ policy: ["s", "default"] }] },
      1,
      100,
    ],
    ["if they refused", { ...RATE, limits: { slots: SLOTS } }, 5, 4],
    ["if there is nothing else", SLOTS, 1, 4],
  ])("%s", async (_when, config, requests, limit) => {
    const API = service(() => new Response(new ReadableStream()));
    const weir = new Isolate({ ...config, upstream: "API", headers: ["draft7", "legacy"] }, { API });
    const { headers } = (await inTurn(requests, () => weir.fetch())).at(-1);
    expect([headers.get("x-ratelimit-limit"), headers.get("ratelimit").split(",")[0]]).toEqual([
      String(limit),
      `limit=${limit}`,
    ]);
  });
});

describe("shadow turns away nothing that enforcing would", () => {
  const jwt = { jwks_url: "https://id.test/jwks", algorithms: ["ES256"], issuer: "i", audience: "a" };
  const large = () => new Blob([new Uint8Array(5 * 2 ** 20)]).stream().pipeThrough(new TransformStream());

  test.each([
    [
      "a cookie sent twice",
      { metadata_keys: ["$cookie.sid"] },
      () => ({ headers: { cookie: "sid=1; sid=2" } }),
    ],
    ["a parameter sent twice", { metadata_keys: ["$query.id"] }, () => ({})],
    ["no token", { metadata_keys: ["$jwt.sub"], when_missing: "reject", jwt }, () => ({})],
    ["a cost that never fits", { routes: [{ cost: 10 }] }, () => ({})],
    ["a body that cannot be counted", { strategy: "records" }, () => POST],
    ["a body too large to count", { strategy: "records" }, () => ({ method: "POST", body: large() })],
    ["an owner that is down", {}, () => ({}), down],
  ])("%s", async (_what, config, init, fault) => {
    const API = service(async (request) => Response.json((await request.arrayBuffer()).byteLength));
    const [enforced, shadowed] = await inTurn(2, (at) => {
      const weir = new Isolate(
        { rate: 9, upstream: "API", ...config, ...(at && { mode: "shadow" }) },
        { API },
      );
      weir.fault = fault;
      return weir.fetch("/?id=1&id=2", init());
    });
    const { byteLength } = await new Response(init().body).arrayBuffer();
    expect([enforced.ok, await shadowed.json()]).toEqual([false, byteLength]);
  });

  test("in one class, while the others are enforced", async () => {
    const config = {
      rate: 9,
      strategy: "records",
      metadata_keys: ["x-id"],
      classes: { trial: { mode: "shadow" } },
    };
    const weir = new Isolate(config);
    await weir.call("admin/class", { metadata: { "x-id": "kim" }, class: "trial" });
    const statusFor = (id) => weir.status("/", { ...POST, headers: { "x-id": id } });
    expect([await statusFor("kim"), await statusFor("lee")]).toEqual([200, 415]);
  });
});

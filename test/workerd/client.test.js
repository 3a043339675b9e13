import { createExecutionContext } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { createClient } from "../../src/client/index.ts";
import { CLIENT_CONFIG, clientSuite } from "../support/client-suite.js";
import { Isolate, inTurn, service, sleep } from "../support/isolate.js";

describe("a client in Weir's own isolate", () =>
  clientSuite(() =>
    createClient({ binding: new Isolate(CLIENT_CONFIG).weir.verbs().boundTo(createExecutionContext()) }),
  ));

test.each([{ type: "durable" }, { type: "global" }, { type: "global", shards: 2 }])(
  "lowering under %o reaches other isolates",
  async (placement) => {
    const [one, other] = [0, 1].map(() => new Isolate({ rate: 100, per: "1d", ...placement }));
    await one.call("lower", { remaining: 10 });
    expect(await other.remaining()).toBe(10);
    expect(await one.call("lower", { pauseMs: 60_000 })).toEqual({ pausedForMs: 60_000 });
    expect(await other.check()).toMatchObject({ allowed: false, retryAfterMs: expect.closeTo(60_000, -4) });
  },
);

test("a route's circuit breaker answers 503, uncharged, until a trial succeeds", async () => {
  let status = 500;
  const config = {
    rate: 100,
    per: "1d",
    upstream: "API",
    routes: [{ path: "/a", circuit_breaker: { failures: 2, open_for: "1s" } }],
  };
  const weir = new Isolate(config, { API: service(() => new Response("", { status })) });
  expect(await inTurn(2, () => weir.status("/a"))).toEqual([500, 500]);
  const open = await weir.fetch("/a");
  expect([open.status, open.headers.get("retry-after"), (await open.json()).reason]).toEqual([
    503,
    "1",
    "circuit_open",
  ]);
  expect([await weir.status("/b"), await weir.remaining()]).toEqual([500, 97]);
  status = 200;
  await sleep(1010);
  expect(await inTurn(2, () => weir.status("/a"))).toEqual([200, 200]);
});

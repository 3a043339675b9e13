import { abortAllDurableObjects, evictDurableObject, runDurableObjectAlarm } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { standingOf } from "../../src/client/words.ts";
import { Isolate, NOTHING_STORED, service, sleep, stored } from "../support/isolate.js";

const yaml = (more = "lockout: 15m") => `upstream: API\nrate: 2\nper: 20ms\n${more}\n`;
const start = (config) => new Isolate(config, { API: service(() => new Response("ok")) });

/** Goes over the limit in one batch, and waits until the limit itself has refilled. */
async function lockedOut(config) {
  const weir = start(config);
  await weir.check([{ cost: 2 }, { cost: 2 }, { cost: 2 }, { cost: 2 }]);
  await sleep(30);
  return weir;
}

test("the gateway answers a locked-out key with 429 and the time left, until a reset", async () => {
  const weir = await lockedOut(yaml());
  const response = await weir.fetch();
  expect(response.status).toBe(429);
  const seconds = Number(response.headers.get("retry-after"));
  expect(seconds).toBeGreaterThan(880);
  expect(seconds).toBeLessThanOrEqual(900);
  expect(response.headers.get("ratelimit")).toBe(`"default";r=0;t=${seconds}`);
  expect(await response.json()).toMatchObject({
    reason: "over_limit",
    message: "This client is locked out, because it went over the limit default. Try again in 15 minutes.",
  });
  const found = await weir.call("admin/inspect", {});
  expect(found).toMatchObject({ lockedOut: true, rule: { lockoutMs: 900_000 }, state: { blockedForMs: 0 } });
  expect(standingOf(found).text).toMatch(/^Locked out for another 1[45]/);

  await weir.call("reset", {});
  expect(await weir.status()).toBe(200);
});

test.for(["durable", "volatile"])("under %s it survives a crash, and reaches every isolate", async (type) => {
  const config = yaml(`lockout: 15m\ntype: ${type}`);
  await lockedOut(config);
  await abortAllDurableObjects();
  expect(await start(config).check()).toMatchObject({ reason: "over_limit", lockedOut: true, remaining: 0 });
});

test("it survives eviction and an alarm, and is not in the usage index", async () => {
  const weir = await lockedOut(yaml());
  await runDurableObjectAlarm(weir.owner());
  await evictDurableObject(weir.owner());
  expect(await start(yaml()).status()).toBe(429);
  expect((await env.CLASSES.list()).keys).toEqual([]);
});

test("it is erased once it has ended", async () => {
  const weir = await lockedOut(yaml("lockout: 50ms"));
  expect((await stored(weir.owner())).entries[0][1].ledger.lockout).toBeDefined();
  await sleep(60);
  await runDurableObjectAlarm(weir.owner());
  expect(await stored(weir.owner())).toEqual(NOTHING_STORED);
});

test("shadow mode waives it and reports it", async () => {
  const weir = await lockedOut(yaml("lockout: 15m\nmode: shadow"));
  expect(await weir.check()).toMatchObject({ allowed: true, reason: "shadow", lockedOut: true });
  expect(await weir.status()).toBe(200);
  expect(standingOf(await weir.call("admin/inspect", {}))).toMatchObject({ isRefused: false });
});

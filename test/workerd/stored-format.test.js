/**
 * What each release stored must open for good, so add samples here and never change one.
 * They are dated 2200: a ledger's time stands still while the clock is behind it.
 */
import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { Isolate } from "../support/isolate.js";
import version1 from "./samples/version-1.json";

async function holding({ config, records }) {
  const weir = new Isolate(config);
  for (const [name, record] of Object.entries(records)) {
    await runInDurableObject(weir.owner(name), (_bucket, { storage }) => storage.kv.put("record", record));
    await evictDurableObject(weir.owner(name));
  }
  return weir;
}

describe("version 1", () => {
  test("gives every algorithm's count, the demand and an open ticket", async () => {
    const weir = await holding(version1);
    const left = async () =>
      (await weir.check({ key: "kim", cost: 0 })).limits.map(({ remaining }) => remaining);
    expect(await left()).toEqual([93, 193, 293, 393, 4]);
    expect((await weir.call("admin/inspect", { key: "kim" })).state.windows.current).toBeGreaterThan(3);
    expect(await weir.call("settle", { ticket: version1.ticket, cost: 2 })).toEqual({ settled: true });
    expect(await left()).toEqual([98, 198, 298, 398, 5]);
  });

  test("gives a queue, an adaptive interval, a block and a reserve", async () => {
    const weir = await holding(version1);
    const { state } = await weir.call("admin/inspect", { policy: "queue", key: "kim" });
    expect(state).toMatchObject({ queued: 1, tuning: { admitted: 2 } });
    expect((await weir.check({ key: "mallory" })).reason).toBe("blocked");
    expect(await weir.remaining({ policy: "busy", key: "kim" })).toBe(90);
  });

  test("gives an inline limit and one of Gubernator's", async () => {
    const weir = await holding(version1);
    expect(await weir.remaining({ key: "kim", limit: { rate: 10, per: "1h" } })).toBe(6);
    const requests = [{ name: "mail", unique_key: "kim", limit: 10, duration: 60_000 }];
    expect((await weir.call("GetRateLimits", { requests })).responses[0].remaining).toBe("7");
  });

  test("gives the KV entries of a secret key and of a long one", async () => {
    await env.CLASSES.put("class:$bearer:sha256=f52fbd32b2b3b86ff88ef6c490628285", "pro");
    await env.CLASSES.put("class:sha256=2d330bc98435ecd7cb32a036c14399b2", "pro");
    const weir = new Isolate({ metadata_keys: ["$bearer"], rate: 1, classes: { pro: {} } });
    const decisions = await weir.check([{ metadata: { $bearer: "hunter2" } }, { key: "k".repeat(600) }]);
    expect(decisions).toMatchObject([{ class: "pro" }, { class: "pro" }]);
  });
});

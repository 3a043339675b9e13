/**
 * What each release stored must open for good, so add samples here and never change one.
 * They are dated 2200: a ledger's time stands still while the clock is behind it.
 */
import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { exported, runAlarms, setTime } from "../support/billing.js";
import { Isolate } from "../support/isolate.js";
import messagesOf020 from "./samples/messages-0.2.0.json";
import messagesOf030 from "./samples/messages-0.3.0.json";
import messages from "./samples/messages-version-1.json";
import version1 from "./samples/version-1.json";
import inFlight from "./samples/version-1-in-flight.json";
import version2 from "./samples/version-2.json";
import lockedAndEstimated from "./samples/version-2-lockout-estimates.json";
import staged from "./samples/version-2-stages.json";

/** JSON has neither maps nor Infinity. */
const revived = (sample) =>
  JSON.parse(JSON.stringify(sample), (_name, value) =>
    value === "Infinity" ? Infinity : value?.isMap ? new Map(value.entries) : value,
  );

async function holding({ config, records, archives = {} }, bindings, hooks) {
  const weir = new Isolate(config, bindings, hooks);
  for (const [name, record] of Object.entries(records)) {
    await runInDurableObject(weir.owner(name), (_bucket, { storage }) => {
      storage.kv.put("record", record);
      if (archives[name]) storage.kv.put("archive", archives[name]);
    });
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

describe("version 1, with work in flight,", () => {
  const { tickets } = inFlight;
  const TIERS = { fetch() {}, resolveClass: () => Promise.reject(new Error("down")) };
  const open = async () => {
    const weir = await holding(inFlight, { API: { fetch() {} }, TIERS });
    const left = async (policy, key = "kim") =>
      (await weir.check({ policy, key, cost: 0 })).limits.map(({ remaining }) => remaining);
    const settle = async (ticket, cost) => (await weir.call("settle", { ticket, cost })).settled;
    return { weir, left, settle };
  };

  test("gives the slots of a ticket and of the gateway, and each can be released", async () => {
    const { weir, left, settle } = await open();
    expect(await left("default", "x-id:kim")).toEqual([88, 2, 988]);
    await weir.owner(inFlight.release.owner).run(revived(inFlight.release.message));
    expect(await left("default", "x-id:kim")).toEqual([88, 3, 988]);
    expect([await settle(tickets.stacked, 4), await settle(tickets.stacked, 0)]).toEqual([true, false]);
    await evictDurableObject(weir.owner());
    expect(await left("default", "x-id:kim")).toEqual([94, 4, 994]);
  });

  test("gives a main limit of slots, and a block", async () => {
    const { weir, left, settle } = await open();
    expect([await left("slots"), await settle(tickets.slots), await left("slots")]).toEqual([[2], true, [5]]);
    expect((await weir.check({ policy: "slots", key: "mallory" })).reason).toBe("blocked");
  });

  test("gives a booked turn with its slot, and the pause behind it", async () => {
    const { weir, settle } = await open();
    const ledger = async () => {
      const { results } = await weir
        .owner(tickets.queued.split(".")[1])
        .run({ version: 1, operations: [{ kind: "inspect" }] });
      const [{ atMs, queue, slots }] = results;
      return { turns: queue.map((turn) => [turn.atMs - atMs, turn.units]), slots: slots.length };
    };
    expect(await ledger()).toEqual({
      turns: [
        [60_000, [1, 1]],
        [90_000, []],
      ],
      slots: 2,
    });
    expect(await settle(tickets.queued, 0)).toBe(true);
    expect(await ledger()).toEqual({ turns: [[90_000, []]], slots: 1 });
    expect((await weir.check({ policy: "busy", key: "paused" })).reason).toBe("over_limit");
  });

  test("gives a reserve, which counts as spent", async () => {
    const { left } = await open();
    expect(await left("busy")).toEqual([980, 80]);
  });

  test("gives a class by its limits, and a ticket that met only some of them", async () => {
    const { weir, left, settle } = await open();
    expect(await weir.check({ policy: "tiers", key: "kim" })).toMatchObject({ class: "pro", allowed: true });
    expect(await settle(tickets.narrow, 1)).toBe(true);
    const { results } = await weir.owner().run({ version: 1, operations: [{ kind: "inspect" }] });
    expect(results[0].meters[1].state.debt).toBe(2 * 3_600_000);
    expect(await left("tiers", "lee")).toEqual([7]);
  });

  test("gives a shard's ticket, whose excess counts against the whole key", async () => {
    const { weir, left, settle } = await open();
    expect(await left("shards")).toEqual([990]);
    // A shard of version 1 learns the whole limit from its next check. A hold of 0 reaches every shard.
    await weir.check({ policy: "shards", key: "kim", cost: 0, hold: true });
    expect(await settle(tickets.shards, 900)).toBe(true);
    expect(await left("shards")).toEqual([100]);
  });
});

test("a month of version 1 that gains history keeps its count and its ticket, and enters the index", async () => {
  const { config, records, tickets } = inFlight;
  const limits = { ...config.limits, month: { ...config.limits.month, history: true } };
  const weir = await holding(
    { config: { ...config, limits }, records },
    { API: { fetch() {} }, TIERS: { fetch() {} } },
  );
  setTime("2200-01-15");
  await weir.check({ key: "x-id:kim" });
  await runAlarms(weir);
  const row = { key: "x-id:kim", name: "default.month", start: "2200-01-01T00:00:00.000Z", limit: 1000 };
  expect(await exported(weir)).toMatchObject([{ ...row, used: 13 }]);
  await weir.call("settle", { ticket: tickets.stacked, cost: 4 });
  expect(await exported(weir)).toMatchObject([{ ...row, used: 7 }]);
});

describe("version 2", () => {
  const kim = { key: "x-id:kim" };
  const open = () => holding(version2, { HOOK: "whsec_c2FtcGxl" });

  test("gives history, credit, terms, an anchor and what is undelivered", async () => {
    expect(await (await open()).call("admin/usage", kim)).toMatchObject({
      policy: "default",
      ...kim,
      class: "pro",
      terms: { burst: 500, limits: { monthly: { rate: 40 } }, until: "2201-01-01T00:00:00.000Z" },
      anchor: "2200-01-10T12:00:00.000Z",
      undelivered: 1,
      limits: [
        {
          name: "default.monthly",
          credit: 20,
          periods: [
            {
              start: "2200-01-10T12:00:00.000Z",
              end: "2200-02-10T12:00:00.000Z",
              used: 45,
              fromCredit: 5,
              limit: 40,
              days: { "2200-01-15": 45 },
            },
            {
              start: "2199-11-30T23:00:00.000Z",
              end: "2199-12-31T23:00:00.000Z",
              used: 30,
              limit: 200,
              days: { "2199-12-20": 30 },
            },
          ],
        },
      ],
    });
  });

  test("gives a ticket that drew on credit, and the id of that credit", async () => {
    const weir = await open();
    expect(await weir.call("settle", { ticket: version2.ticket, cost: 2 })).toEqual({ settled: true });
    expect((await weir.check({ ...kim, cost: 0 })).limits.map(({ remaining }) => remaining)).toEqual([
      463, 28, 8,
    ]);
    const again = { ...kim, limit: "monthly", amount: 25, id: "payment-1" };
    expect(await weir.call("admin/credit", again)).toMatchObject({ credit: 25, added: 0, repeated: true });
  });

  test("gives its entry in the index", async () => {
    for (const [name, value] of Object.entries(version2.index)) await env.CLASSES.put(name, value);
    const rows = await exported(await open(), { to: "2201-01-01" });
    expect(rows).toMatchObject([30, 45].map((used) => ({ ...kim, used })));
  });
});

describe("version 2, with stages and generations,", () => {
  // The key was forgotten, granted 10, charged 4 on a ticket, granted 20, charged 12 on a ticket, and charged 2.
  test.each([
    ["beforeTopUp", 15, { credit: 6, periods: [{ used: 29 }] }],
    ["afterTopUp", 15, { credit: 9, periods: [{ used: 21 }] }],
    ["afterTopUp", 0, { credit: 24, periods: [{ used: 6 }] }],
  ])("settles the ticket %s at %i with the credit that it could draw on", async (name, cost, expected) => {
    const weir = await holding(revived(staged));
    expect(await weir.call("settle", { ticket: staged.tickets[name], cost })).toEqual({ settled: true });
    expect((await weir.call("admin/usage", { key: "x-id:a" })).limits).toMatchObject([expected]);
  });
});

describe("version 2, as 0.3.0 stored it,", () => {
  const open = () =>
    holding(revived(lockedAndEstimated), { API: { fetch() {} } }, { resolveClass: () => "pro" });

  test("gives a lock-out, which ends on time", async () => {
    const weir = await open();
    const login = { policy: "login", key: "kim" };
    setTime("2200-01-15T00:05:00Z");
    expect(await weir.check(login)).toMatchObject({ lockedOut: true, retryAfterMs: 600_000 });
    setTime("2200-01-15T00:15:00Z");
    expect((await weir.check(login)).allowed).toBe(true);
  });

  test("gives holds with estimates, which shorten a refusal's wait and can be settled", async () => {
    const weir = await open();
    const kim = { key: "x-id:kim" };
    setTime("2200-01-15T00:05:00Z");
    expect(await weir.check({ ...kim, cost: 5000 })).toMatchObject({ remaining: 1976, retryAfterMs: 3000 });
    const owner = weir.calls.at(-1);
    for (const { id } of lockedAndEstimated.records[owner].ledger.holds)
      await weir.call("settle", { ticket: `default.${owner}.${id}`, cost: 15 });
    expect((await weir.call("admin/usage", kim)).limits).toMatchObject([{ periods: [{ used: 30 }] }]);
  });
});

/** The Workers of 0.1.0 and 0.2.0 ignore this field. */
const withoutReceipt = (result) => (result?.receipt ? { ...result, receipt: undefined } : result);

test("messages of version 1 get the answers that they got from the release that sent them", async () => {
  const weir = new Isolate({ rate: 1 });
  const clockMs = Date.UTC(2200, 0, 15);
  for (const { owner, message, reply } of revived(messages)) {
    const operations = message.operations.map((operation) => ({ ...operation, clockMs }));
    const { version, results } = await weir.owner(owner).run({ ...message, operations });
    expect(version).toBe(1);
    for (const [at, { kind }] of operations.entries()) {
      const expected = reply.results[at];
      // Of a ledger, that release's Worker reads no meters.
      if (kind === "inspect")
        expect(results[at]).toMatchObject({ ...expected, meters: [], holds: [{ id: expected.holds[0].id }] });
      else expect(withoutReceipt(results[at]), JSON.stringify(message)).toEqual(expected);
    }
  }
});

test.each(Object.keys(messagesOf020))(
  "0.2.0's messages about %s get the answers that it gave",
  async (topic) => {
    const weir = new Isolate({ rate: 1 });
    for (const { owner, atMs, message, reply } of revived(messagesOf020[topic])) {
      setTime(atMs);
      expect(await weir.owner(owner).run(message), JSON.stringify(message)).toMatchObject(reply);
    }
  },
);

test.each(Object.keys(messagesOf030))(
  "0.3.0's messages about %s get the answers that it gave",
  async (topic) => {
    const weir = new Isolate({ rate: 1 });
    const samples = revived(messagesOf030[topic]);
    const replies = [];
    for (const { owner, atMs, message } of samples) {
      setTime(atMs);
      replies.push(weir.owner(owner).run(message));
      // A wait is answered only after the release that follows it.
      if (!message.queue?.wait) await Promise.all(replies);
    }
    expect(await Promise.all(replies)).toMatchObject(samples.map(({ reply }) => reply));
  },
);

test.each([{}, { type: "global", shards: 2 }])(
  "the admin routes of 0.1.0 send nothing that would fail a batch in its Durable Object, under %j",
  async (more) => {
    const kinds = "check settle_hold settle_receipt lease demand lower reset block inspect".split(" ");
    const weir = new Isolate({ rate: 10, per: "1h", classes: { pro: {} }, ...more });
    const sent = [];
    weir.fault = (call, { operations }) => {
      sent.push(...operations.map(({ kind }) => kind));
      return call();
    };
    const kim = { key: "kim" };
    expect((await weir.call("admin/inspect", kim)).known).toBe(false);
    await weir.check(kim);
    expect((await weir.call("admin/inspect", kim)).known).toBe(true);
    expect((await weir.call("admin/class", { ...kim, class: "pro" })).known).toBe(true);
    await weir.call("admin/block", { ...kim, duration: "1h" });
    await weir.call("admin/unblock", kim);
    await weir.call("reset", kim);
    expect(sent.filter((kind) => !kinds.includes(kind))).toEqual([]);
  },
);

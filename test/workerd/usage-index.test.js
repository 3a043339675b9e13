/** Which keys are in the usage index, and how an entry is cleaned up or entered again. */
import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { beforeEach, expect, test, vi } from "vitest";
import { outboxSenderIn } from "../../src/worker/outbox-sender.ts";
import { exported, MONTHLY, runAlarms, setTime } from "../support/billing.js";
import { Isolate, NOTHING_STORED, stored } from "../support/isolate.js";

const A = { key: "a" };
const ENTRY = "usage:default:a";
const indexed = async () => (await env.CLASSES.list({ prefix: "usage:" })).keys.map(({ name }) => name);
const BLOCK = ["admin/block", { ...A, duration: "1h" }];
const TERMS = ["admin/terms", { ...A, terms: { rate: 500, until: "2130-12-15T13:00:00Z" } }];

beforeEach(() => setTime("2130-12-15T12:00:00Z"));

test.each([
  ["a block", { rate: 100 }, BLOCK],
  ["terms", { rate: 100 }, TERMS],
  ["a block under type: volatile", { rate: 100, type: "volatile" }, BLOCK],
  ["a block under type: global", { rate: 100, type: "global" }, BLOCK],
  ["a block under shards", { rate: 100, type: "global", shards: 3 }, BLOCK],
  ["a block under history", MONTHLY, BLOCK],
  ["unused terms under history", MONTHLY, TERMS],
])("a key with %s has one entry and no rows, and leaves nothing when that ends", async (_, config, call) => {
  const weir = new Isolate(config);
  await weir.call(...call);
  await weir.call("reset", A);
  await runAlarms(weir);
  expect([await indexed(), await exported(weir)]).toEqual([[ENTRY], []]);
  setTime("2130-12-15T13:00:00Z");
  await runAlarms(weir);
  expect(await indexed()).toEqual([]);
  setTime("2130-12-17T00:00:00Z");
  await runAlarms(weir);
  for (const name of new Set(weir.calls)) expect(await stored(weir.owner(name))).toEqual(NOTHING_STORED);
});

test("a key with history keeps its entry when its block ends", async () => {
  const weir = new Isolate(MONTHLY);
  await weir.check(A);
  await weir.call(...BLOCK);
  await runAlarms(weir);
  setTime("2130-12-17T00:00:00Z");
  await runAlarms(weir);
  expect(await exported(weir)).toMatchObject([{ key: "a", used: 1 }]);
});

test("without history, a check's message has no label, even for a key with terms", async () => {
  const messages = [];
  const { BUCKETS } = env;
  const run = (name, message) => messages.push(message) && BUCKETS.getByName(`labels ${name}`).run(message);
  const weir = new Isolate(
    { rate: 100 },
    { BUCKETS: { getByName: (name) => ({ run: run.bind(null, name) }) } },
  );
  await weir.call(...TERMS);
  await weir.check(A);
  expect(messages.map((message) => "label" in message)).toEqual([true, false]);
});

test("without CLASSES, a key without history is not retried", async () => {
  await expect(outboxSenderIn({})({}, { policy: "plain", key: "a" })).resolves.toBeUndefined();
});

test("a lost entry is back when the period closes, without a request or a webhook", async () => {
  const weir = new Isolate(MONTHLY);
  await weir.check(A);
  await runAlarms(weir);
  await env.CLASSES.delete(ENTRY);
  expect((await stored(weir.owner())).alarm).toBe(Date.UTC(2131, 0));
  setTime("2131-01-01T00:00:00Z");
  await runAlarms(weir);
  expect(await indexed()).toEqual([ENTRY]);
});

test("an entry that is there is not written again, nor removed from another jurisdiction", async () => {
  const found = { value: "a", metadata: { jurisdiction: "eu" } };
  const CLASSES = { get() {}, getWithMetadata: async () => found, put: vi.fn(), delete: vi.fn() };
  for (const entry of ["check", "remove"])
    await outboxSenderIn({ CLASSES })({ entry }, { policy: "p", ...A });
  expect([CLASSES.put.mock.calls, CLASSES.delete.mock.calls]).toEqual([[], []]);
});

test("even a look sets again an alarm that Cloudflare gave up on", async () => {
  const weir = new Isolate(MONTHLY);
  await weir.check(A);
  await runInDurableObject(weir.owner(), (_bucket, { storage }) => storage.deleteAlarm());
  setTime("2130-12-15T12:05:00Z");
  await weir.call("admin/usage", A);
  await runAlarms(weir);
  expect(await indexed()).toEqual([ENTRY]);
});

/** Writes under KV's rule of one write a second to an entry, which local workerd does not enforce. */
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Entries } from "../../src/api/admin/entries.ts";
import { Keys } from "../../src/api/admin/keys.ts";
import { KnownKeys } from "../../src/api/admin/known.ts";
import { sha256Of } from "../../src/config/key-part.ts";
import { loadConfig } from "../../src/config/load.ts";
import { Keyring } from "../../src/keys/keyring.ts";
import { KeyStore } from "../../src/keys/store.ts";
import { Limiter } from "../../src/limiter/limiter.ts";
import { sleep, systemClock } from "../../src/runtime.ts";

const config = loadConfig({ metadata_keys: ["$api_key.customer"], rate: 9, classes: { free: {}, pro: {} } });
const CLASS = "class:$api_key.customer:acme";
const PRO = { customer: "acme", class: "pro" };
const IMPORT = { customer: "acme", sha256: sha256Of("sk_old") };

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

function strictKv() {
  const [values, writtenAtMs] = [new Map(), new Map()];
  const write = async (name, change) => {
    if (Date.now() < writtenAtMs.get(name) + 1000) throw new Error("KV PUT failed: 429 Too Many Requests");
    writtenAtMs.set(name, Date.now());
    change();
    await sleep(systemClock, 20);
  };
  const read = (name) => values.get(name) ?? null;
  return {
    values,
    names: (prefix) => [...values.keys()].filter((name) => name.startsWith(prefix)),
    get: async (names) =>
      Array.isArray(names) ? new Map(names.map((name) => [name, read(name)])) : read(names),
    put: (name, value) => write(name, () => values.set(name, value)),
    delete: (name) => write(name, () => values.delete(name)),
  };
}

function isolateOn(kv) {
  const { resolvers, admin } = new Limiter({ sources: () => ({}), clock: systemClock });
  const entries = new Entries(config, resolvers, new KnownKeys(admin), kv, () => true);
  const keyring = new Keyring(config, new KeyStore(kv, systemClock), systemClock);
  return { entries, keys: new Keys(config, keyring, entries) };
}

/** What became of each call: "done", or the status of its error. */
async function outcomes(...calls) {
  const ended = Promise.allSettled(calls);
  await vi.runAllTimersAsync();
  return (await ended).map(({ reason }) => (reason ? reason.status : "done"));
}

test.for([
  [4, 1],
  [100, 1],
  [8, 8],
  [100, 8],
])(
  "%i API keys issued at once for one customer and class, from %i isolates, succeed",
  async ([count, spread]) => {
    const kv = strictKv();
    const isolates = Array.from({ length: spread }, () => isolateOn(kv));
    const calls = Array.from({ length: count }, (_none, n) => isolates[n % spread].keys.create(PRO));
    expect(await outcomes(...calls)).toEqual(Array(count).fill("done"));
    expect([kv.names("api-key:").length, kv.values.get(CLASS)]).toEqual([count, "pro"]);
  },
);

test("writers past the eighth get 503, and no API key", async () => {
  const kv = strictKv();
  const ends = await outcomes(...Array.from({ length: 9 }, () => isolateOn(kv).keys.create(PRO)));
  expect([ends.at(-1), kv.names("api-key:").length]).toEqual([503, 8]);
});

test("a class that another isolate has just changed is written again", async () => {
  const kv = strictKv();
  const [here, there] = [isolateOn(kv), isolateOn(kv)];
  for (const [{ entries }, name] of [
    [here, "pro"],
    [there, "free"],
    [here, "pro"],
    [here, "free"],
    [here, null],
  ]) {
    expect(await outcomes(entries.setClass({ ...PRO, class: name }))).toEqual(["done"]);
    expect(kv.values.get(CLASS) ?? null).toBe(name);
  }
});

test("a multiplier can be set four times at once", async () => {
  const kv = strictKv();
  const { entries } = isolateOn(kv);
  const calls = [1, 2, 3, 4].map((multiplier) => entries.setMultiplier({ customer: "acme", multiplier }));
  expect([await outcomes(...calls), [...kv.values.values()]]).toEqual([Array(4).fill("done"), ["4"]]);
});

test("an API key can be revoked, by several callers, as soon as it is issued", async () => {
  const kv = strictKv();
  const issuing = isolateOn(kv).keys.create(PRO);
  const revoke = async () => isolateOn(kv).keys.revoke({ id: (await issuing).id });
  expect(await outcomes(revoke(), revoke(), revoke())).toEqual(Array(3).fill("done"));
  expect([JSON.parse(kv.values.get(kv.names("api-key:")[0])).revoked, kv.names("api-keys:")]).toEqual([
    true,
    [],
  ]);
});

test("imports that wait for KV do not bring back an API key that is revoked meanwhile", async () => {
  const kv = strictKv();
  const { keys } = isolateOn(kv);
  await outcomes(keys.create(IMPORT));
  const ends = await outcomes(keys.revoke({ secret: "sk_old" }), keys.create(IMPORT), keys.create(IMPORT));
  expect(ends).toEqual(["done", 409, 409]);
  expect([JSON.parse(kv.values.get(kv.names("api-key:")[0])).revoked, kv.names("api-keys:")]).toEqual([
    true,
    [],
  ]);
});

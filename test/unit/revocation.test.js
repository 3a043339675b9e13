/** A revocation is final, although each location reads KV through a cache that can be a minute old. */
import { expect, test } from "vitest";
import { Keys } from "../../src/api/admin/keys.ts";
import { sha256Of } from "../../src/config/key-part.ts";
import { loadConfig } from "../../src/config/load.ts";
import { Keyring } from "../../src/keys/keyring.ts";
import { KeyStore } from "../../src/keys/store.ts";
import { systemClock } from "../../src/runtime.ts";

const config = loadConfig({ metadata_keys: ["$api_key.customer"], rate: 9, api_keys: { imported: true } });
const SECRET = "sk_old";
const IMPORT = { customer: "acme", name: "production", sha256: sha256Of(SECRET) };
const REVOKED = { status: 409, code: "revoked" };

/** A location that caches every read for good, misses too. It sees its own writes. */
function locationOn(entries) {
  const cache = new Map();
  const read = (name) => {
    if (!cache.has(name)) cache.set(name, entries.get(name)?.value ?? null);
    return cache.get(name);
  };
  const kv = {
    get: async (names) =>
      Array.isArray(names) ? new Map(names.map((name) => [name, read(name)])) : read(names),
    async put(name, value, options) {
      entries.set(name, { name, value, ...options });
      cache.set(name, value);
    },
    delete: async (name) => entries.delete(name),
    list: async ({ prefix }) => ({
      keys: [...entries.values()].filter(({ name }) => name.startsWith(prefix)),
      list_complete: true,
    }),
  };
  const store = new KeyStore(kv, systemClock);
  const keyring = new Keyring(config, store, systemClock);
  const verify = (secret) => keyring.verify(secret, { waitUntil() {} });
  return { store, keys: new Keys(config, keyring), verify };
}

/** Release 0.2.0 reads only the record, and needs its id to refuse an import. */
function expectOnlyTombstone(entries, id) {
  const name = id.slice(-20);
  expect(Object.fromEntries([...entries].map(([each, { value }]) => [each, value]))).toEqual({
    [`api-key:${name}`]: JSON.stringify({ revoked: true, id }),
    [`api-key-revoked:${name}`]: "revoked",
  });
}

test("a revoked API key leaves no customer or name, and no customer can import it", async () => {
  const entries = new Map();
  const { id } = await locationOn(entries).keys.create(IMPORT);
  await locationOn(entries).keys.revoke({ id });
  for (const customer of ["acme", "Acme"])
    await expect(locationOn(entries).keys.create({ ...IMPORT, customer })).rejects.toMatchObject(REVOKED);
  expectOnlyTombstone(entries, id);
  expect(await locationOn(entries).store.stored({ limit: 9 })).toEqual({
    entries: [{ recordName: id.slice(-20), stored: { revoked: true, id } }],
    cursor: null,
  });
});

test("an import at a location that has cached a miss does not bring an API key back", async () => {
  const entries = new Map();
  const [here, there] = [locationOn(entries), locationOn(entries)];
  await there.keys.find({ secret: SECRET });
  const { id } = await here.keys.create(IMPORT);
  await here.keys.revoke({ id });
  await there.keys.create(IMPORT);
  expect(await locationOn(entries).verify(SECRET)).toBe("unauthorized");
  expectOnlyTombstone(entries, id);
});

test.each(["verify", "list"])("an update that missed a revocation is undone by the next %s", async (next) => {
  const entries = new Map();
  const [here, there, later] = [locationOn(entries), locationOn(entries), locationOn(entries)];
  const { id, secret } = await here.keys.create({ customer: "acme" });
  await there.keys.find({ id });
  await here.keys.revoke({ id });
  await there.keys.update({ id, name: "late" });
  if (next === "verify") expect(await later.verify(secret)).toBe("unauthorized");
  else expect((await later.keys.list({})).keys).toEqual([]);
  expectOnlyTombstone(entries, id);
});

test.each([0, 1, 2, 4, 8, 16])("an update that starts %i ticks into a revocation loses", async (ticks) => {
  const entries = new Map();
  const { keys, verify } = locationOn(entries);
  const { id, secret } = await keys.create({ customer: "acme" });
  const revoking = keys.revoke({ id });
  for (let tick = 0; tick < ticks; tick += 1) await Promise.resolve();
  await Promise.allSettled([keys.update({ id, name: "late" }), revoking]);
  expect(await verify(secret)).toBe("unauthorized");
  expectOnlyTombstone(entries, id);
});

test("a location that has cached a miss can revoke an API key for good", async () => {
  const entries = new Map();
  const there = locationOn(entries);
  await there.keys.find({ secret: SECRET });
  const { id } = await locationOn(entries).keys.create(IMPORT);
  await there.keys.revoke({ secret: SECRET });
  await expect(locationOn(entries).keys.create(IMPORT)).rejects.toMatchObject(REVOKED);
  expect((await locationOn(entries).keys.list({})).keys).toEqual([]);
  expectOnlyTombstone(entries, id);
});

test("an API key that 0.2.0 revoked stays revoked, for every customer", async () => {
  const id = `key_822b33ad${IMPORT.sha256.slice(0, 20)}`;
  const value = JSON.stringify({ ...IMPORT, id, tags: {}, expires: null, imported: true, revoked: true });
  const { keys, verify } = locationOn(new Map([[`api-key:${id.slice(-20)}`, { value }]]));
  expect(await verify(SECRET)).toBe("unauthorized");
  await expect(keys.create({ ...IMPORT, customer: "Acme" })).rejects.toMatchObject(REVOKED);
  await expect(keys.update({ id, name: "x" })).rejects.toMatchObject(REVOKED);
});

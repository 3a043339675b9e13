import { expect, test } from "vitest";
import { sha256Of } from "../../src/config/key-part.ts";
import { loadConfig } from "../../src/config/load.ts";
import { idOf, recordNameOfId } from "../../src/keys/id.ts";
import { Keyring } from "../../src/keys/keyring.ts";
import { mintSecret } from "../../src/keys/secret.ts";

const caller = { waitUntil() {} };

/** One key in a store whose reads are counted. They never see a write, as those from KV's cache may not. */
function setUp(more) {
  const secret = mintSecret("wk");
  const sha256 = sha256Of(secret);
  const record = { id: idOf("acme", sha256), customer: "acme", tags: {}, imported: false, sha256, ...more };
  const world = {
    nowMs: 1e12,
    reads: 0,
    isDown: false,
    records: new Map([[recordNameOfId(record.id), record]]),
  };
  const store = {
    async read(slot) {
      world.reads += 1;
      if (world.isDown) throw new Error("KV is down");
      await world.delay?.();
      return world.records.get(slot);
    },
    add: async () => true,
    isMarked: async () => false,
    async revoke() {},
    async unlist() {},
  };
  const keyring = new Keyring(loadConfig({ rate: 1 }), store, {
    nowMs: () => world.nowMs,
    after: () => () => {},
  });
  const verify = async (offered = secret) => {
    const found = await keyring.verify(offered, caller);
    return found.customer ?? found;
  };
  const after = (ms, offered) => {
    world.nowMs += ms;
    return verify(offered);
  };
  return { world, keyring, record, verify, after };
}

test("a key costs one read a period, and expires on time within one", async () => {
  const { world, after } = setUp({ expires: new Date(1e12 + 40_000).toISOString() });
  for (const [ms, answer, reads] of [
    [0, "acme", 1],
    [29_999, "acme", 1],
    [1, "acme", 2],
    [9999, "acme", 2],
    [1, "unauthorized", 2],
  ])
    expect([await after(ms), world.reads]).toEqual([answer, reads]);
});

test("the last answer stands in for 15 minutes while KV fails", async () => {
  const { world, verify, after } = setUp();
  const unknown = mintSecret("wk");
  await Promise.all([verify(), verify(unknown)]);
  world.isDown = true;
  expect([await after(930_000), await verify(unknown), await verify(mintSecret("wk"))]).toEqual([
    "acme",
    "unauthorized",
    "unavailable",
  ]);
  expect([await after(1), await verify(unknown)]).toEqual(["unavailable", "unavailable"]);
  world.isDown = false;
  expect(await after(5000)).toBe("acme");
});

test("invented keys push out only one another", async () => {
  const { world, verify } = setUp();
  const first = mintSecret("wk");
  await Promise.all([verify(), verify(first)]);
  for (let count = 0; count < 20_001; count += 1) await verify(mintSecret("wk"));
  world.reads = 0;
  expect([await verify(), world.reads]).toEqual(["acme", 0]);
  expect([await verify(first), world.reads]).toEqual(["unauthorized", 1]);
});

test("a key works at once where it was added, though a miss is cached", async () => {
  const { world, keyring, record, verify, after } = setUp();
  world.records.clear();
  expect(await verify()).toBe("unauthorized");
  await keyring.add(record);
  expect([await verify(), await after(59_999)]).toEqual(["acme", "acme"]);
  expect([await keyring.revoke({ id: record.id }), await verify()]).toEqual([true, "unauthorized"]);
});

test("a read that was out during a revocation does not undo it", async () => {
  const { world, keyring, record, verify } = setUp();
  const { promise, resolve } = Promise.withResolvers();
  world.delay = () => promise;
  const verifying = verify();
  world.delay = undefined;
  await keyring.revoke({ id: record.id });
  resolve();
  expect([await verifying, await verify()]).toEqual(["unauthorized", "unauthorized"]);
});

test("a secret that only shares a record's slot is not its key", async () => {
  expect(await setUp({ sha256: "0".repeat(64) }).verify()).toBe("unauthorized");
});

test.each([
  [{ metadata_keys: "$api_key" }, "$api_key.NAME"],
  [{ metadata_keys: "$api_key.Customer" }, "metadata_keys"],
  [{ api_keys: { prefix: "wk_" } }, "api_keys.prefix"],
  [{ api_keys: { headers: ["$query.key"] } }, "must be a header name"],
  [{ api_keys: { headers: [] } }, "must not be empty"],
])("the config %o is refused", (fields, words) => {
  expect(() => loadConfig({ rate: 1, ...fields })).toThrow(words);
});

/** Reads of API keys, classes and multipliers that answer after their timeout. */
import { expect, test } from "vitest";
import { sha256Of } from "../../src/config/key-part.ts";
import { loadConfig } from "../../src/config/load.ts";
import { idOf } from "../../src/keys/id.ts";
import { Keyring } from "../../src/keys/keyring.ts";
import { mintSecret } from "../../src/keys/secret.ts";
import { Lookup } from "../../src/policy/lookup.ts";
import { VirtualClock } from "../support/virtual-clock.js";

const caller = { waitUntil() {} };

/** A look-up with a timeout of 250 ms, whose reads take these times and give these values in turn. */
function lookupOf(ttlMs, ...reads) {
  const clock = new VirtualClock();
  const read = async () => {
    const [delayMs, value] = reads.shift();
    await clock.sleep(delayMs);
    return value;
  };
  const lookup = new Lookup(read, ttlMs, 250, clock);
  const getThenWait = async (waitMs, by = caller) =>
    (await Promise.all([lookup.get("k", by), clock.run(waitMs)]))[0];
  return { clock, lookup, getThenWait };
}

function slowKeyring() {
  const clock = new VirtualClock();
  const secret = mintSecret("wk");
  const sha256 = sha256Of(secret);
  const record = { id: idOf("acme", sha256), customer: "acme", tags: {}, imported: false, sha256 };
  const delaysMs = [400];
  const store = {
    read: () => clock.sleep(delaysMs.pop() ?? 1).then(() => record),
    isMarked() {},
    revoke() {},
    unlist() {},
  };
  const keyring = new Keyring(loadConfig({ rate: 1, timeout: "250ms" }), store, clock);
  const verifyThenWait = async (waitMs) =>
    (await Promise.all([keyring.verify(secret, caller), clock.run(waitMs)]))[0];
  return { clock, keyring, record, verifyThenWait };
}

test("an API key whose read takes 400 ms passes on the next request", async () => {
  const { record, verifyThenWait } = slowKeyring();
  expect([await verifyThenWait(400), await verifyThenWait(0)]).toEqual(["unavailable", record]);
});

test("a late answer does not undo a revocation", async () => {
  const { clock, keyring, record, verifyThenWait } = slowKeyring();
  await verifyThenWait(300);
  await Promise.all([keyring.revoke({ id: record.id }), clock.run(200)]);
  expect(await verifyThenWait(0)).toBe("unauthorized");
});

test("a late answer is kept, and expires as if it had come at the timeout", async () => {
  const { getThenWait } = lookupOf(30_000, [3000, "pro"], [1, "free"]);
  expect(await getThenWait(30_249)).toEqual({ value: undefined, failed: true });
  expect([await getThenWait(1), await getThenWait(1)]).toEqual([
    { value: "pro", failed: false },
    { value: "free", failed: false },
  ]);
});

test.for([
  [400, 400],
  [60_000, 4250],
])("a read of %i ms keeps its request alive for %i ms", async ([readMs, aliveMs]) => {
  const { clock, getThenWait } = lookupOf(30_000, [readMs, "pro"]);
  const startedAtMs = clock.nowMs();
  let ended;
  await getThenWait(60_000, { waitUntil: (work) => (ended = work.then(() => clock.nowMs())) });
  expect((await ended) - startedAtMs).toBe(aliveMs);
});

test("a late answer replaces neither a class set since nor the answer to a later read", async () => {
  const set = lookupOf(30_000, [400, "old"]);
  await set.getThenWait(300);
  set.lookup.set("k", "new", 60_000);
  await set.clock.run(200);
  expect((await set.getThenWait(0)).value).toBe("new");

  const read = lookupOf(1000, [2000, "old"], [10, "new"]);
  await read.getThenWait(1500);
  await read.getThenWait(600);
  expect(read.lookup.peek("k").found.value).toBe("new");
});

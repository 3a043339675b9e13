/** The bounds in bytes on what an isolate keeps. `npm run bench:memory` compares the estimates with the heap. */
import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { Backends } from "../../src/limiter/backends.ts";
import { Lookup } from "../../src/policy/lookup.ts";
import { SizedCache } from "../../src/policy/sized-cache.ts";

const caller = { waitUntil() {} };

test("a cache drops what was used longest ago when its values grow, and not when they shrink again", () => {
  const cache = new SizedCache({ entries: 99, bytes: 100 }, (_key, { bytes }) => bytes);
  const grow = (key, bytes) => {
    const value = cache.getOrInsertComputed(key, () => ({ bytes: 0 }));
    value.bytes += bytes;
    cache.grew(key, value, bytes);
  };
  grow("a", 10);
  for (let turn = 0; turn < 100; turn++) grow("b", turn % 2 ? -50 : 50);
  for (const key of "cde") grow(key, 60);
  expect(cache.has("a")).toBe(true);
  cache.get("b");
  grow("f", 60);
  expect([..."abcdef"].filter((key) => cache.has(key)).join("")).toBe("bef");
});

test.for([
  [1500, "token_bucket", false, true],
  [5000, "sliding_log", false, false],
  [1500, "token_bucket", true, false],
])(
  "after %i keys of 100 calls under %s, with holds %s, the first is kept: %s",
  ([keys, algorithm, holds, isKept]) => {
    const policy = loadConfig({ type: "local", algorithm, rate: 100, per: "1d" }).policies.get("default");
    let nowMs = 1e12;
    const backends = new Backends(undefined, { nowMs: () => nowMs++ }, Math.random);
    const check = { kind: "check", plan: policy.topLevel.plan, costs: [1], maxDelayMs: 0 };
    const backendOf = (n) => backends.for({ policy, key: `k${n}` });
    const first = backendOf(0);
    for (let n = 0; n < keys; n++) {
      const backend = backendOf(n);
      for (let call = 0; call < 100; call++)
        backend.perform(holds ? { ...check, holdId: `h${call}` } : check);
    }
    expect(backendOf(0) === first).toBe(isKept);
  },
);

test.for([
  [50, true],
  [1000, false],
])("after 3,000 keys of %i characters, the first one's class is kept: %s", async ([length, isKept]) => {
  const lookup = new Lookup(async () => "pro", 1000, 1000, { nowMs: () => 1, after: () => () => {} });
  const keyOf = (n) => String(n).padStart(length, "k");
  for (let n = 0; n < 3000; n++) await lookup.get(keyOf(n), caller);
  expect(lookup.has(keyOf(0))).toBe(isKept);
});

import { describe, expect, test } from "vitest";
import { createClient } from "../../src/client/index.ts";
import { createMemoryClient } from "../../src/worker/testing.ts";
import { CLIENT_CONFIG, clientSuite } from "../support/client-suite.js";
import { inTurn } from "../support/together.js";

describe("the in-memory client", () => {
  clientSuite(() => createMemoryClient({ config: CLIENT_CONFIG }));

  test("runs on the test's clock, with its classes", async () => {
    let nowMs = 1e12;
    const config = "{rate: 1, per: 1h, classes: {pro: {rate: 2}}}";
    const client = createMemoryClient({ config, now: () => nowMs, resolveClass: () => "pro" });
    expect((await inTurn(3, () => client.check())).map(({ retryAfterMs }) => retryAfterMs)).toEqual([
      0, 0, 1_800_000,
    ]);
    nowMs += 1_800_000;
    expect((await client.check()).allowed).toBe(true);
  });
});

describe.each([
  [
    "throws",
    {
      binding: {
        check: () => Promise.reject(new Error("down")),
        reset: () => Promise.reject(new Error("down")),
      },
    },
  ],
  ["never answers", { binding: { check: () => new Promise(() => {}), reset: () => new Promise(() => {}) } }],
  [
    "answers 503",
    { url: "https://weir.test", token: "t", fetch: async () => new Response("", { status: 503 }) },
  ],
  [
    "is not what answers",
    { url: "https://weir.test", token: "t", fetch: async () => new Response("<html>") },
  ],
])("when Weir %s", (_fault, connection) => {
  test.each([false, true])("a check follows failOpen: %s", async (failOpen) =>
    expect(await createClient({ ...connection, timeoutMs: 20, failOpen }).check({ key: "k" })).toMatchObject({
      allowed: failOpen,
      reason: "unavailable",
      key: "k",
    }),
  );

  test("a reset throws", () =>
    expect(createClient({ ...connection, timeoutMs: 20, failOpen: true }).reset()).rejects.toMatchObject({
      kind: "unavailable",
    }));
});

test("a slot that is granted after the client gave up is freed", async () => {
  const real = createMemoryClient({ config: CLIENT_CONFIG });
  const late = Promise.withResolvers();
  const binding = {
    check: (check) => real.check(check).finally(() => late.promise),
    settle: (given) => real.settle(given),
  };
  await createClient({ binding, timeoutMs: 20 }).check({ policy: "slot" });
  expect((await real.peek({ policy: "slot" })).remaining).toBe(0);
  late.resolve();
  await expect.poll(async () => (await real.peek({ policy: "slot" })).remaining).toBe(1);
});

test("a wait ends when its signal fires", async () => {
  const client = createMemoryClient({ config: CLIENT_CONFIG });
  await client.check({ policy: "slot" });
  await expect(
    client.waitForTurn({ policy: "slot" }, { signal: AbortSignal.timeout(20) }),
  ).rejects.toMatchObject({ name: "TimeoutError" });
});

test("a missing binding or a malformed token is an error at once, which does not quote it", () => {
  expect(() => createClient({ binding: undefined })).toThrow("The binding is undefined");
  expect(() => createClient({ url: "localhost:8787", token: "a" })).toThrow("must start with https://");
  expect(() => createClient({ url: "https://weir.test", token: "a\nb" })).toThrow(
    /^The token is empty or not plain text\.$/,
  );
});

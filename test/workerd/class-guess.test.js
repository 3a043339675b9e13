/** An isolate that does not know a key's class calls the Durable Object while it looks the class up. */
import { describe, expect, test } from "vitest";
import { MONTHLY, SELLING } from "../support/billing.js";
import { Isolate, sleep, stored } from "../support/isolate.js";

const KIM = { key: "x-id:kim" };
const HOOKED = { webhook: { url: "https://hooks.test/", secret: "HOOK" } };

/** Each isolate is new, and so has no class in its cache. The key has had one request under the class `first`. */
async function known(config, first) {
  let name = first;
  const isolate = (lookUp = () => name) =>
    new Isolate(config, { HOOK: "whsec_c2FtcGxl" }, { resolveClass: lookUp });
  const admin = isolate();
  await admin.check(KIM);
  const quota = async () => (await admin.call("admin/usage", KIM)).limits[0];
  /** Starts a check, and returns once the Durable Object has answered. The look-up ends when the test says. */
  async function begin(check = KIM) {
    const [lookUp, answered] = [Promise.withResolvers(), Promise.withResolvers()];
    const weir = isolate(() => lookUp.promise);
    weir.fault = (call) => call().finally(answered.resolve);
    const deciding = weir.check(check);
    await answered.promise;
    const end = (found) => {
      name = found;
      lookUp.resolve(found);
      return deciding;
    };
    return { weir, end };
  }
  return { isolate, admin, begin, quota, used: async () => (await quota()).periods[0].used };
}

test.for(["metered", undefined])(
  "a key that is still in the class %s needs one call, made beside the look-up",
  async (name) => {
    const { begin, used } = await known(SELLING, name);
    const { weir, end } = await begin();
    expect(await end(name)).toMatchObject({ allowed: true, class: name ?? null });
    expect([weir.calls.length, await used()]).toEqual([1, 2]);
  },
);

test("a stranger whom the config blocks costs no call", async () => {
  const weir = new Isolate({ ...SELLING, mode: "block", classes: { member: { mode: "enforce" } } });
  expect([(await weir.check(KIM)).reason, weir.calls]).toEqual(["blocked", []]);
});

describe("a wrong guess", () => {
  const classes = {
    ...SELLING.classes,
    tiny: { limits: { monthly: { rate: 1 } } },
    closed: { mode: "block" },
  };

  test.for([
    ["metered", undefined, "under_limit", 2],
    ["metered", "tiny", "over_limit", 1],
    ["tiny", "metered", "under_limit", 2],
    ["metered", "closed", "blocked", 1],
  ])("of %s for %s ends as %s, with %i used", async ([first, found, reason, count]) => {
    const { begin, used } = await known({ ...SELLING, classes }, first);
    const { end } = await begin();
    expect(await end(found)).toMatchObject({ reason, class: found ?? null });
    await expect.poll(used).toBe(count);
  });

  test("draws no credit, even for a moment", async () => {
    const { admin, begin, quota } = await known(SELLING, "prepaid");
    await admin.call("admin/credit", { ...KIM, limit: "monthly", amount: 5, id: "a" });
    const { end } = await begin();
    expect((await quota()).credit).toBe(5);
    expect((await end("prepaid")).allowed).toBe(true);
    expect((await quota()).credit).toBe(4);
  });

  test("raises no alert", async () => {
    const limits = { monthly: { ...MONTHLY, rate: 4, alerts: [50] } };
    const config = {
      ...SELLING,
      ...HOOKED,
      limits,
      classes: { pro: { limits: { monthly: { rate: 100 } } } },
    };
    const { begin, used } = await known(config, undefined);
    const { weir, end } = await begin();
    expect(JSON.stringify(await stored(weir.owner()))).not.toContain("usage.threshold");
    await end("pro");
    expect(await used()).toBe(2);
  });

  test("starts no lock-out", async () => {
    const config = {
      metadata_keys: ["x-id"],
      rate: 1,
      per: "1h",
      lockout: "1h",
      classes: { pro: { rate: 9 } },
    };
    const { begin } = await known(config, undefined);
    expect((await (await begin()).end("pro")).allowed).toBe(true);
  });
});

test.for([
  [false, "metered", 1],
  [true, "metered", 2],
  [true, undefined, 2],
])(
  "an answer after the timeout, with fail_open %s and the class %s, leaves %i used",
  async ([failOpen, found, count]) => {
    const { isolate, used } = await known({ ...SELLING, fail_open: failOpen, timeout: "200ms" }, "metered");
    const weir = isolate(() => found);
    const late = Promise.withResolvers();
    weir.fault = (call) => call().then((reply) => late.promise.then(() => reply));
    expect([(await weir.check(KIM)).allowed, weir.calls.length]).toEqual([failOpen, 1]);
    late.resolve();
    await sleep(50);
    await expect.poll(used).toBe(count);
  },
);

test("a Durable Object of release 0.2.0 takes the guess for an inspection, and gets the check afterwards", async () => {
  const { admin, used } = await known(SELLING, "metered");
  const run = ({ operations, ...message }) =>
    admin.owner().run({ ...message, operations: operations.map(({ guess, ...operation }) => operation) });
  const weir = new Isolate(
    SELLING,
    { BUCKETS: { getByName: () => ({ run }) } },
    { resolveClass: () => "metered" },
  );
  expect(await weir.check(KIM)).toMatchObject({ allowed: true, class: "metered" });
  expect(await used()).toBe(2);
});

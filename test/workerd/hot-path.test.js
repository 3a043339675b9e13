import { describe, expect, test } from "vitest";
import { allowedIn, Isolate, inTurn, sleep, times } from "../support/isolate.js";

const daily = (rate, more) => ({ algorithm: "fixed_window", start: "first_hit", rate, per: "day", ...more });

test("checks that arrive while a call is out share the next one", async () => {
  const weir = new Isolate(daily(1000));
  const decisions = await weir.check(Array(200).fill({}));
  expect(new Set(decisions.map(({ remaining }) => remaining)).size).toBe(200);
  expect(weir.calls).toHaveLength(2);
});

test("a request that may wait for a slot, and need not, makes no further call", async () => {
  const policies = { users: daily(9, { metadata_keys: ["x-user"] }) };
  const slots = { algorithm: "concurrency", rate: 1, throttle_behavior: "delay", share_by: "users" };
  const weir = new Isolate({ ...slots, policies });
  await inTurn(3, () => weir.status().then(() => weir.idle()));
  expect(weir.calls).toHaveLength(6);
  expect(await weir.remaining()).toBe(1);
});

describe("a remembered refusal", () => {
  test("spares the owner, and still counts", async () => {
    const weir = new Isolate(daily(1));
    await inTurn(300, () => weir.check());
    expect(weir.calls.length).toBeLessThan(30);
    expect(await weir.total({ blob3: "refused" })).toBe(299);
  });

  test("does not stop a cheaper call", async () => {
    const weir = new Isolate(daily(3));
    await weir.check({ cost: 1 });
    expect(
      (await inTurn(3, (at) => weir.check({ cost: [3, 3, 1][at] }))).map(({ allowed }) => allowed),
    ).toEqual([false, false, true]);
  });

  test("yields at once to a refund made here, and within a second to one made elsewhere", async () => {
    const [here, elsewhere] = [1, 2].map(() => new Isolate(daily(10)));
    const { ticket } = await here.check({ cost: 10, hold: true });
    expect(allowedIn([await here.check(), await elsewhere.check()])).toBe(0);
    await here.call("settle", { ticket, cost: 5 });
    expect((await here.check()).allowed).toBe(true);
    await sleep(1000);
    expect((await elsewhere.check()).allowed).toBe(true);
  });
});

describe("type global", () => {
  const flood = (isolates, rounds) =>
    times(isolates.length, (at) =>
      inTurn(rounds, () => sleep(10).then(() => isolates[at].check(Array(10).fill({})))),
    );

  test.each([1, 4])(
    "admits 950 to 1,000 of a quota of 1,000 across four isolates, on %i shards",
    async (shards) => {
      const isolates = [1, 2, 3, 4].map(() => new Isolate(daily(1000, { type: "global", shards })));
      const admitted = allowedIn((await flood(isolates, 150)).flat(2));
      expect(admitted).toBeGreaterThanOrEqual(950);
      expect(admitted).toBeLessThanOrEqual(1000);
    },
  );

  test("leases no inline limit, even after settling its ticket", async () => {
    const [first, second] = [0, 1].map(() => new Isolate({ type: "global", rate: 1 }));
    const check = { limit: { rate: 1000, per: "day" } };
    await second.call("settle", { ticket: (await first.check({ ...check, hold: true })).ticket });
    await inTurn(30, () => second.check(check));
    expect(second.calls).toHaveLength(31);
  });

  test("decides in the isolate, and returns what it did not use", async () => {
    const weir = new Isolate(daily(1e6, { type: "global" }));
    expect(allowedIn((await flood([weir], 100)).flat(2))).toBe(1000);
    expect(weir.calls.length).toBeLessThan(50);
    await weir.idle();
    expect(await weir.remaining()).toBe(1e6 - 1000);
  });
});

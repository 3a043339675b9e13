import { env } from "cloudflare:workers";
import { beforeEach, expect, test } from "vitest";
import { exported, MONTHLY, runAlarms, SELLING, setTime } from "../support/billing.js";
import { Isolate, NOTHING_STORED, sleep, stored } from "../support/isolate.js";

const [NOVEMBER, DECEMBER, JANUARY] = ["2130-11-01", "2130-12-01", "2131-01-01"].map(
  (day) => `${day}T00:00:00.000Z`,
);
const figures = (rows) => rows.map(({ key, used }) => `${key} ${used}`);

/** Each has used its number, counted from 1. */
async function customers(count, config = SELLING) {
  const weir = new Isolate(config);
  const keys = Array.from({ length: count }, (_, index) => `c${String(index + 1).padStart(3, "0")}`);
  await weir.check(keys.map((key, index) => ({ key, cost: index + 1 })));
  await runAlarms(weir);
  return { weir, all: keys.map((key, index) => `${key} ${index + 1}`) };
}

beforeEach(() => setTime("2130-11-15"));

test("adjoining exports hold each used period once, wherever they meet", async () => {
  const { weir } = await customers(2);
  setTime(DECEMBER);
  await weir.call("admin/class", { key: "c002", class: "metered" });
  await weir.check({ key: "c002", cost: 500 });
  setTime("2131-01-02");

  const row = { policy: "default", name: "default.monthly" };
  expect(await exported(weir, { from: DECEMBER, to: JANUARY })).toMatchObject([
    { ...row, key: "c002", class: "metered", start: DECEMBER, end: JANUARY, used: 500, limit: null },
  ]);
  for (const shiftMs of [-1, 0, 1]) {
    const edge = new Date(Date.parse(DECEMBER) + shiftMs).toISOString();
    const [before, after] = [await exported(weir, { to: edge }), await exported(weir, { from: edge })];
    expect(figures([...before, ...after]).sort()).toEqual(["c001 1", "c002 2", "c002 500"]);
    expect(before.length).toBe(shiftMs < 0 ? 0 : 2);
  }
  expect(await exported(weir)).toEqual([]);
});

test("a period that closes between two pages is on all of them or on none", async () => {
  const { weir, all } = await customers(50);
  for (const [query, expected] of [
    [{}, all],
    [{ from: NOVEMBER, to: DECEMBER }, all],
    [{ from: NOVEMBER }, []],
  ]) {
    setTime("2130-11-30T23:59:59Z");
    expect(figures(await exported(weir, query, () => setTime(DECEMBER)))).toEqual(expected);
  }
});

test("a page makes at most 50 calls, six at a time, and reads no class", async () => {
  const { all } = await customers(50);
  const weir = new Isolate(SELLING);
  let [open, most] = [0, 0];
  weir.fault = async (call) => {
    most = Math.max(most, ++open);
    await sleep(1);
    return call().finally(() => open--);
  };
  const calls = [];
  expect(figures(await exported(weir, {}, () => calls.push(weir.calls.splice(0).length)))).toEqual(all);
  expect([calls, most, weir.kvReads]).toEqual([[48, 2], 6, []]);
});

test("one owner that fails makes the page a 503, and so does KV", async () => {
  const { weir, all } = await customers(10);
  let calls = 0;
  weir.fault = (call) => (++calls === 9 ? Promise.reject(new Error("down")) : call());
  await expect(exported(weir)).rejects.toThrow(/^503/);
  expect(figures(await exported(weir))).toEqual(all);
  const CLASSES = { get() {}, put() {}, list: () => Promise.reject(new Error("500")) };
  await expect(exported(new Isolate(SELLING, { CLASSES }))).rejects.toThrow(/^503 KV/);
});

test("an entry whose owner is empty gives no row, and the owner stays empty", async () => {
  await env.CLASSES.put("usage:default:gone", "gone");
  const weir = new Isolate(SELLING);
  expect(await exported(weir)).toEqual([]);
  expect(await stored(weir.owner())).toEqual(NOTHING_STORED);
});

test("any key comes back as it was", async () => {
  const weir = new Isolate(MONTHLY);
  const keys = ["é".repeat(512), `sha256=${"a".repeat(32)}`, ' a:b,"c"\n', "日本"];
  await weir.check([{}, ...keys.map((key) => ({ key }))]);
  await runAlarms(weir);
  expect((await exported(weir)).map(({ key }) => key).sort()).toEqual(
    [(await weir.check({ cost: 0 })).key, ...keys].sort(),
  );
});

test.each([
  ["has left the config", {}],
  ["is now local", { policies: { old: { type: "local", rate: 1 } } }],
  ["has lost its history", { policies: { old: { ...MONTHLY, history: false } } }],
])("the keys of a policy that %s are still exported, from their jurisdiction", async (_what, now) => {
  const plain = new Isolate(MONTHLY);
  const ownersIn = (place) => ({
    getByName: (name) => plain.calls.push(place + name) && plain.owner(),
    jurisdiction: ownersIn,
  });
  const bindings = { BUCKETS: ownersIn("anywhere") };
  const before = new Isolate({ ...MONTHLY, policies: { old: { ...MONTHLY, jurisdiction: "eu" } } }, bindings);
  await before.check([{ key: "other" }, { policy: "old", key: "a", cost: 4 }]);
  await runAlarms(plain);

  const weir = new Isolate({ rate: 1, ...now }, bindings);
  expect(figures(await exported(weir))).toEqual(["other 1", "a 4"]);
  expect(figures(await exported(weir, { policy: "old" }))).toEqual(["a 4"]);
});

test("key finds one that the index does not yet list", async () => {
  const weir = new Isolate(SELLING);
  await weir.check([{ key: "a", cost: 3 }, { key: "ab" }]);
  expect(figures(await exported(weir, { policy: "default", key: "a" }))).toEqual(["a 3"]);
});

test.each([
  ["from=2130-11", "from: must be an ISO 8601"],
  ["from=2130-12-01&to=2130-11-01", "to: must not be before from"],
  ["policy=defualt", 'did you mean "default"?'],
  ["cursor=nonsense", "cursor: is not from an earlier page"],
  ["key=a", "key: needs policy"],
  ["month=2130-11", "month: unknown field"],
])("%s is a 400", async (query, message) => {
  expect(await new Isolate(SELLING).get(`admin/usage?${query}`)).toMatchObject({
    status: 400,
    detail: expect.stringContaining(message),
  });
});

import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { Isolate } from "../support/isolate.js";

const CONFIG = `
metadata_keys: [$api_key.customer]
rate: 1000
limits:
  monthly: { algorithm: fixed_window, rate: 100, per: month, history: true }
classes: { free: {}, pro: { limits: { monthly: { rate: unlimited } } } }
default_class: free
policies:
  plain: { metadata_keys: [x-id], rate: 50, limits: { daily: { rate: 10, per: 1d } }, classes: { pro: {} } }
  org: { metadata_keys: [$api_key.org], rate: 5, when_missing: pass }
  each: { metadata_keys: [$api_key.id], rate: 5 }
`;
const keyOf = (name) => `$api_key.customer:${name}`;
const namesIn = ({ customers }) => customers.map(({ key }) => key.replace(keyOf(""), ""));
const list = (isolate, query = {}) => isolate.call("admin/customers", query);

async function pagesOf(isolate, query) {
  const pages = [await list(isolate, query)];
  while (pages.at(-1).cursor) pages.push(await list(isolate, { ...query, cursor: pages.at(-1).cursor }));
  return pages;
}

/** KV, with its operations counted, and its lists as short as it may make them. */
function countedKv(longestList = 1000) {
  const kv = { operations: 0 };
  for (const method of ["get", "getWithMetadata", "put", "list"])
    kv[method] = (first, ...rest) => {
      kv.operations += 1;
      return env.CLASSES[method](method === "list" ? { ...first, limit: longestList } : first, ...rest);
    };
  return kv;
}

test("it lists, once each and by name, whoever has use, a class or an API key", async () => {
  const isolate = new Isolate(CONFIG);
  for (const customer of ["Keyed", "all", "all"]) await isolate.call("admin/keys", { customer });
  for (const customer of ["classed", "all"]) await isolate.call("admin/class", { customer, class: "pro" });
  await isolate.call("admin/class", { policy: "plain", key: "x-id:another", class: "pro" });
  for (const customer of ["used", "all"]) await isolate.check({ customer, cost: 40 });
  await isolate.call("admin/credit", { customer: "used", limit: "monthly", amount: 7, id: "a" });
  await isolate.call("admin/block", { customer: "used", duration: "forever" });

  await expect.poll(async () => namesIn(await list(isolate))).toEqual(["all", "classed", "Keyed", "used"]);
  expect(await list(isolate)).toMatchObject({
    total: 4,
    cursor: null,
    customers: [
      { class: "pro", standing: "active", quotas: [{ used: 40, limit: null }] },
      { class: "pro", quotas: [{ used: 0, limit: null }] },
      { class: "free", customer: "Keyed", quotas: [{ used: 0, limit: 100 }] },
      { standing: "blocked", quotas: [{ name: "default.monthly", used: 40, limit: 100, credit: 7 }] },
    ],
  });
});

test("listing a customer does not enter it in the usage index", async () => {
  const isolate = new Isolate(CONFIG);
  await isolate.call("admin/keys", { customer: "idle" });
  await list(isolate);
  await isolate.check({ customer: "busy" });
  const indexed = async () => (await env.CLASSES.list({ prefix: "usage:" })).keys.map(({ name }) => name);
  await expect.poll(indexed).toEqual([`usage:default:${keyOf("busy")}`]);
});

test("listing calls no Durable Object of a customer who has never called", async () => {
  const isolate = new Isolate(CONFIG);
  await isolate.call("admin/keys", { customer: "keyed", tags: { org: "acme" } });
  await isolate.call("admin/class", { customer: "classed", class: "pro" });
  await isolate.call("admin/class", { policy: "plain", key: "x-id:kim", class: "pro" });
  const rows = (await list(isolate)).customers;
  expect(rows).toMatchObject([
    { class: "pro", standing: "active", quotas: [{ used: 0, limit: null }] },
    { class: "free", standing: "active", quotas: [{ used: 0, limit: 100, credit: 0 }] },
  ]);
  for (const policy of ["plain", "org", "each"])
    expect((await list(isolate, { policy })).customers).toMatchObject([{ standing: "active", quotas: [] }]);
  await isolate.get("admin/keys");
  await isolate.get("admin/classes");
  expect(isolate.calls).toEqual([]);

  const CLASSES = { ...countedKv(), get: () => Promise.reject(new Error("down")) };
  const classless = new Isolate(CONFIG, { CLASSES });
  expect([(await list(classless)).total, classless.calls]).toEqual([2, []]);
});

test("a customer who has called through another isolate is listed with its use", async () => {
  await new Isolate(CONFIG).check({ customer: "busy", cost: 9 });
  const operator = new Isolate(CONFIG);
  await operator.call("admin/keys", { customer: "idle" });
  const used = async () => (await list(operator)).customers.map(({ quotas }) => quotas[0].used);
  await expect.poll(used).toEqual([9, 0]);
  expect(new Set(operator.calls).size).toBe(1);
});

test("a search finds any part of a name, and not of the key around it", async () => {
  const isolate = new Isolate(CONFIG);
  for (const customer of ["Acme, Inc.", "Customs", "zinc"])
    await isolate.call("admin/class", { customer, class: "pro" });
  expect(namesIn(await list(isolate, { search: "INC" }))).toEqual(["Acme%2C Inc.", "zinc"]);
  expect(await list(isolate, { search: "e, i" })).toMatchObject({ total: 1 });
  expect(namesIn(await list(isolate, { search: "custom" }))).toEqual(["Customs"]);
});

test("without history, the longest limit stands for the quota", async () => {
  const isolate = new Isolate(CONFIG);
  await isolate.call("admin/class", { policy: "plain", key: "x-id:kim", class: "pro" });
  await isolate.check({ policy: "plain", key: "x-id:kim", cost: 3 });
  expect((await list(isolate, { policy: "plain" })).customers).toMatchObject([
    { key: "x-id:kim", quotas: [{ name: "plain.daily", used: 3, limit: 10 }] },
  ]);
});

test("a policy that counts by tag or by id lists those, and an id has its customer's name", async () => {
  const isolate = new Isolate(CONFIG);
  const { id } = await isolate.call("admin/keys", { customer: "kim", tags: { org: "acme" } });
  await isolate.call("admin/keys", { customer: "lee" });
  expect((await list(isolate, { policy: "org" })).customers).toMatchObject([
    { key: "$api_key.org:acme", customer: null },
  ]);
  expect((await list(isolate, { policy: "each", search: "kim" })).customers).toMatchObject([
    { key: `$api_key.id:${id}`, customer: "kim" },
  ]);
});

test("a page costs the same few operations however many customers there are", async () => {
  const CLASSES = countedKv();
  const isolate = new Isolate(CONFIG, { CLASSES });
  await Promise.all(
    Array.from({ length: 300 }, (_none, n) =>
      env.CLASSES.put(`usage:default:${keyOf(`c${n}`)}`, keyOf(`c${n}`)),
    ),
  );
  const first = await list(isolate, { limit: 11 });
  expect([first.total, CLASSES.operations]).toEqual([300, 4]);
  expect(isolate.calls.length).toBeLessThanOrEqual(22);
  expect(namesIn(await list(isolate, { limit: 2, cursor: first.cursor }))).toEqual(["c11", "c12"]);
});

test("more than one request can read are still listed whole and once, and searched", async () => {
  const CLASSES = countedKv(2);
  const isolate = new Isolate(CONFIG, { CLASSES });
  const names = Array.from({ length: 45 }, (_none, n) => `c${n}`);
  for (const name of names.slice(0, 28)) await env.CLASSES.put(`usage:default:${keyOf(name)}`, keyOf(name));
  for (const name of names.slice(15, 38)) await env.CLASSES.put(`class:${keyOf(name)}`, "pro");
  for (const customer of [names[0], ...names.slice(25)]) await isolate.call("admin/keys", { customer });

  const pages = await pagesOf(isolate, { limit: 7 });
  expect(pages.flatMap(namesIn).sort()).toEqual(names.toSorted());
  expect(pages[0].total).toBeNull();
  expect((await pagesOf(isolate, { search: "c44" })).flatMap(namesIn)).toEqual(["c44"]);
  CLASSES.operations = 0;
  await list(isolate, { search: "nobody" });
  expect(CLASSES.operations).toBe(12);
});

test("an owner that fails is marked, and KV that fails is a 503", async () => {
  const CLASSES = countedKv();
  const isolate = new Isolate(CONFIG, { CLASSES });
  await isolate.call("admin/keys", { customer: "kim" });
  await isolate.check({ customer: "kim" });
  isolate.fault = () => Promise.reject(new Error("down"));
  expect((await list(isolate)).customers).toMatchObject([{ standing: "unavailable", quotas: [] }]);
  CLASSES.list = () => Promise.reject(new Error("down"));
  await expect(list(isolate)).rejects.toThrow(/^503/);
});

test.for([
  [{ cursor: "nonsense" }, "400 cursor: is not from an earlier page"],
  [{ limit: 101 }, "400 limit"],
  [{ policy: "plane" }, "plain"],
])("%j is refused", async ([query, message]) => {
  await expect(list(new Isolate(CONFIG), query)).rejects.toThrow(message);
});

test("the check token does not open it", async () => {
  expect((await new Isolate(CONFIG).post("admin/customers", {}, "check-token")).status).toBe(401);
});

/** `models`, `class_from`, `message` and a route's `classes`, from YAML text. */
import { expect, test } from "vitest";
import { Verbs } from "../../src/api/check/verbs.ts";
import { examineConfig, loadConfig } from "../../src/config/load.ts";
import { configView } from "../../src/config/view.ts";
import { warningsOf } from "../../src/config/warnings/index.ts";
import { Limiter } from "../../src/limiter/limiter.ts";
import { routeOf } from "../../src/policy/routing.ts";
import { systemClock } from "../../src/runtime.ts";
import { createMemoryClient } from "../../src/worker/testing.ts";

const PLANS = `
metadata_keys: [$api_key.customer]
rate: 1
per: 1h
resolver_cache_ttl: 0
classes:
  free: { models: small-*, message: Upgrade. }
  trial: { models: [small-*], mode: shadow }
  pro: { rate: 100 }
default_class: free
policies:
  per_model: { metadata_keys: [$api_key.customer, $model], class_from: default, rate: 2, classes: { pro: { rate: 50 } } }
routes:
  - { path: /reports/*, classes: pro }
`;
const call = (model, policy) => ({ policy, customer: "acme", metadata: { $model: model } });

test("a model outside the plan is refused uncharged, and each refusal has the message", async () => {
  const weir = createMemoryClient({ config: PLANS, now: () => 0 });
  expect(await weir.check(call("large"))).toMatchObject({
    allowed: false,
    reason: "not_in_plan",
    retryAfterMs: null,
    notInPlan: { model: "large", classes: ["pro"] },
    message: "Upgrade.",
  });
  expect(await weir.check(call("small-1"))).not.toHaveProperty("message");
  expect(await weir.check(call("small-1"))).toMatchObject({ reason: "over_limit", message: "Upgrade." });
});

test.for([
  {
    name: "free",
    line: { reason: "not_in_plan" },
    sample: { decision: "refused", reason: "not_in_plan", cost: 0 },
  },
  {
    name: "trial",
    line: { reason: "shadow", waived: "not_in_plan" },
    sample: { decision: "accepted", reason: "shadow" },
  },
])("the log and the metrics record a model outside the plan $name", async ({ name, line, sample }) => {
  const [lines, samples] = [[], []];
  const limiter = new Limiter({
    clock: systemClock,
    sources: () => ({ resolveClass: () => name }),
    recorder: { record: (each) => samples.push(each) },
    log: { trouble: (event, _subject, fields) => lines.push({ event, ...fields() }) },
  });
  await new Verbs(loadConfig(PLANS), limiter).check(call("large"), { waitUntil() {} });
  expect(lines).toMatchObject([{ event: "refused", ...line }]);
  expect(samples).toMatchObject([sample]);
});

test("shadow mode waives, counts and reports a model outside the plan", async () => {
  const weir = createMemoryClient({ config: PLANS, now: () => 0, resolveClass: () => "trial" });
  const waived = { allowed: true, reason: "shadow", remaining: 0, notInPlan: { model: "large" } };
  expect(await weir.check(call("large"))).toMatchObject(waived);
});

test.for([
  ["default", "per_model"],
  ["per_model", "default"],
])("%s and %s share one look-up, with no cache", async (policies) => {
  const asked = [];
  const weir = createMemoryClient({ config: PLANS, resolveClass: (key) => asked.push(key) && "pro" });
  const { decisions } = await weir.checkAll(policies.map((policy) => call("large", policy)));
  expect(decisions.map((decision) => decision.class)).toEqual(["pro", "pro"]);
  expect(asked).toEqual(["$api_key.customer:acme"]);
});

test("usage finds the class from the key, and does not warn of one that only the other policy has", async () => {
  const usageAs = (name) =>
    createMemoryClient({ config: PLANS, resolveClass: () => name }).admin.usage(call("large", "per_model"));
  expect((await usageAs("pro")).class).toBe("pro");
  expect(await usageAs("free")).toMatchObject({ class: null, warnings: [] });
});

test("a class from a tag keeps the count, and the operator neither sees nor stores another", async () => {
  const config = `{ metadata_keys: $api_key.customer, class_from: $api_key.plan, default_class: free,
    algorithm: fixed_window, per: month, history: true, rate: 1, classes: { free: { rate: 5 }, pro: { rate: 50 } } }`;
  const apiKeys = { old: { customer: "acme" }, paid: { customer: "acme", tags: { plan: "pro" } } };
  const weir = createMemoryClient({ config, apiKeys, now: () => 0 });
  const acme = { customer: "acme" };
  expect((await weir.admin.usage(acme)).class).toBe(null);
  expect(await weir.check({ apiKey: "old" })).toMatchObject({ class: "free", remaining: 4 });
  expect(await weir.check({ apiKey: "paid" })).toMatchObject({ class: "pro", remaining: 48 });
  await weir.admin.addCredit({ ...acme, amount: 1, id: "gift" });
  expect((await weir.admin.usage(acme)).class).toBe("pro");
});

test("no spelling of a path escapes a route's classes", () => {
  const { routePolicies } = routeOf(loadConfig(PLANS), "GET", "http://weir/open/..%2Freports/1");
  expect(routePolicies.map(({ classes }) => classes)).toEqual([["pro"]]);
});

test.for([
  ["class_from: default\ndefault_class: free", /makes a cycle/],
  ["class_from: per_model\ndefault_class: free", /makes a cycle/],
  ["class_from: per_modle\ndefault_class: free", /"per_modle" is not a policy/],
  ["class_from: $query.plan\ndefault_class: free", /a client can invent/],
  ["class_from: $jwt.plan\ndefault_class: free", /needs a top-level jwt/],
  ["class_from: $api_key.plan\nclass_resolver: kv", /cannot be used with class_resolver/],
])("%j is an error", ([lines, message]) => {
  expect(() => loadConfig(PLANS.replace("default_class: free", lines))).toThrow(message);
});

test("an unknown class on a route is an error", () => {
  expect(() => loadConfig(PLANS.replace("classes: pro", "classes: gold"))).toThrow(/"gold" is not a class/);
});

test("validate suggests class_from", () => {
  const warnings = (config) => warningsOf(examineConfig(config, "Config")).map(({ message }) => message);
  expect(warnings(PLANS)).toEqual([]);
  expect(warnings(PLANS.replace("class_from: default,", ""))).toEqual([
    expect.stringMatching(/add class_from: default$/),
  ]);
});

test("the config view shows each field", () => {
  const { policies, routes } = configView(loadConfig(PLANS));
  expect(policies[0].classes[0].rule).toMatchObject({ models: ["small-*"], message: "Upgrade." });
  expect([policies[1].classFrom, routes[0].classes]).toEqual(["default", ["pro"]]);
});

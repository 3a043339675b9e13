// Unique keys, precedence and routing.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { subjectOf } from "../../src/api/subject.ts";
import { loadConfig } from "../../src/config/load.ts";
import { classFor, overrideFor } from "../../src/policy/precedence.ts";
import { routeOf } from "../../src/policy/routing.ts";

const keyOf = (metadata_keys, metadata, more) =>
  subjectOf(loadConfig({ rate: 1, metadata_keys, ...more }), { metadata }).key;

describe("the unique key", () => {
  test.each([
    [[], { a: "1" }, "default"],
    [["a", "b"], { a: "1", b: "2" }, "a:1;b:2"],
    [["a", "b"], { a: ["1", "2"] }, "a:1,2;b:"],
    [["a", "b"], {}, "a:;b:"],
    [["X-Id"], { "x-ID": "Ab" }, "x-id:Ab"],
    [["a"], { a: "1;b:2,%" }, "a:1%3Bb:2%2C%25"],
  ])("of %j and %j is %s", (names, metadata, key) => expect(keyOf(names, metadata)).toBe(key));

  test("differs for different inputs", () => {
    const config = loadConfig({ rate: 1, metadata_keys: ["a", "b"] });
    const value = fc.string({
      unit: fc.constantFrom(";", ",", "b:", "%", "2C", "3B"),
      minLength: 1,
      maxLength: 3,
    });
    const list = fc.array(value, { maxLength: 2 });
    const inputs = new Set(
      fc
        .sample(fc.record({ a: list, b: list }), { seed: 1, numRuns: 5000 })
        .map((input) => JSON.stringify(input)),
    );
    const keys = new Set([...inputs].map((input) => subjectOf(config, { metadata: JSON.parse(input) }).key));
    expect(keys.size).toBe(inputs.size);
  });

  test("stays within 1,024 bytes, and a digest cannot be imitated", () => {
    const names = [..."abcdefgh"].map((letter) => letter.repeat(64));
    for (const length of [20, 31, 32, 5000]) {
      const key = keyOf(names, Object.fromEntries(names.map((name) => [name, "é".repeat(length)])));
      expect(Buffer.byteLength(key)).toBeLessThanOrEqual(1024);
    }
    const digested = keyOf(["a"], { a: "x".repeat(300) });
    expect(digested).toMatch(/^a:sha256=[0-9a-f]{32}$/);
    expect(keyOf(["a"], { a: digested.slice(2) })).not.toBe(digested);
  });

  test.each(["authorization", "x-api-key", "$bearer", "$cookie.session", "x-token"])("hides %s", (name) => {
    const key = keyOf(
      [name, "x-token"].filter((each, at, all) => all.indexOf(each) === at),
      { [name]: "hunter2" },
      { secret_keys: ["x-token"] },
    );
    expect(key).toContain(`${name}:sha256=f52fbd32b2b3b86ff88ef6c490628285`);
  });

  test("shows a credential if secret_keys is empty", () =>
    expect(keyOf(["x-api-key"], { "x-api-key": "k" }, { secret_keys: [] })).toBe("x-api-key:k"));

  test.each([
    ["192.0.2.1:5001", "192.0.2.1"],
    ["::ffff:192.0.2.1", "192.0.2.1"],
    ["::FFFF:c000:201", "192.0.2.1"],
    ["2001:DB8:1:2:aaaa::1", "2001:db8:1:2::/64"],
    ["[2001:db8:1:2::9]:443", "2001:db8:1:2::/64"],
    ["fe80::1%eth0", "fe80::/64"],
  ])("spells %s as %s", ($ip, spelled) => expect(keyOf(["$ip"], { $ip })).toBe(`$ip:${spelled}`));

  test("cuts IPv6 at ipv6_prefix", () =>
    expect(keyOf(["$ip"], { $ip: "2001:db8:1:2::1" }, { ipv6_prefix: 48 })).toBe("$ip:2001:db8:1::/48"));
});

describe("precedence", () => {
  const config = {
    metadata_keys: ["project-id", "project-type"],
    rate: 100,
    burst: 200,
    limits: { monthly: { algorithm: "fixed_window", rate: 9, per: "month" } },
    overrides: [
      {
        matches: { "Project-Id": ["p1"], "project-type": ["test"] },
        rate: 300,
        burst: 400,
        throttle_interval: "10s",
      },
      { matches: { "project-id": ["p7", "p8"] }, rate: 7 },
      { matches: { "project-id": ["p8"] }, rate: 8 },
    ],
    classes: {
      trial: { rate: 50, burst: 50 },
      premium: { rate: 1000, burst: 2000, limits: { monthly: { rate: 99 } } },
    },
    default_class: "trial",
  };
  const choose = (given, key, assigned) => {
    const policy = loadConfig(given).policies.get("default");
    const { rule, ...choice } = overrideFor(policy, key) ?? classFor(policy, assigned);
    return { ...choice, ...rule.plan.limits[0], monthly: rule.plan.limits[1] };
  };

  test.each([
    ["p1", "test", "trial", { sourceKind: "override", class: null, rate: 300, burst: 400, perMs: 10_000 }],
    ["p1", "404", "trial", { sourceKind: "class", class: "trial", rate: 50, burst: 50, perMs: 1000 }],
    ["p1", "", "trial", { class: "trial" }],
    ["p8", "", "premium", { sourceKind: "override", rate: 7, burst: 200 }],
    ["p7,p8", "", "premium", { rate: 7 }],
    [
      "p2",
      "",
      "premium",
      { class: "premium", rate: 1000, burst: 2000, monthly: { rate: 99, start: "month" } },
    ],
    ["p2", "", "nonexistent", { class: "trial" }],
    ["p2", "", "constructor", { class: "trial" }],
  ])("%s, %s in class %s", (id, type, assigned, expected) =>
    expect(choose(config, `project-id:${id};project-type:${type}`, assigned)).toMatchObject(expected),
  );

  test("ends at the top level", () =>
    expect(choose({ rate: 100, burst: 200 }, "default")).toMatchObject({
      sourceKind: "fallback",
      class: null,
      rate: 100,
      burst: 200,
    }));

  test("gives a class its own rate as burst if none is set", () =>
    expect(
      choose({ rate: 500, classes: { alpha: { rate: 2000, burst: 0 } } }, "default", "alpha").burst,
    ).toBe(2000));

  test.each([
    ["x-id", "customer-123", "customer-123"],
    ["x-id", "X-Id:customer-123", "customer-123"],
    ["x-id", "a;b", "a;b"],
    ["x-id", "x-id:a%3Bb", "a;b"],
    ["x-api-key", "hunter2", "hunter2"],
    ["x-api-key", "x-api-key:sha256=f52fbd32b2b3b86ff88ef6c490628285", "hunter2"],
    ["$ip", "2001:db8::1", "2001:db8::2"],
    ["$ip", "2001:db8::/64", "2001:db8::2"],
  ])("finds the %s override written as %s", (name, written, value) => {
    const given = { rate: 1, metadata_keys: [name], overrides: { [written]: { rate: 9 } } };
    expect(choose(given, keyOf([name], { [name]: value })).rate).toBe(9);
    expect(choose(given, keyOf([name], { [name]: "192.0.2.1" })).rate).toBe(1);
  });

  test("keeps 10,000 overrides in a map, with nothing to scan", () => {
    const lines = Array.from({ length: 10_000 }, (_, n) => `  customer-${n}: { rate: ${n + 1} }`);
    const policy = loadConfig(
      ["rate: 1", "metadata_keys: [id]", "overrides:", ...lines].join("\n"),
    ).policies.get("default");
    expect(policy.matchers).toEqual([]);
    expect(overrideFor(policy, "id:customer-9999").rule.plan.limits[0].rate).toBe(10_000);
  });
});

describe("routing", () => {
  const config = loadConfig({
    rate: 1,
    policies: { login: { rate: 1 }, user: { rate: 1 }, site: { rate: 1 } },
    routes: [
      { path: "/api/login", methods: ["post"], policy: "login" },
      { path: "/users/:id/*", methods: ["GET"], policy: "user" },
      { path: "/status", policy: "none" },
      { path: "/public*", policy: "none" },
      { host: "*.example.org", policy: ["site", "default"] },
    ],
  });
  const routePolicies = (method, path, host = "example.com") =>
    routeOf(config, method, new URL(`https://${host}${path}`).href).routePolicies;
  const policies = (...request) => routePolicies(...request).map(({ policy }) => policy.name);

  test.each([
    "/api/login",
    "/api//login",
    "//api/login/",
    "/API/Login",
    "/api/%6Cogin",
    "/x/../api/./login",
    "/x/%2e%2e/api/login",
    "/api\\login",
    "/api/login;jsessionid=1",
    "/x/..;/api/login",
    "/api%2Flogin",
    "/api%5clogin",
    "/public/..%2Fapi/login",
    "/api/login?a=/b",
  ])("%s meets the login route", (path) => expect(policies("POST", path)).toContain("login"));

  test.each([
    ["GET", "/api/login", ["default"]],
    ["POST", "/api/logins", ["default"]],
    ["GET", "/status", []],
    ["GET", "/publications/a/b", []],
    ["GET", "/search/..%2Fstatus", ["default"]],
    ["HEAD", "/users/7", ["user"]],
    ["GET", "/users/7/a/b%0Ac", ["user"]],
    ["GET", "/%ff%", ["default"]],
  ])("%s %s meets %j", (method, path, expected) => expect(policies(method, path)).toEqual(expected));

  test.each([
    ["/users/x%2F..%2Falice", ["x%2F..%2Falice 1", "alice 1"]],
    ["/users/group%2Fname", ["group%2Fname 1"]],
    ["/reports%2F1", ["undefined 50"]],
  ])("%s is no way around a key or a cost", (path, expected) => {
    const routes = [{ path: "/users/:id" }, { path: "/reports/*", cost: 50 }];
    const found = routeOf(
      loadConfig({ rate: 99, metadata_keys: ["$param.id"], routes }),
      "GET",
      `https://a.test${path}`,
    );
    expect(found.routePolicies.map(({ params, route }) => `${params?.id} ${route.cost}`)).toEqual(expected);
  });

  test("matches hosts in any spelling", () => {
    expect(policies("GET", "/", "A.Example.org.:8443")).toEqual(["site", "default"]);
    expect(policies("GET", "/", "badexample.org")).toEqual(["default"]);
  });

  test("decodes parameters and keeps their case", () =>
    expect(routePolicies("GET", "/USERS/%41b/")[0].params).toEqual({ id: "Ab" }));
});

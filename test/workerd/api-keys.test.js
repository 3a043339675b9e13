import { env } from "cloudflare:workers";
import { sha256 as hash } from "@noble/hashes/sha2.js";
import { bytesToHex, utf8ToBytes } from "@noble/hashes/utils.js";
import { describe, expect, test } from "vitest";
import { mintSecret } from "../../src/keys/secret.ts";
import { Isolate, inTurn, service, times } from "../support/isolate.js";

const BY_CUSTOMER = {
  metadata_keys: ["$api_key.customer"],
  rate: 2,
  per: "1h",
  classes: { pro: { rate: 9 } },
};
const GUARD = { guard: true, metadata_keys: ["$ip"], rate: 3, per: "1h" };
const ORG = { metadata_keys: ["$api_key.org"], rate: 3, per: "1h" };

const bearing = (secret, more) => ({ headers: { authorization: `Bearer ${secret}`, ...more } });
const issue = (weir, more) => weir.call("admin/keys", { customer: "acme", ...more });
const sha256 = (text) => bytesToHex(hash(utf8ToBytes(text)));
const mistyped = (secret) => secret.slice(0, -1) + (secret.endsWith("0") ? "1" : "0");
const keyReads = (weir) => weir.kvReads.flat().filter((name) => name.startsWith("api-key:")).length;
const listed = async (weir) => (await weir.get("admin/keys")).keys.map(({ id }) => id);

/** A Weir whose upstream answers with the headers that it got. */
function proxy(config, bindings) {
  const ORIGIN = service(({ headers }) => Response.json(Object.fromEntries(headers)));
  const weir = new Isolate(
    { ...BY_CUSTOMER, rate: 99, upstream: "ORIGIN", ...config },
    { ORIGIN, ...bindings },
  );
  return Object.assign(weir, { sent: async (init, path = "/") => (await weir.fetch(path, init)).json() });
}

/** KV, but for the calls that `fails` picks. */
function faultyKv(fails, message = "KV failed") {
  const method =
    (name) =>
    async (...given) => {
      if (fails(name, given[0])) throw new Error(message);
      return env.CLASSES[name](...given);
    };
  return {
    CLASSES: Object.fromEntries(["get", "put", "delete", "list"].map((name) => [name, method(name)])),
  };
}

describe("the gateway", () => {
  test("counts a customer's keys together, in any of the three headers, and keeps the class of a replaced key", async () => {
    const weir = new Isolate(BY_CUSTOMER);
    const [old, other] = [await issue(weir, { class: "pro" }), await issue(weir, { customer: "globex" })];
    await weir.status("/", bearing(old.secret));
    await weir.call("admin/keys/revoke", { id: old.id });
    const { secret } = await issue(weir);
    const elsewhere = new Isolate(BY_CUSTOMER);
    const decisionFor = async (headers) => (await (await elsewhere.fetch("/", { headers })).json()).decision;
    expect(await decisionFor({ "x-api-key": secret })).toMatchObject({
      key: "$api_key.customer:acme",
      customer: "acme",
      class: "pro",
      remaining: 7,
    });
    expect(await decisionFor({ "x-goog-api-key": secret })).toMatchObject({ remaining: 6 });
    expect(await decisionFor(bearing(other.secret).headers)).toMatchObject({ class: null, remaining: 1 });
  });

  test.each([{}, { mode: "shadow" }, { fail_open: true }, { mode: "shadow", when_missing: "reject" }])(
    "answers 401 to all but a good key under %o, and calls no owner",
    async (settings) => {
      const weir = new Isolate({ ...BY_CUSTOMER, ...settings, api_keys: { imported: true } });
      const [good, revoked] = [await issue(weir), await issue(weir)];
      await weir.call("admin/keys/revoke", { secret: revoked.secret });
      await issue(weir, { sha256: sha256("expired"), expires: "2020-01-01" });
      const bad = [
        revoked.secret,
        mistyped(good.secret),
        mintSecret("wk"),
        "expired",
        good.id,
        "x".repeat(5000),
      ];
      for (const init of [{}, ...bad.map((secret) => bearing(secret))]) {
        const response = await weir.fetch("/", init);
        expect([response.status, response.headers.get("www-authenticate")]).toEqual([
          401,
          'Bearer realm="api"',
        ]);
        expect((await response.json()).error.code).toBe("unauthorized");
      }
      expect(weir.calls).toEqual([]);
      expect(await weir.status("/", bearing(good.secret))).toBe(200);
    },
  );

  test("lets when_missing speak for no key and no tag, but not for a bad key", async () => {
    const routes = [
      { path: "/strict", policy: "strict" },
      { path: "/*", policy: ["default", "org"] },
    ];
    const policies = { org: { ...ORG, when_missing: "pass" }, strict: ORG };
    const weir = new Isolate({ ...BY_CUSTOMER, when_missing: "ip", policies, routes });
    const [plain, tagged] = [await issue(weir), await issue(weir, { tags: { org: "north" } })];
    const statuses = (path, inits) => Promise.all(inits.map((init) => weir.status(path, init)));
    const [none, userToken] = [{}, bearing("eyJhbGciOiJIUzI1NiJ9.e30.c2ln")];
    expect(await statuses("/", [none, userToken, bearing(plain.secret), bearing("guess")])).toEqual([
      200, 200, 200, 401,
    ]);
    expect(await statuses("/strict", [none, bearing(plain.secret), bearing(tagged.secret)])).toEqual([
      401, 401, 200,
    ]);
  });

  test("runs guards, then authentication, then the rest", async () => {
    const policies = { all: { rate: 99 }, keyed: { ...GUARD, metadata_keys: ["$api_key.id"] }, guard: GUARD };
    const weir = new Isolate({
      ...BY_CUSTOMER,
      policies,
      routes: [{ policy: ["all", "default", "keyed", "guard"] }],
    });
    expect(await inTurn(5, () => weir.status("/", bearing(mintSecret("wk"))))).toEqual([
      401, 401, 401, 429, 429,
    ]);
    expect([new Set(weir.calls).size, keyReads(weir)]).toEqual([1, 3]);
    expect(await weir.total({ blob4: "unauthorized" })).toBe(3);
  });

  test("reads KV once for a good key, and never for a mistyped one", async () => {
    const { secret } = await issue(new Isolate(BY_CUSTOMER));
    const weir = new Isolate({ ...BY_CUSTOMER, rate: 99 });
    expect([await weir.status("/", bearing(mistyped(secret))), keyReads(weir)]).toEqual([401, 0]);
    const statuses = await inTurn(2, () => times(10, () => weir.status("/", bearing(secret))));
    expect([new Set(statuses.flat()), keyReads(weir), new Set(weir.calls).size]).toEqual([
      new Set([200]),
      1,
      1,
    ]);
  });

  test("takes the key out of the upstream request, and leaves other credentials in", async () => {
    const routes = [
      { path: "/open", policy: "none" },
      {
        path: "/own",
        upstream_headers: { "x-goog-api-key": "origin", "x-who": `\${api_key.customer}/\${api_key.org}` },
      },
    ];
    const weir = proxy({ routes, api_keys: { imported: true } });
    const { secret } = await issue(weir, { tags: { org: "north" } });
    await issue(weir, { sha256: sha256("legacy-secret") });
    const credentials = async (init, path) => {
      const {
        "x-forwarded-host": host,
        "x-forwarded-proto": _,
        "weir-request-id": _id,
        ...rest
      } = await weir.sent(init, path);
      return host && rest;
    };
    expect(await credentials(bearing(secret, { "x-api-key": secret }))).toEqual({});
    expect(await credentials(bearing(secret), "/open")).toEqual({});
    expect(await credentials(bearing(secret, { "x-api-key": "theirs" }))).toEqual({ "x-api-key": "theirs" });
    for (const key of [secret, "legacy-secret"])
      expect(await credentials(bearing("theirs", { "x-api-key": key }))).toEqual({
        authorization: "Bearer theirs",
      });
    expect(await credentials({ headers: { "x-goog-api-key": secret, "x-who": "forged" } }, "/own")).toEqual({
      "x-goog-api-key": "origin",
      "x-who": "acme/north",
    });
  });

  test("takes its headers and prefix from api_keys, and keys of an earlier prefix", async () => {
    const earlier = await issue(new Isolate(BY_CUSTOMER));
    const weir = proxy({ api_keys: { headers: "X-Token", prefix: "acme_live" } });
    const { secret } = await issue(weir);
    expect(secret).toMatch(/^acme_live_[0-9a-f]{48}$/);
    const inits = [
      { headers: { "x-token": secret } },
      { headers: { "x-token": earlier.secret } },
      bearing(secret),
    ];
    expect(await Promise.all(inits.map((init) => weir.status("/", init)))).toEqual([200, 200, 401]);
  });

  test("applies an override by customer", async () => {
    const weir = new Isolate({ ...BY_CUSTOMER, overrides: { acme: { rate: 77 } } });
    const response = await weir.fetch("/", bearing((await issue(weir)).secret));
    expect((await response.json()).decision).toMatchObject({ limit: 77, sourceKind: "override" });
  });

  test("asks for the retry_delay of the policy whose key could not be looked up", async () => {
    const config = {
      rate: 9,
      retry_delay: "50s",
      policies: { org: { ...ORG, retry_delay: "7s" } },
      routes: [{ policy: ["default", "org"] }],
    };
    const { headers } = await new Isolate(
      config,
      faultyKv(() => true),
    ).fetch("/", bearing(mintSecret("wk")));
    expect(headers.get("retry-after")).toBe("7");
  });

  test("answers 503 when KV fails and the key is not known, also in shadow and under fail_open", async () => {
    const { secret } = await issue(new Isolate(BY_CUSTOMER));
    const weir = new Isolate(
      { ...BY_CUSTOMER, mode: "shadow", fail_open: true },
      faultyKv(() => true),
    );
    expect(await weir.status("/", bearing(secret))).toBe(503);
    expect(await weir.check({ apiKey: secret })).toMatchObject({ allowed: false, reason: "unavailable" });
  });

  test("leaves keys alone under a config without $api_key", async () => {
    const weir = proxy({ metadata_keys: [], classes: {} });
    const secret = mintSecret("wk");
    expect((await weir.sent(bearing(secret))).authorization).toBe(`Bearer ${secret}`);
    expect(weir.kvReads).toEqual([]);
  });
});

describe("checks", () => {
  test("share a count by apiKey, by customer and through the gateway, and a bad key is a Decision", async () => {
    const weir = new Isolate({ ...BY_CUSTOMER, rate: 3 });
    const { secret } = await issue(weir);
    await weir.status("/", bearing(secret));
    const refused = { allowed: false, reason: "unauthorized", retryAfterMs: null };
    expect(
      await weir.check([
        { apiKey: secret },
        { apiKey: "bad" },
        { customer: "acme" },
        {},
        { apiKey: null },
        { apiKey: secret },
      ]),
    ).toMatchObject([
      { customer: "acme", remaining: 1 },
      refused,
      { remaining: 0 },
      refused,
      refused,
      { customer: "acme", reason: "over_limit" },
    ]);
  });

  test.each([{ customer: "other" }, { key: "k" }, { metadata: { "$API_KEY.org": "other" } }])(
    "do not let %o speak for an apiKey",
    async (more) => {
      const weir = new Isolate(BY_CUSTOMER);
      await expect(weir.check({ apiKey: (await issue(weir)).secret, ...more })).rejects.toThrow("400 apiKey");
    },
  );

  test.each([{ rate: 5 }, { ...GUARD, rate: 5 }])(
    "verify an apiKey under a policy that does not count by it: %o",
    async (config) => {
      const weir = new Isolate(config);
      const decisions = await weir.check([
        { apiKey: (await issue(weir)).secret },
        { apiKey: "bad" },
        { apiKey: "" },
      ]);
      expect(decisions.map(({ reason }) => reason)).toEqual(["under_limit", "unauthorized", "unauthorized"]);
      expect(await weir.check({ apiKey: (await issue(weir)).secret })).toMatchObject({ customer: "acme" });
    },
  );

  const LEVELS = {
    ...BY_CUSTOMER,
    rate: 9,
    policies: { org: { ...ORG, rate: 1 }, guard: GUARD, all: { rate: 9 } },
  };
  const guard = { policy: "guard", metadata: { $ip: "192.0.2.1" } };

  test("in check-all pass together, or name the level that refused and refund all but a guard", async () => {
    const weir = new Isolate(LEVELS);
    const { secret: apiKey } = await issue(weir, { tags: { org: "north" } });
    const checks = [{ apiKey, hold: true }, { apiKey, policy: "org" }, guard, { policy: "all" }];
    const [first, second] = await inTurn(2, () => weir.call("check-all", checks));
    expect(first).toMatchObject({
      allowed: true,
      decisions: [{ ticket: expect.any(String) }, { policy: "org" }, { policy: "guard" }, { policy: "all" }],
    });
    expect(second).toMatchObject({
      allowed: false,
      decisions: [{ policy: "guard" }, { policy: "default" }, { policy: "org", reason: "over_limit" }],
    });
    expect(second.decisions[1].ticket).toBeUndefined();
    await weir.idle();
    expect([await weir.remaining({ apiKey }), await weir.remaining(guard)]).toEqual([8, 1]);
  });

  test("in check-all reach no owner but a guard's with a bad key, and none with bad input", async () => {
    const weir = new Isolate(LEVELS);
    await expect(weir.call("check-all", [guard, { apiKey: "bad", costs: { none: 1 } }])).rejects.toThrow(
      "400 [1].costs",
    );
    await expect(weir.call("check-all", Array(9).fill(guard))).rejects.toThrow("at most 8");
    expect(weir.calls).toEqual([]);
    expect(await weir.call("check-all", [guard, { policy: "all" }, { apiKey: "bad" }])).toMatchObject({
      allowed: false,
      decisions: [{ remaining: 2 }, { policy: "default", reason: "unauthorized" }],
    });
    expect(weir.calls).toHaveLength(1);
  });
});

describe("the admin routes", () => {
  test("list keys in pages, and by customer", async () => {
    const weir = new Isolate(BY_CUSTOMER);
    const given = { name: "CI", tags: { org: "north" }, expires: "2999-01-01T02:00:00+02:00" };
    const { secret, ...key } = await issue(weir, given);
    await times(4, () => issue(weir, { customer: "acme:2" }));
    expect(key).toMatchObject({ ...given, expires: "2999-01-01T00:00:00.000Z", imported: false });
    expect(await weir.get("admin/keys?customer=acme")).toEqual({ keys: [key], cursor: null });
    const first = await weir.get("admin/keys?limit=3");
    const second = await weir.get(`admin/keys?limit=3&cursor=${encodeURIComponent(first.cursor)}`);
    expect([first.keys.length, second.keys.length, second.cursor]).toEqual([3, 2, null]);
  });

  test("revoke once, at once here, and say how long it takes elsewhere", async () => {
    const weir = new Isolate(BY_CUSTOMER);
    const { id, secret } = await issue(weir);
    const elsewhere = new Isolate({ ...BY_CUSTOMER, resolver_cache_ttl: "0" });
    const statuses = () => Promise.all([weir, elsewhere].map((each) => each.status("/", bearing(secret))));
    expect(await statuses()).toEqual([200, 200]);
    expect(await inTurn(2, () => weir.call("admin/keys/revoke", { id }))).toEqual(
      [true, false].map((revoked) => ({ revoked, elsewhereWithinMs: 90_000 })),
    );
    expect([await statuses(), await listed(weir)]).toEqual([[401, 401], []]);
  });

  test("import a digest, again too, but never for another customer or once it is revoked", async () => {
    const weir = new Isolate({ ...BY_CUSTOMER, api_keys: { imported: true } });
    const digest = { sha256: sha256("sk_old").toUpperCase() };
    const key = await issue(weir, digest);
    expect([key.secret, await issue(weir, digest)]).toEqual([undefined, key]);
    const statuses = [weir, new Isolate(BY_CUSTOMER)].map((each) => each.status("/", bearing("sk_old")));
    expect(await Promise.all(statuses)).toEqual([200, 401]);
    await expect(issue(weir, { ...digest, customer: "globex" })).rejects.toThrow("409");
    await weir.call("admin/keys/revoke", { secret: "sk_old" });
    await expect(issue(new Isolate(BY_CUSTOMER), digest)).rejects.toThrow("409 This API key was revoked");
  });

  test("update only the fields that are given, and find an API key by its secret", async () => {
    const weir = new Isolate(BY_CUSTOMER);
    const { secret, ...key } = await issue(weir, { name: "CI", tags: { org: "north" } });
    const update = (changes) => weir.call("admin/keys/update", { id: key.id, ...changes });
    expect(key.hint).toBe(secret.slice(-4));
    await update({ expires: "2020-01-01" });
    expect(await new Isolate(BY_CUSTOMER).status("/", bearing(secret))).toBe(401);
    const updated = { ...key, name: null };
    expect(await update({ name: null, expires: null })).toEqual({ ...updated, elsewhereWithinMs: 90_000 });
    expect(await weir.status("/", bearing(secret))).toBe(200);
    expect((await weir.get("admin/keys")).keys).toEqual([updated]);
    expect(await weir.call("admin/keys/find", { secret })).toEqual({ key: updated, revoked: false });
    expect(await weir.call("admin/keys/find", { secret: "other" })).toEqual({ key: null, revoked: false });

    await expect(update({})).rejects.toThrow("at least one of");
    await expect(update({ tags: tags(8, "x".repeat(128)) })).rejects.toThrow("850 bytes");
    await expect(update({ id: `key_00000000${key.id.slice(-20)}`, name: "x" })).rejects.toThrow("404");
    await weir.call("admin/keys/revoke", { secret });
    await expect(update({ name: "x" })).rejects.toThrow("409");
    expect(await weir.call("admin/keys/find", { secret })).toEqual({ key: null, revoked: true });
  });

  test("import again without undoing a change of class or an update", async () => {
    const weir = new Isolate({ ...BY_CUSTOMER, classes: { free: {}, pro: {} } });
    const row = { sha256: sha256("sk_old"), class: "free" };
    const { id } = await issue(weir, { ...row, hint: "abcd" });
    await weir.call("admin/class", { customer: "acme", class: "pro" });
    expect(await issue(weir, row)).toMatchObject({ keptClass: "pro", hint: "abcd" });
    const { expires } = await weir.call("admin/keys/update", { id, expires: "2999-01-01" });
    expect(await issue(weir, row)).toMatchObject({ keptUpdate: true, expires });
    expect(await env.CLASSES.get("class:$api_key.customer:acme")).toBe("pro");
  });

  const tags = (count, value) =>
    Object.fromEntries(Array.from({ length: count }, (_, at) => [`t${at}`, value]));

  test.each([
    [{ customer: "" }, "customer"],
    [{ customer: "acme " }, "customer"],
    [{ class: "por" }, 'did you mean "pro"'],
    [{ expires: "2020-01-01" }, "in the past"],
    [{ expires: "2999-01-01T00:00:00" }, "with its zone"],
    [{ tags: { customer: "globex" } }, "tags.customer"],
    [{ tags: tags(8, "x".repeat(128)) }, "850 bytes"],
    [{ sha256: "abc" }, "64 hex digits"],
    [{ tags: { Org: "north" } }, 'tags.Org: must be spelled "org"'],
  ])("refuse %o, and write nothing", async (fields, words) => {
    await expect(issue(new Isolate({ ...BY_CUSTOMER, policies: { org: ORG } }), fields)).rejects.toThrow(
      words,
    );
    expect((await env.CLASSES.list()).keys).toEqual([]);
  });

  test("take the largest key that they say they do", async () => {
    const weir = new Isolate(BY_CUSTOMER);
    const fields = { customer: "a".repeat(15), tags: tags(8, "x".repeat(95)), expires: "2999-01-01" };
    expect(JSON.stringify([fields.customer, null, fields.tags])).toHaveLength(850);
    const { id } = await issue(weir, fields);
    expect(await listed(weir)).toEqual([id]);
    await issue(weir, { ...fields, sha256: sha256("sk_old"), hint: '""""' });
    expect(await listed(weir)).toHaveLength(2);
  });

  test.each([0, 1, 2, 3, 4, 5])("leave no key working and unlisted when write %i fails", async (failing) => {
    let writes = 0;
    const config = { ...BY_CUSTOMER, api_keys: { imported: true } };
    const weir = new Isolate(
      config,
      faultyKv((method) => /put|delete/.test(method) && writes++ === failing),
    );
    const issued = await weir.post("admin/keys", {
      customer: "acme",
      class: "pro",
      sha256: sha256("sk_old"),
    });
    const failed = issued.ok ? await weir.post("admin/keys/revoke", { secret: "sk_old" }) : issued;
    const works = (await new Isolate(config).status("/", bearing("sk_old"))) === 200;
    const ids = await listed(weir);
    expect([failed.status, works, ids.length]).toEqual([
      503,
      failing === 3,
      failing < 2 || failing === 5 ? 0 : 1,
    ]);
    // Whatever is left can be cleared by its id.
    for (const id of ids) await weir.call("admin/keys/revoke", { id });
    expect([await listed(weir), await new Isolate(config).status("/", bearing("sk_old"))]).toEqual([[], 401]);
  });

  test("wait out KV's one write a second", async () => {
    const { id } = await issue(new Isolate(BY_CUSTOMER));
    let puts = 0;
    const tooSoon = faultyKv(
      (method) => method === "put" && puts++ === 0,
      "KV PUT failed: 429 Too Many Requests",
    );
    expect((await new Isolate(BY_CUSTOMER, tooSoon).call("admin/keys/revoke", { id })).revoked).toBe(true);
  });

  test("take a customer as a subject, and block it for good", async () => {
    const weir = new Isolate(BY_CUSTOMER);
    const [{ secret }, acme] = [await issue(weir), { customer: "acme" }];
    expect(await weir.call("admin/block", { ...acme, duration: "forever" })).toMatchObject({
      blockedForMs: null,
    });
    await weir.call("reset", acme);
    const response = await new Isolate(BY_CUSTOMER).fetch("/", bearing(secret));
    expect([response.status, response.headers.get("retry-after")]).toEqual([403, null]);
    expect((await weir.call("admin/inspect", acme)).state.blockedForMs).toBe(null);
    await weir.call("admin/unblock", acme);
    expect(await weir.status("/", bearing(secret))).toBe(200);
    await expect(new Isolate(ORG).call("admin/inspect", acme)).rejects.toThrow(
      "not in the policy's metadata_keys",
    );
  });
});

test("a secret reaches no answer, KV entry or metric, wherever it is pasted", async () => {
  const policies = { header: { metadata_keys: ["x-goog-api-key"], secret_keys: [], rate: 9 } };
  const weir = new Isolate({ ...BY_CUSTOMER, policies, routes: [{ policy: ["default", "header"] }] });
  const { secret } = await issue(weir);
  const subjects = [
    { key: secret },
    { key: `$api_key.customer:${secret}` },
    { customer: secret },
    { policy: secret },
    { [secret]: 1 },
  ];
  const routes = {
    check: {},
    reset: {},
    "admin/inspect": {},
    "admin/class": { class: "pro" },
    "admin/block": { duration: "1m" },
  };
  const calls = [
    ...Object.entries(routes).flatMap(([route, more]) =>
      subjects.map((subject) => [route, { ...subject, ...more }]),
    ),
    ...["customer", "name", "class", "expires", "sha256"].map((field) => [
      "admin/keys",
      { customer: "a", [field]: secret },
    ]),
    ["admin/keys", { customer: "a", tags: { org: secret } }],
    ["admin/keys/revoke", { id: secret }],
  ];
  const seen = [await (await weir.fetch("/", { headers: { "x-goog-api-key": secret } })).text()];
  for (const [route, body] of calls) {
    const response = await weir.post(route, body);
    expect(response.status, route).toBe(400);
    seen.push(await response.text());
  }
  await weir.idle();
  const { keys } = await env.CLASSES.list();
  seen.push(keys, await Promise.all(keys.map(({ name }) => env.CLASSES.get(name))), weir.points, weir.calls);
  expect(JSON.stringify(seen)).not.toContain(secret.slice(3, 23));
});

test("a key opens as it was first stored", async () => {
  const secret = "wk_000102030405060708090a0b0c0d0e0f10111213f3c69561";
  const key = {
    id: "key_822b33adfe84d8309ac947742ed6",
    customer: "acme",
    name: null,
    tags: { org: "north" },
    created: "2026-12-01T00:00:00.000Z",
    expires: null,
    imported: false,
  };
  await env.CLASSES.put("api-key:fe84d8309ac947742ed6", JSON.stringify({ ...key, sha256: sha256(secret) }));
  await env.CLASSES.put(`api-keys:${key.id}`, "", { metadata: key });
  const weir = new Isolate(ORG);
  expect(await weir.check({ apiKey: secret })).toMatchObject({ customer: "acme", key: "$api_key.org:north" });
  expect((await weir.get("admin/keys?customer=acme")).keys).toEqual([key]);
});

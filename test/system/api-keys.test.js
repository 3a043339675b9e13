import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { AdminClient } from "weir-limiter/admin";
import { file, weir, weirJson } from "../support/cli.js";
import { startWeir, statusOf } from "../support/system.js";

const CONFIG = {
  metadata_keys: ["$api_key.customer"],
  rate: 5,
  per: "1h",
  classes: { pro: { rate: 50 }, max: { rate: 99 } },
  dynamic_limits: { enabled: true, window_configurator: "kv" },
  policies: { org: { metadata_keys: ["$api_key.org"], rate: 99, when_missing: "pass" } },
  routes: [{ policy: ["default", "org"] }],
  api_keys: { imported: true },
};

async function setUp() {
  const { url, call } = await startWeir(CONFIG);
  const env = { WEIR_URL: url, WEIR_ADMIN_TOKEN: "admin-token" };
  return {
    call,
    admin: new AdminClient({ url, token: "admin-token" }),
    run: (args, input) => weir(args, { env, input }),
    json: (...args) => weirJson(args, { env }),
    status: (secret) => statusOf(url, { headers: { "x-api-key": secret } }),
  };
}

test("one command gives a key, and others block its customer and revoke it", async () => {
  const { run, json, status } = await setUp();
  const { out } = await run([
    "key",
    "create",
    "acme",
    "--class",
    "pro",
    "--tag",
    "org=north",
    "--expires",
    "90d",
  ]);
  const [secret] = /wk_\w+/.exec(out);
  const [{ keys }, inspected, multiplier] = await Promise.all([
    json("key", "list", "--customer", "acme"),
    json("inspect", "--customer", "acme"),
    json("multiplier", "--customer", "acme", "1.5"),
  ]);
  expect(keys).toMatchObject([{ customer: "acme", tags: { org: "north" } }]);
  expect((Date.parse(keys[0].expires) - Date.now()) / 86_400_000).toBeCloseTo(90);
  expect([inspected.class, multiplier.multiplier, await status(secret)]).toEqual(["pro", 1.5, 200]);
  expect((await run(["block", "--customer", "acme", "forever"])).out).toContain("until it is unblocked");
  expect(await status(secret)).toBe(403);
  await run(["unblock", "$api_key.customer:acme"]);
  expect(await status(secret)).toBe(200);
  const found = await run(["key", "find", "-"], `${secret}\n`);
  expect(found.out).toMatch(new RegExp(`Customer +acme\nHint +${secret.slice(-4)}\n`));
  const updated = await json("key", "update", keys[0].id, "--tag", "team=red", "--expires", "never");
  expect(updated).toMatchObject({ tags: { org: "north", team: "red" }, expires: null });
  expect((await run(["key", "revoke", "-"], `${secret}\n`)).code).toBe(0);
  expect([await status(secret), (await run(["key", "revoke", keys[0].id])).code]).toEqual([401, 1]);
});

test("no command repeats a secret that was pasted in", async () => {
  const { admin, run } = await setUp();
  const { secret } = await admin.createKey({ customer: "acme" });
  const results = await Promise.all(
    [
      ["inspect", secret, "--json"],
      ["block", "--customer", "acme", secret],
      ["key", "list", "--customer", secret],
      ["key", secret],
      ["key", "import", secret],
      ["explain", "/", "--customer", secret],
    ].map((args) => run(args)),
  );
  expect(results.map(({ code }) => code)).toEqual([1, 1, 1, 2, 1, 1]);
  expect(JSON.stringify(results)).not.toContain(secret.slice(3, 23));
});

test("a sheet of secrets and digests is imported whole or not at all, and revives no revoked key", async () => {
  const { admin, run, json, call, status } = await setUp();
  const header = "Customer;Secret;SHA256;Class;org;tag.team;notes\n";
  const bad = await run([
    "key",
    "import",
    file(`${header}acme;sk_one\n;sk_two\nb;;sk_three\nc;sk_one\nd;x1;;sk_four\n`),
  ]);
  expect([bad.code, bad.err.match(/line \d:/g)]).toEqual([1, ["line 3:", "line 4:", "line 5:", "line 6:"]]);
  expect([bad.err.includes("sk_"), (await admin.keys()).keys]).toEqual([false, []]);

  const digest = createHash("sha256").update("sk_two").digest("hex");
  const sheet = file(`${header}acme;sk_one;;Pro;north;red;hi\nacme;;${digest};pro\n`);
  expect((await run(["key", "import", sheet])).out).toMatch(/Imported 2 API keys.*ignored: notes/s);
  expect(await call("check", { apiKey: "sk_two" })).toMatchObject({ customer: "acme", class: "pro" });
  expect((await admin.keys()).keys.map(({ tags }) => tags)).toContainEqual({ org: "north", team: "red" });
  await admin.revokeKey({ secret: "sk_one" });
  expect(await json("key", "import", sheet)).toEqual({ rows: 2, imported: 1, revoked: 1 });
  expect([await status("sk_one"), await status("sk_two")]).toEqual([401, 200]);

  await call("admin/class", { customer: "acme", class: null });
  await run(["key", "import", sheet]);
  expect(await call("check", { apiKey: "sk_two" })).toMatchObject({ class: "pro" });

  await call("admin/class", { customer: "acme", class: "max" });
  const [upgraded, disabled] = await Promise.all([
    run(["key", "import", file("customer,secret,class,enabled\nacme,sk_two,pro,yes\nacme,sk_off,pro,no\n")]),
    run(["key", "import", file("customer,secret,enabled\nacme,sk_two,no\n")]),
  ]);
  expect(upgraded.out).toMatch(/Left out 1 API key that the file marks.*Kept the class.*acme \(max\)/s);
  expect([disabled.code, await status("sk_off")]).toEqual([1, 401]);
  expect(disabled.err).toMatch(/line 2: .*weir key revoke key_/);
});

test("explain and replay say what they cannot know of a key", async () => {
  const config = ["-c", file(JSON.stringify(CONFIG))];
  const log = file('192.0.2.1 - acme [01/Jan/2026:00:00:00 +0000] "GET / HTTP/1.1" 200 5\n'.repeat(7));
  const classes = ["--classes", file("customer,class\nglobex,pro\n")];
  const [keyless, known, blind, seeing] = await Promise.all([
    weirJson(["explain", "/", ...config]),
    weirJson(["explain", "/", ...config, "--customer", "acme", "--tag", "org=north"]),
    weir(["replay", log, ...config]),
    weir(["replay", log, ...config, ...classes, "--user-header", "$api_key.customer"]),
  ]);
  expect(keyless.policies[0].status).toBe(401);
  expect(known.policies.map(({ key }) => key)).toEqual(["$api_key.customer:acme", "$api_key.org:north"]);
  expect(blind.out).toContain("Policy default is not applied to 7 lines");
  expect(seeing.out).toMatch(/\$api_key.customer:acme +default +5 +2/);
});

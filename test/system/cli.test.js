import { describe, expect, test } from "vitest";
import { file, utf16, weir, weirJson } from "../support/cli.js";
import { startOrigin, startWeir } from "../support/system.js";

const CONFIG = `
metadata_keys: [x-customer-id]
rate: 2
per: 1h
limits: { monthly: { algorithm: fixed_window, rate: 100, per: month } }
classes: { free: {}, pro: { rate: 50 } }
default_class: free
overrides: { acme: { rate: 900 } }
policies:
  login: { metadata_keys: [$ip, $bearer], when_missing: reject, algorithm: sliding_log, rate: 5, per: 1m }
routes:
  - { path: /login, methods: [POST], policy: login }
  - { path: /status, policy: none }
  - { path: /report, cost: 2 }
`;

describe("the command line", () => {
  test("--help names every command", async () => {
    const { code, out } = await weir(["--help"]);
    expect(code).toBe(0);
    for (const name of ["validate", "explain", "replay", "inspect", "reset", "class"])
      expect(out).toContain(name);
  });

  test.for([
    ["frobnicate"],
    ["validate"],
    ["replay", "log", "--top", "many"],
    ["explain", "login"],
    ["explain", "/", "-H", "no-colon"],
    ["inspect", "key"],
    ["inspect", "--token", "t"],
    ["inspect", "key", "--token", "t", "--url", "localhost"],
  ])("%s %s %s is a usage error", async (args) => {
    expect(await weir(args)).toEqual({ code: 2, out: "", err: expect.stringMatching(/\w/) });
  });
});

describe("validate", () => {
  test("accepts a config however it was saved", async () => {
    const path = file(utf16(CONFIG.replaceAll("\n", "\r\n")));
    expect(await weirJson(["validate", path])).toEqual({
      valid: true,
      policies: ["default", "login"],
      routes: 3,
    });
  });

  test("warns of what is surely not meant, and fails on it under --strict", async () => {
    const path = file("rate: 1\nmetadata_keys: [ip]\n");
    const warning = expect.stringMatching(/line 2: .*did you mean "\$ip"/);
    expect(await weir(["validate", path])).toMatchObject({ code: 0, out: warning });
    expect(await weir(["validate", path, "--strict"])).toMatchObject({ code: 1, err: warning });
    expect((await weirJson(["validate", path])).warnings).toMatchObject([
      { path: "metadata_keys[0]", line: 2 },
    ]);
    expect((await weir(["validate", "limits.yaml", "--strict"])).code).toBe(0);
  });

  test("lists every problem with its path and line", async () => {
    const path = file("rate: many\nbrust: 3\n");
    const [text, json] = [await weir(["validate", path]), await weir(["validate", path, "--json"])];
    expect(text).toMatchObject({ code: 1, out: "", err: expect.stringContaining('did you mean "burst"?') });
    expect(json.code).toBe(1);
    expect(JSON.parse(json.out)).toMatchObject({
      valid: false,
      problems: [
        { path: "rate", line: 1 },
        { path: "brust", line: 2 },
      ],
    });
  });

  test("names the cause when a file cannot be read", async () => {
    expect(await weir(["validate", "absent.yaml"])).toMatchObject({
      code: 1,
      err: "absent.yaml cannot be read: there is no such file.\n",
    });
    expect((await weir(["validate", file(`#${"x".repeat(2 ** 20)}`)])).err).toContain("at most 1 MiB");
  });
});

describe("explain", () => {
  const explain = (...args) => weirJson(["explain", "-c", file(CONFIG), ...args]);

  test("gives the key, rule and limits that the running gateway applies", async () => {
    const { url } = await startWeir(CONFIG);
    const { decision } = await (
      await fetch(`${url}/report`, { headers: { "x-customer-id": "acme" } })
    ).json();
    const { policy, key, sourceKind, limits } = decision;
    const [met] = (await explain("/report", "-H", "X-Customer-Id: acme")).policies;
    expect(met).toMatchObject({ policy, key, sourceKind });
    expect(met.rule.limits.map(({ name, rate }, at) => [name, rate - met.costs[at]])).toEqual(
      limits.map(({ name, remaining }) => [name, remaining]),
    );
  });

  test("takes a class, and refuses one that does not exist", async () => {
    const [met] = (await explain("/", "--class", "pro")).policies;
    expect(met).toMatchObject({
      class: "pro",
      missing: ["x-customer-id"],
      rule: { limits: [{ rate: 50 }, {}] },
    });
    await expect(explain("/", "--class", "pra")).rejects.toThrow(/ended with 1.*did you mean/s);
  });

  test("follows the route, and prints no secret", async () => {
    const login = await explain(
      "/login",
      "-X",
      "post",
      "--ip",
      "2001:db8::7",
      "-H",
      "Authorization: Bearer hunter2",
    );
    expect(login.policies[0].key).toMatch(/^\$ip:2001:db8::\/64;\$bearer:sha256=/);
    expect(JSON.stringify(login)).not.toContain("hunter2");
    expect((await explain("/login", "-X", "POST")).policies).toEqual([
      { policy: "login", rejected: "$bearer is required" },
    ]);
    expect((await explain("https://api.example.com/status")).policies).toEqual([]);
  });
});

describe("against a running Weir", () => {
  async function running(config = CONFIG) {
    const started = await startWeir(config);
    const options = { env: { WEIR_URL: started.url, WEIR_ADMIN_TOKEN: "admin-token" } };
    const json = (...args) => weirJson(args, options);
    const assigned = async () =>
      Object.fromEntries((await json("class", "list")).assignments.map((each) => [each.key, each.class]));
    return { ...started, json, assigned, run: (...args) => weir(args, options) };
  }

  test("inspect says why a key is refused, and reset ends that", async () => {
    const { call, run, json, remaining } = await running();
    const key = "x-customer-id:kim";
    await call("check", { key, cost: 2 });
    expect((await run("inspect", "-m", "x-customer-id=kim")).out).toMatch(
      /Nothing left of default.*default: 2 per 1h.*0 left/s,
    );
    await call("check", { key });
    await expect
      .poll(async () => (await run("inspect", key)).out)
      .toMatch(/1 refusal in the last hour.*\d\d:\d\d UTC +default +default +Over the limit +1/s);
    await json("reset", key, "--limit", "monthly");
    expect((await json("inspect", key)).limits.map((limit) => limit.remaining)).toEqual([0, 100]);
    await json("reset", key);
    expect(await remaining({ key })).toBe(2);
  });

  test("class set applies at once, and class remove undoes it", async () => {
    const { run, json, call, assigned } = await running();
    await json("class", "set", "x-customer-id:kim", "pro");
    await json("class", "set", "-m", "x-customer-id=lee", "pro");
    expect(await call("check", { key: "x-customer-id:kim" })).toMatchObject({ class: "pro", limit: 50 });
    await json("class", "remove", "x-customer-id:kim");
    expect(await assigned()).toEqual({ "x-customer-id:lee": "pro" });
    expect(await run("class", "set", "k", "gold")).toMatchObject({
      code: 1,
      err: expect.stringContaining("gold"),
    });
  });

  test("class import and list handle more than a page", async () => {
    const { json, assigned } = await running();
    const rows = Array.from({ length: 230 }, (_none, id) => `${id},pro\n`);
    const path = file(`x-customer-id,class\n${rows.join("")}`);
    expect(await json("class", "import", path, "--dry-run")).toEqual({ rows: 230, imported: 0 });
    expect(await assigned()).toEqual({});
    expect(await json("class", "import", path)).toEqual({ rows: 230, imported: 230 });
    expect(Object.keys(await assigned())).toHaveLength(230);
  });

  test("class import reads a sheet as a spreadsheet saves it", async () => {
    const { json, assigned } = await running();
    const sheet =
      'Customers;;\r\n;;\r\nName;X Customer ID;Class\r\n"Kim; Co";="007";Pro\r\n;;\r\nLee; zoë ;free\r\n';
    await json("class", "import", file(utf16(sheet)));
    expect(await assigned()).toEqual({ "x-customer-id:007": "pro", "x-customer-id:zoë": "free" });
  });

  test("class import lists each faulty row and writes none", async () => {
    const { run, assigned } = await running();
    const path = file("x-customer-id,class\na,pro\nb,gold\n,pro\na,free\n1.2E+15,pro\nc,pro,d\n");
    const { code, out } = await run("class", "import", path, "--json");
    expect(code).toBe(1);
    expect(JSON.parse(out).problems.map(({ line }) => line)).toEqual([3, 4, 5, 6, 7]);
    expect((await run("class", "import", file(Buffer.from("key,class\nzoë,pro", "latin1")))).err).toContain(
      "UTF-8",
    );
    expect(await assigned()).toEqual({});
  });

  test("each command takes a key as a person writes it, or exactly", async () => {
    const { json, call, assigned, remaining } = await running();
    const [written, key] = ["X-Customer-Id: kim", "x-customer-id:kim"];
    await call("check", { key });
    expect(await json("inspect", written)).toMatchObject({ key, remaining: 1 });
    expect(await json("inspect", written, "--exact")).toMatchObject({ key: written, remaining: 2 });
    await json("reset", written, "--exact");
    expect(await remaining({ key })).toBe(1);
    await json("reset", written);
    expect(await remaining({ key })).toBe(2);
    await json("class", "set", written, "pro");
    await json("class", "set", written, "free", "--exact");
    expect(await assigned()).toEqual({ [key]: "pro", [written]: "free" });
    await json("class", "remove", written, "--exact");
    expect(await assigned()).toEqual({ [key]: "pro" });
    await json("class", "import", file(`key,class\n${written},free`));
    await json("class", "import", file(`key,class\n${written},pro`), "--exact");
    expect(await assigned()).toEqual({ [key]: "free", [written]: "pro" });
  });

  test("a raw secret acts on its traffic, and is neither stored nor printed", async () => {
    const { run, url, assigned } = await running(
      "{ metadata_keys: [x-api-key, $ip], ipv6_prefix: 48, rate: 1, classes: { pro: { rate: 7 } } }",
    );
    const results = [
      await run("class", "set", "$ip:192.0.2.1; x-api-key:sk_a", "pro"),
      await run("class", "import", file("key,class\nx-api-key:sk_b;$ip:2001:db8::1,pro")),
      await run("class", "import", file("x-api-key,$ip,class\nsk_c,192.0.2.1,pro")),
      await run("inspect", "x-api-key:sk_a;$ip:192.0.2.1"),
      await run("reset", "sk_a"),
      await run("class", "set", "x-api-key:sk_d", "pro"),
      await run("class", "import", file("key,class\nx-api-key:sk_e;$ip:192.0.2.1,pro\nx-api-key:sk_f,pro")),
      await run("class", "import", file("x-api-key,$ip,class\nsk_g,192.0.2.1,pro\nsk_h,nowhere,pro")),
    ];
    expect(results.map(({ code }) => code)).toEqual([0, 0, 0, 0, 0, 1, 1, 1]);
    expect(JSON.stringify([results, await assigned()])).not.toContain("sk_");
    expect(Object.keys(await assigned())).toHaveLength(3);
    for (const [secret, ip] of [
      ["sk_a", "192.0.2.1"],
      ["sk_b", "2001:db8:0:5::9"],
      ["sk_c", "192.0.2.1"],
    ]) {
      const response = await fetch(url, { headers: { "x-api-key": secret, "cf-connecting-ip": ip } });
      expect((await response.json()).decision.class).toBe("pro");
    }
  });

  test("class import finds one key under two spellings", async () => {
    const { run } = await running();
    const { err } = await run(
      "class",
      "import",
      file("key,class\nx-customer-id:a,pro\nX-Customer-Id: a,free"),
    );
    expect(err).toContain("line 3: gives the key of line 2 another class");
  });

  test("a key cannot steer the terminal", async () => {
    const { run, call } = await running();
    await call("admin/class", { key: "a\x1b[2J\u202eb", class: "pro" });
    for (const args of [[], ["--json"]]) {
      const { out } = await run("class", "list", ...args);
      expect(out).toContain("[2J");
      for (const control of ["\x1b", "\u202e"]) expect(out).not.toContain(control);
    }
  });

  test("a wrong token, and a server that is not Weir, end with 3", async () => {
    const { run } = await running();
    const refused = await run("inspect", "k", "--token", "check-token");
    expect(refused.code).toBe(3);
    expect(refused.err).not.toContain("check-token");
    const { url } = await startOrigin((_request, response) => response.end("<html>"));
    expect(await run("inspect", "k", "--url", url)).toMatchObject({ code: 3, out: "" });
  });
});

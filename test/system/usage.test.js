import { parse } from "csv-parse/sync";
import { describe, expect, test } from "vitest";
import { AdminClient } from "../../src/client/admin.ts";
import { file, weir, weirJson } from "../support/cli.js";
import { startOrigin, startWeir } from "../support/system.js";

const CONFIG = `
metadata_keys: [$api_key.customer]
rate: 1000
limits:
  yearly: { algorithm: fixed_window, rate: 100, per: year, history: true }
  budget: { strategy: spend, algorithm: fixed_window, rate: $20, per: year, history: true }
classes:
  metered: { limits: { yearly: { rate: unlimited } } }
  prepaid: { limits: { yearly: { rate: 0 } } }
policies:
  jobs: { algorithm: fixed_window, rate: 1000, per: year, history: true }
routes:
  - { path: /usage, respond: usage }
`;
const ACME = ["--customer", "acme"];
const against = (url) => ({ env: { WEIR_URL: url, WEIR_ADMIN_TOKEN: "admin-token" } });

describe("against a running Weir,", () => {
  async function start() {
    const { url, call } = await startWeir(CONFIG);
    const said = async (...args) => {
      const { code, out, err } = await weir(args, against(url));
      return code === 0 ? out : `${code} ${err}`;
    };
    return { url, call, said, admin: new AdminClient({ url, token: "admin-token" }) };
  }

  test("usage exports every customer, over several pages, with their text still text", async () => {
    const { url, call, said, admin } = await start();
    const keys = [
      "=cmd|'/c calc'!A1",
      'Müller, "Söhne"\n',
      "007",
      ...Array.from({ length: 47 }, (_, at) => `k${at}`),
    ];
    await call("check", [
      { customer: "acme", cost: 3 },
      ...keys.map((key) => ({ policy: "jobs", key, cost: 7 })),
    ]);
    const count = async () => {
      const { rows, cursor } = await admin.exportUsage();
      return rows.length + (cursor ? (await admin.exportUsage({ cursor })).rows.length : 0);
    };
    await expect.poll(count).toBe(52);

    const records = parse(await said("usage", "--csv"), { bom: true, columns: true });
    const jobs = records.filter(({ policy, used }) => policy === "jobs" && used === "7");
    expect(jobs.map(({ key }) => key).sort()).toEqual(
      [`'${keys[0]}`, keys[1], "'007", ...keys.slice(3)].sort(),
    );
    const { rows } = await weirJson(["usage", "-p", "default"], against(url));
    expect(rows).toMatchObject([
      { key: "$api_key.customer:acme", name: "default.yearly", used: 3, limit: 100 },
      { name: "default.budget", used: 3, limit: 20_000_000 },
    ]);
    expect(Object.keys(records[0]).sort()).toEqual(Object.keys(rows[0]).sort());

    const month = `${rows[0].start.slice(0, 4)}-12`;
    const one = await weir(["usage", ...ACME, "--month", month], against(url));
    expect(one.out.trim().split("\n").slice(1)).toEqual([
      expect.stringMatching(/ 3 +100$/),
      expect.stringMatching(/\$0.000003 +\$20$/),
    ]);
    expect(one.err).toContain("2 periods may still change");
  });

  test("terms, credit, anchor and forget act on a customer, and usage and inspect say so", async () => {
    const { said, admin } = await start();
    const terms = "rate 5, burst 8; yearly: rate unlimited; budget: rate $50; until 2999-01-01";
    const flags = ["--rate", "5", "--burst", "8", "--rate", "yearly=unlimited", "--rate", "budget=$50"];
    expect(await said("terms", ...ACME, ...flags, "--until", "2999-01-01")).toContain(terms);
    expect(await said("credit", ...ACME, "$2.50", "--limit", "budget", "--id", "a")).toBe(
      "The credit is now $2.50.\n",
    );
    await admin.addCredit({ customer: "acme" }, { limit: "yearly", amount: 1500, id: "b" });
    expect(await said("credit", ...ACME, "-300", "--limit", "yearly", "--id", "c")).toContain("now 1,200.");
    expect(await said("anchor", ...ACME, "2020-02-29T12:30:00Z")).toContain("run from 2020-02-29 12:30 UTC");

    const [usage, inspection] = await Promise.all([said("usage", ...ACME), said("inspect", ...ACME)]);
    for (const fact of [terms, "default.budget: $2.50", "default.yearly: 1,200", "2020-02-29 12:30 UTC"])
      expect([usage, inspection]).toEqual([expect.stringContaining(fact), expect.stringContaining(fact)]);
    expect(usage).toMatch(/default.yearly .* 0 +unlimited\n/);
    expect(inspection).toContain("100 per year in UTC (fixed_window, with history), now at unlimited\n");

    expect(await said("terms", ...ACME, "--remove")).toContain("no terms");
    expect(await said("forget", ...ACME)).toContain("is forgotten");
    expect(await admin.usage({ customer: "acme" })).toMatchObject({
      anchor: null,
      limits: [{ credit: 0 }, { credit: 0 }],
    });
  });

  test("a slip changes nothing", async () => {
    const { said, admin } = await start();
    const slips = [
      [/^2 .*single quotes/, "credit", ...ACME, "5", "--limit", "budget", "--id", "a"],
      [/^2 Give --id/, "credit", ...ACME, "5", "--limit", "yearly"],
      [/^1 .*give "yearly" or give "budget"/, "credit", ...ACME, "5", "--id", "a"],
      [/^2 Give --rate/, "terms", ...ACME],
      [/^1 .*anchor: must be an ISO/, "anchor", ...ACME, "1/2/2030"],
      [/^2 Write --month/, "usage", "--month", "2030-13"],
      [/^2 .*cannot be used with/, "usage", "--month", "2030-01", "--to", "2030-01-05"],
    ];
    const outputs = await Promise.all(slips.map(([, ...args]) => said(...args)));
    expect(outputs).toEqual(slips.map(([pattern]) => expect.stringMatching(pattern)));
    expect(await admin.usage({ customer: "acme" })).toMatchObject({
      terms: null,
      limits: [{ credit: 0 }, { credit: 0 }],
    });
  });
});

describe("against a stand-in for Weir 0.2.0,", () => {
  const ZONES = { east: "Pacific/Kiritimati", west: "America/Los_Angeles" };
  const row = (name, end) => ({
    policy: "default",
    key: "k",
    class: null,
    name,
    start: end,
    end,
    used: 1,
    limit: 1,
  });

  async function standIn(pageFor) {
    const limits = Object.entries(ZONES).map(([name, timezone]) => ({ name, timezone }));
    const config = { policies: [{ topLevel: { limits }, classes: [], overrides: [] }] };
    const { url } = await startOrigin((request, response) => {
      const { pathname, searchParams } = new URL(request.url, url);
      const answer = pathname.endsWith("config") ? config : pageFor(Object.fromEntries(searchParams));
      response.writeHead(answer ? 200 : 503).end(JSON.stringify(answer ?? { detail: "An owner is down." }));
    });
    return against(url);
  }

  test("--month is in the time zone that the config gives each limit", async () => {
    const november = [
      row("east", "2020-11-30T10:00:00.000Z"),
      row("west", "2020-12-01T08:00:00.000Z"),
      row("gone", "2020-12-01T00:00:00.000Z"),
    ];
    const others = [
      row("east", "2020-10-31T10:00:00.000Z"),
      row("west", "2020-11-01T07:00:00.000Z"),
      row("east", "2020-11-30T10:00:00.001Z"),
    ];
    const firstDay = row("east", "2020-10-31T10:00:00.001Z");
    const options = await standIn(({ from, to }) => ({
      rows: [...november, ...others, firstDay].filter(({ end }) => from < end && end <= to),
      cursor: null,
    }));
    const { out, err } = await weir(["usage", "--month", "2020-11", "--json"], options);
    expect(JSON.parse(out).rows).toEqual([...november, firstDay]);
    expect(err).toBe("Note: the limit gone has left the config, so its month is taken in UTC.\n");
  });

  test.each([
    [2, { code: 0, out: expect.stringMatching(/^policy.*\r\n.*east.*\r\n.*west.*\r\n$/) }],
    [3, { code: 3, out: "", err: expect.stringContaining("An owner is down.") }],
  ])("a second page that fails %i times gives the whole file or none", async (failures, expected) => {
    let left = failures;
    const page = (name, cursor) => ({ rows: [row(name, "2020-01-01T00:00:00.000Z")], cursor });
    const options = await standIn(({ cursor }) =>
      cursor ? (left-- > 0 ? undefined : page("west", null)) : page("east", "2"),
    );
    expect(await weir(["usage", "--csv"], options)).toMatchObject(expected);
  });
});

test("explain has words for unlimited, for 0 and for the usage route", async () => {
  const explained = async (path, name) =>
    (await weir(["explain", path, "-c", file(CONFIG), ...ACME, "--class", name])).out;
  const [metered, prepaid] = await Promise.all([explained("/", "metered"), explained("/usage", "prepaid")]);
  expect(metered).toMatch(
    /yearly: unlimited per year in UTC \(fixed_window, with history\), cost 1.*terms, credit and anchor/s,
  );
  expect(prepaid).toMatch(
    /caller's own usage.*0 per year in UTC, so credit only .*cost 0.*budget.*cost \$0\n/s,
  );
});

test.each([
  ["unlimited", 0],
  [0, 3],
])("replay under a rate of %s refuses %i, and says what it cannot know", async (rate, refused) => {
  const log = file('192.0.2.1 - - [10/Jan/2020:10:00:00 +0000] "GET / HTTP/1.1" 200 1\n'.repeat(3));
  const config = file(`{ algorithm: fixed_window, rate: ${rate}, per: month, history: true }`);
  expect(await weirJson(["replay", log, "-c", config])).toMatchObject({
    requests: 3,
    refused,
    warnings: [expect.stringContaining("no terms, credit or anchor")],
  });
});

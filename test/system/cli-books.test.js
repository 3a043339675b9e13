/** The command never confirms what did nothing. It runs in this process, against one Weir that all tests share. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { canAsk, confirm } from "../../src/cli/confirm.ts";
import { render } from "../../src/cli/output.ts";
import { createProgram } from "../../src/cli/program.ts";
import { AdminClient } from "../../src/client/admin.ts";
import { deploy, weirWorker } from "../support/deployment.js";
import { startOrigin } from "../support/system.js";

vi.mock("../../src/cli/confirm.ts");

const QUOTA = { algorithm: "fixed_window", per: "year", history: true };
const CONFIG = {
  metadata_keys: ["$api_key.customer"],
  rate: 1000,
  per: "1h",
  limits: {
    yearly: { ...QUOTA, rate: 100 },
    budget: { ...QUOTA, rate: "$20", strategy: "spend" },
    wallet: { ...QUOTA, rate: 0 },
  },
  classes: { pro: { limits: { wallet: { rate: "$5" } } } },
  policies: {
    users: {
      metadata_keys: ["x-user"],
      rate: 5,
      per: "1h",
      dynamic_limits: { enabled: true, window_configurator: "kv" },
    },
    jobs: { ...QUOTA, metadata_keys: ["$api_key.customer"], rate: 10 },
  },
};

let miniflare;
let url;
let admin;

const storage = mkdtempSync(join(tmpdir(), "weir-"));

/** Each deployment finds what the one before it stored. */
async function redeploy(config) {
  await miniflare?.dispose();
  const deployed = await deploy([weirWorker(config)], { resourcePersistencePath: storage });
  [miniflare, url] = [deployed.miniflare, deployed.urls.weir];
  admin = new AdminClient({ url, token: "admin-token" });
}

beforeAll(() => redeploy(CONFIG));
afterAll(async () => {
  await miniflare.dispose();
  rmSync(storage, { recursive: true, force: true });
});

/** Runs a command line whose arguments have no spaces. */
async function weir(line, at = url) {
  let output;
  const args = line.split(" ");
  args.splice(
    args.includes("--") ? args.indexOf("--") : args.length,
    0,
    "--url",
    at,
    "--token",
    "admin-token",
  );
  try {
    await createProgram((printed) => {
      output = printed;
    }).parseAsync(args, { from: "user" });
  } catch (error) {
    return { code: error.exitCode ?? error.status, out: "", err: error.message };
  }
  const { data, exitCode = 0, notes = [] } = output;
  return { code: exitCode, out: render(output, false), err: notes.join("\n"), data };
}

async function post(route, body) {
  const headers = { authorization: "Bearer admin-token" };
  return (
    await fetch(`${url}/_weir/v1/${route}`, { method: "POST", headers, body: JSON.stringify(body) })
  ).json();
}

const has = (words) => expect.stringContaining(words);
const creditsOf = async (customer) => (await admin.usage({ customer })).limits.map(({ credit }) => credit);

test("money is refused unless the limit counts spend, or its rate is written as money", async () => {
  for (const line of [
    "credit --customer mo --limit yearly --id a $20",
    "credit --customer mo --limit yearly --id a -- -$20",
    "credit --customer mo -p jobs --id a $20",
    "terms --customer mo --rate yearly=$20",
    "terms --customer mo --burst $20",
  ])
    expect(await weir(line), line).toMatchObject({ code: 2, err: has("20,000,000 requests") });
  expect(await admin.usage({ customer: "mo" })).toMatchObject({ known: false });
  await weir("credit --customer mo --limit budget --id b $20");
  await weir("credit --customer mo --limit wallet --id c $3");
  expect(await creditsOf("mo")).toEqual([0, 20e6, 3e6]);
  expect((await weir("terms --customer mo --rate wallet=$1")).code).toBe(0);
});

test("a repeated id succeeds only for the same grant, and adds nothing", async () => {
  const credit = (rest) => weir(`credit --customer rita --id pay-1 ${rest}`);
  await credit("--limit budget $2.50");
  expect(await credit("--limit budget $2.5")).toMatchObject({ code: 0, out: has("Nothing was added") });
  for (const other of ["--limit budget $3", "--limit yearly 2500000"])
    expect(await credit(other)).toMatchObject({
      code: 1,
      err: has("$2.50 under default.budget"),
      data: { repeated: true },
    });
  expect(await creditsOf("rita")).toEqual([0, 2.5e6, 0]);
});

test("credit that is not there is not said to be taken off", async () => {
  const credit = async (rest) => (await weir(`credit --customer tom --limit yearly ${rest}`)).out;
  await credit("--id a 50");
  expect(await credit("--id b -80")).toContain("Only 50 was taken off");
  expect(await credit("--id c -80")).toContain("Nothing was taken off");
  expect(await credit("--id d 0")).toContain("Nothing was added");
});

test.for([
  ["credit --limit yearly --id a 5", "Acme"],
  ["terms --rate 5", "ACME"],
  ["anchor 2020-01-01", "acmee"],
  ["block 1h", "acmo"],
  ["unblock", "aCme"],
  ["class set pro", "acMe"],
  ["class remove", "acmE"],
  ["reset", "ACme"],
  ["inspect", "ACMe"],
  ["usage", "AcMe"],
  ["usage --csv", "AcmE"],
  ["forget", "aCME"],
])("%s warns of an unknown key, and names a near one", async ([line, slip], { task }) => {
  const [customer, written] = ["acme", slip].map(
    (name) => `${name}-${task.id.split("_").at(-1).padStart(2, "0").repeat(6)}`,
  );
  await admin.createKey({ customer });
  const { code, err } = await weir(`${line} --customer ${written}`);
  expect({ code, err }).toEqual({ code: 0, err: has(`did you mean "${customer}"?`) });
  expect(err).toContain("inline limit");
  expect((await weir(`${line} --customer ${customer}`)).err).toBe("");
});

test("a key that only an inline limit counts gets the warning, however often it is looked at", async () => {
  await post("check", { key: "kim", limit: { rate: 5, per: "1h" } });
  for (const line of ["inspect kim", "reset kim", "unblock kim", "block kim 1h"])
    expect(await weir(line), line).toMatchObject({ code: 0, err: has("inline limit") });
});

test("a customer's bare name stops every command before it acts, unless it is a key too", async () => {
  await admin.createKey({ customer: "fay" });
  for (const line of [
    "block fay 1h",
    "unblock fay",
    "reset fay",
    "inspect fay",
    "usage fay",
    "class set fay pro",
    "class remove fay",
    "terms fay --rate 5",
    "credit fay 5 --limit yearly --id a",
    "anchor fay now",
    "forget fay",
  ])
    expect(await weir(line), line).toMatchObject({ code: 1, err: has("Did you mean --customer fay?") });
  expect((await weir("multiplier fay 2 -p users")).err).toContain("--policy default --customer fay?");
  expect(await admin.usage({ key: "fay" })).toMatchObject({ known: false });

  expect((await weir("block fay 1h --exact")).code).toBe(0);
  expect(await weir("unblock fay")).toMatchObject({ code: 0, out: has("is not blocked") });

  await post("check", { policy: "users", metadata: { "x-user": "lee" } });
  expect(await weir("block lee 1h -p users")).toMatchObject({ code: 1, err: has("-m x-user=lee?") });
});

test("reset says which limits it cannot refill", async () => {
  await post("check", [
    { customer: "rex", costs: { wallet: 0 } },
    { customer: "rex", policy: "jobs" },
  ]);
  for (const line of ["reset --customer rex --limit yearly", "reset --customer rex -p jobs"])
    expect(await weir(line)).toMatchObject({ code: 1, err: expect.stringMatching(/history.*weir credit/) });
  expect(await weir("reset --customer rex")).toMatchObject({
    code: 0,
    out: expect.stringMatching(/^The key is reset.*default.yearly keeps history/s),
  });
});

test("a change says what it replaced, and says so if it changed nothing", async () => {
  const said = async (line) => (await weir(`${line} --customer nina`)).out;
  await said("terms --rate budget=$50");
  expect(await said("terms --rate 7")).toContain("They replaced these terms: budget: rate $50.");
  expect(await said("terms --rate 7")).toMatch(/^Nothing changed/);
  for (const [set, undo] of [
    ["terms --rate 8", "terms --remove"],
    ["class set pro", "class remove"],
    ["block 1h", "unblock"],
    ["anchor 2020-03-01", "anchor none"],
    ["multiplier 2 -p users -m x-user=nina", "multiplier none -p users -m x-user=nina"],
  ]) {
    const run = async (line) => (line.includes("-m ") ? (await weir(line)).out : said(line));
    await run(set);
    expect(await run(undo), undo).toMatch(/^(?!Nothing)./);
    expect(await run(undo), undo).toMatch(/^Nothing changed/);
  }
  await said("anchor 2020-03-01");
  expect(await said("anchor 2021-03-01")).toMatch(/^Nothing changed.*run from 2020-03-01/);
});

test("forget asks on a terminal, and prints what it erased", async () => {
  await admin.addCredit({ customer: "finn" }, { limit: "budget", amount: "$7", id: "pay-7" });
  canAsk.mockReturnValue(true);
  confirm.mockResolvedValue(false);
  expect(await weir("forget --customer finn")).toMatchObject({ code: 1, err: "Nothing was erased." });
  expect(confirm.mock.lastCall[0].join("\n")).toContain("default.budget: $7");
  expect(await creditsOf("finn")).toEqual([0, 7e6, 0]);

  expect((await weir("forget --customer finn --yes")).out).toMatch(/erased:.*budget: \$7.*pay-7/s);
  confirm.mockResolvedValue(true);
  expect((await weir("forget --customer finn")).out).toMatch(/^Nothing was erased/);
  canAsk.mockReset();
});

test("usage shows what credit paid for, overdraft and grants, and CSV keeps its first columns", async () => {
  await admin.addCredit({ customer: "=uma" }, { limit: "yearly", amount: 1, id: "other-policy" });
  await admin.addCredit({ policy: "jobs", customer: "=uma" }, { amount: 4, id: "pay-9" });
  const { ticket } = await post("check", { policy: "jobs", customer: "=uma", hold: true });
  await post("settle", { ticket, cost: 17 });
  expect((await weir("usage -p jobs --customer =uma")).out).toMatch(
    /Used +Of +From credit +Overdraft\njobs .* 17 +10 +4 +3\n\nGrant .*\npay-9 +jobs .* 4\n$/,
  );
  expect((await weir("usage -p jobs --customer =uma --csv")).out).toMatch(
    /^policy,key,class,name,start,end,used,limit,customer,unit,fromCredit,overdraft,timezone\r\n.*,17,10,'=uma,requests,4,3,UTC\r\n$/,
  );
});

/** Stands in front of the shared Weir, and lets `change` rewrite each answer. */
async function startFront(change) {
  const front = await startOrigin(async (request, response) => {
    const { method, url: path, headers } = request;
    const body = (await text(request)) || undefined;
    const reply = await fetch(url + path, {
      method,
      body,
      headers: { authorization: headers.authorization },
    });
    response.writeHead(reply.status).end(JSON.stringify(change(await reply.json(), path)));
  });
  return front.url;
}

describe("--month", () => {
  const row = (key, timezone, end) => ({
    policy: "jobs",
    key,
    name: "jobs",
    start: end,
    end,
    used: 2_500_000,
    limit: null,
    unit: "money",
    timezone,
  });
  const gap = (key, timezone, firstEnd, lastEnd) => ({ key, name: "jobs", timezone, firstEnd, lastEnd });
  const exporting = (page) =>
    startFront((real, path) => (path.includes("usage?") ? { ...page, cursor: null } : real));
  const rows = [
    row("in", "America/Los_Angeles", "2020-12-01T08:00:00.000Z"),
    row("october", "America/Los_Angeles", "2020-11-01T07:00:00.000Z"),
    row("december", "Asia/Tokyo", "2020-11-30T23:00:00.000Z"),
  ];
  const beside = [
    gap("before", "America/Los_Angeles", "2020-09-01T07:00:00.000Z", "2020-11-01T07:00:00.000Z"),
    gap("after", "Asia/Tokyo", "2020-12-01T15:00:00.000Z", "2021-01-01T15:00:00.000Z"),
  ];

  test("goes by each row's own time zone and unit, and ignores gaps beside the month", async () => {
    expect(await weir("usage --month 2020-11", await exporting({ rows, gaps: beside }))).toMatchObject({
      code: 0,
      out: has("$2.50"),
      err: "",
      data: { rows: [{ key: "in" }], gaps: [] },
    });
  });

  test("names a gap in the month, and still prints the rows", async () => {
    const lost = gap("lost", "UTC", "2020-10-02T00:00:00.000Z", "2020-11-02T00:00:00.000Z");
    const at = await exporting({ rows, gaps: [...beside, lost] });
    expect(await weir("usage --month 2020-11 --csv", at)).toMatchObject({
      code: 1,
      out: has("jobs,in,"),
      err: expect.stringMatching(/incomplete.*\n {2}lost under jobs: periods up to 2020-11-02\nTake/),
    });
  });
});

test("the commands work on answers that lack the fields which 0.2.0 does not have", async () => {
  const added =
    "known repeated earlier added replaced changed erased removed gaps grants warnings moneyRates customer fromCredit overdraft".split(
      " ",
    );
  const at = await startFront((real, path) => {
    const dropped = path.includes("usage") ? [...added, "unit", "timezone"] : added;
    return JSON.parse(JSON.stringify(real, (name, value) => (dropped.includes(name) ? undefined : value)));
  });
  await post("check", { customer: "olga", costs: { wallet: 0 } });
  for (const [line, words] of [
    ["credit --limit budget --id a $2", "The credit is now $2."],
    ["credit --limit budget --id b -- -$1", "The credit is now $1."],
    ["usage", "default.budget: $1"],
    ["usage --csv", ",1,100,,,,,\r\n"],
    ["terms --remove", "has no terms of its own"],
    ["anchor none", "follow the config"],
    ["class remove", "has no class assigned"],
    ["reset", "The key is reset."],
    ["forget", "is forgotten"],
  ])
    expect(await weir(line.replace(/ --|$/, " --customer olga$&"), at), line).toMatchObject({
      code: 0,
      out: has(words),
      err: "",
    });
});

// This test deploys another config, so it comes last.
test("stranded credit is shown in its own unit, and can be taken off", async () => {
  await admin.addCredit({ customer: "sam" }, { limit: "yearly", amount: 50_000, id: "a" });
  await admin.addCredit({ customer: "sam" }, { limit: "budget", amount: "$9", id: "b" });
  await admin.addCredit({ policy: "jobs", customer: "sam" }, { amount: 6, id: "c" });
  await expect.poll(async () => (await admin.customers({ policy: "jobs", search: "sam" })).total).toBe(1);
  await redeploy({ metadata_keys: ["$api_key.customer"], rate: 5, limits: { yearly: CONFIG.limits.budget } });

  const sam = async (line) => (await weir(line.replace(/ --|$/, " --customer sam$&"))).out;
  expect(await sam("usage")).toMatch(
    /default.yearly \(retired, requests\): 50,000.*default.budget \(retired, money\): \$9.*Warning: Credit under/s,
  );
  expect(await sam("inspect")).toContain("(retired, so it cannot be spent)");
  expect(await sam("credit --limit yearly --unit requests --id d -20000")).toBe(
    "The credit is now 30,000.\n",
  );
  expect(await sam("credit --limit budget --id e -- -$4")).toBe("The credit is now $5.\n");
  expect(await sam("usage -p jobs")).toMatch(/jobs \(retired, requests\): 6.*has left the config/s);
  expect(await sam("credit -p jobs --id f -6")).toBe("The credit is now 0.\n");
});

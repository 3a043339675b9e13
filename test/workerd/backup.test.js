/** The routes for backups, between two Weirs that share nothing. test/system/backup.test.js has the commands and files. */
import { evictDurableObject, runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import fc from "fast-check";
import { beforeEach, expect, test, vi } from "vitest";
import { RECORDS_PER_RESTORE } from "../../src/backup/pages.ts";
import { digest } from "../../src/config/key-part.ts";
import { exported, MONTHLY, setTime } from "../support/billing.js";
import { Isolate } from "../support/isolate.js";
import sample from "./samples/backup-version-1.ndjson?raw";
import version2 from "./samples/version-2.json";

const HOUR_MS = 3_600_000;
const START = "2130-11-15T12:00:00Z";
const DAILY = { ...MONTHLY, per: "day", rate: 20, timezone: "Europe/Berlin" };
const CONFIG = {
  metadata_keys: ["$api_key.customer"],
  rate: 1_000_000,
  timeout: "30s",
  limits: { monthly: MONTHLY, daily: DAILY },
  classes: { pro: { limits: { monthly: { rate: "unlimited" } } } },
  policies: {
    jobs: { ...MONTHLY, metadata_keys: ["$api_key.customer"], timeout: "30s", jurisdiction: "eu" },
    wide: { metadata_keys: ["$api_key.customer"], rate: 1000, type: "global", shards: 3, timeout: "30s" },
    moving: { rate: 10, dynamic_limits: { enabled: true, window_configurator: "kv" } },
  },
};
const ACME = { customer: "acme" };
const MOVING = { policy: "moving", key: "north" };

/** A Weir with KV entries and Durable Objects of its own. `calls` counts its subrequests. */
class Site {
  calls = 0;
  owners = new Map();
  #prefix = `${crypto.randomUUID().slice(0, 4)}/`;

  constructor(config = CONFIG) {
    this.deploy(config);
  }

  deploy(config) {
    const prefix = this.#prefix;
    const bare = (name) => name.slice(prefix.length);
    const counted =
      (call) =>
      (...given) => {
        this.calls += 1;
        return call(...given);
      };
    const kv = (method) => counted((name, ...rest) => env.CLASSES[method](prefix + name, ...rest));
    const getMany = counted(async (names) => {
      const values = await env.CLASSES.get(names.map((name) => prefix + name));
      return new Map([...values].map(([name, value]) => [bare(name), value]));
    });
    this.kv = {
      get: (names) => (Array.isArray(names) ? getMany(names) : kv("get")(names)),
      getWithMetadata: kv("getWithMetadata"),
      put: kv("put"),
      delete: kv("delete"),
      list: counted(async (options) => {
        const page = await env.CLASSES.list({ ...options, prefix: prefix + options.prefix });
        return { ...page, keys: page.keys.map((entry) => ({ ...entry, name: bare(entry.name) })) };
      }),
    };
    const namespaceIn = (jurisdiction) => ({
      jurisdiction: namespaceIn,
      getByName: (name) => ({
        run: counted((message) => {
          const owner = env.BUCKETS.getByName(`${prefix} ${jurisdiction} ${name}`);
          this.owners.set(`${jurisdiction} ${name}`, owner);
          return owner.run(message);
        }),
      }),
    });
    this.weir = new Isolate(config, {
      CLASSES: this.kv,
      BUCKETS: namespaceIn(undefined),
      HOOK: "whsec_c2FtcGxl",
    });
    this.call = (route, body) => this.weir.call(`admin/${route}`, body);
  }

  /** Runs the alarms. They write to the bare namespace, from where the index entries are moved into this site's. */
  async settle() {
    for (const owner of this.owners.values()) await runDurableObjectAlarm(owner);
    for (const { name, metadata } of (await env.CLASSES.list({ prefix: "usage:" })).keys) {
      await this.kv.put(name, await env.CLASSES.get(name), { metadata });
      await env.CLASSES.delete(name);
    }
  }

  /** `mostCalls` is then the most subrequests that one page has made, here or in `restore`. */
  async backup() {
    const records = [];
    let cursor = "";
    do {
      const page = await this.#page(() => this.weir.get(`admin/backup?${new URLSearchParams({ cursor })}`));
      if (!page.records) throw new Error(page.detail);
      records.push(...page.records);
      cursor = page.cursor;
    } while (cursor);
    return records;
  }

  async restore(records, options = {}, pageSize = RECORDS_PER_RESTORE) {
    const outcomes = [];
    for (let at = 0; at < records.length; at += pageSize) {
      const body = { version: 1, records: records.slice(at, at + pageSize), ...options };
      outcomes.push(...(await this.#page(() => this.call("restore", body))).outcomes);
    }
    return outcomes;
  }

  async #page(call) {
    this.calls = 0;
    const page = await call();
    this.mostCalls = Math.max(this.mostCalls ?? 0, this.calls);
    return page;
  }
}

const pass = (hours) => vi.setSystemTime(Date.now() + hours * HOUR_MS);
const ofType = (records, ...types) => records.filter(({ type }) => types.includes(type));
const monthly = async (site) => (await site.call("usage", ACME)).limits[0];

async function backupOf(site) {
  await site.settle();
  return site.backup();
}

beforeEach(() => setTime(START));

test("after a backup and a restore into an empty Weir, the books and the next export are the same", async () => {
  const { jobs, ...withoutJobs } = CONFIG.policies;
  const configs = [
    CONFIG,
    { ...CONFIG, policies: withoutJobs },
    { ...CONFIG, limits: { monthly: MONTHLY, renamed: DAILY } },
    {
      ...CONFIG,
      limits: { monthly: { ...MONTHLY, timezone: "Asia/Tokyo" }, daily: { ...DAILY, strategy: "bytes" } },
    },
  ];
  const customers = ["acme", 'Müller; "Söhne"'];
  const policies = ["default", "jobs", "wide"];
  const issue = (site, { customer }, n) =>
    site.call("keys", { customer, name: `n${n}`, tags: { org: "north" } });
  const actions = {
    use: (site, who, n) => site.weir.check({ ...who, cost: n }),
    overdraw: async (site, who, n) =>
      site.weir.call("settle", {
        ticket: (await site.weir.check({ ...who, hold: true })).ticket,
        cost: n * 9,
      }),
    credit: (site, who, n) =>
      site.call("credit", {
        ...who,
        limit: who.policy === "jobs" ? undefined : "daily",
        amount: n,
        id: `p${n % 4}`,
      }),
    terms: (site, who, n) =>
      site.call("terms", { ...who, terms: { rate: n * 50, until: n % 2 ? "2131-01-09" : undefined } }),
    anchor: (site, who, n) => site.call("anchor", { ...who, anchor: `2130-10-${10 + n}` }),
    block: (site, who, n) => site.call("block", { ...who, duration: n % 2 ? "forever" : `${n * 5}d` }),
    assign: (site, { customer }) => site.call("class", { customer, class: "pro" }),
    multiply: (site, _who, n) => site.call("multiplier", { ...MOVING, multiplier: 1 + n / 4 }),
    issue,
    revoke: async (site, who, n) => site.call("keys/revoke", { id: (await issue(site, who, n)).id }),
    wait: async (_site, _who, n) => pass(n * n * 3),
    deploy: async (site, _who, n) => site.deploy(configs[n % configs.length]),
  };
  const subjects = policies.flatMap((policy) => customers.map((customer) => ({ policy, customer })));
  // A key that has left no books, under a policy that has left the config, is refused alike by both.
  const answer = (call) => call.catch(({ message }) => message);
  const answers = async ({ weir, call, kv }) => ({
    usage: await Promise.all(
      subjects.map((who) => answer(call("usage", who).then(({ known, ...rest }) => rest))),
    ),
    states: await Promise.all(subjects.map((who) => answer(call("inspect", who).then(({ state }) => state)))),
    keys: await weir.get("admin/keys"),
    classes: await weir.get("admin/classes"),
    multiplier: await kv.get("multiplier:north"),
    customers: await call("customers", {}),
    running: await exported(weir),
    closed: await exported(weir, { from: "2000-01-01" }),
  });
  const names = fc.constantFrom(...Object.keys(actions), "use", "use", "wait", "credit");
  const step = fc.tuple(
    names,
    fc.constantFrom(...subjects, ...subjects.slice(0, 2)),
    fc.integer({ min: 1, max: 18 }),
  );
  let rows = 0;
  let multipliers = 0;
  const property = fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 40 }), async (steps) => {
    vi.setSystemTime(new Date(START));
    const old = new Site();
    let config = CONFIG;
    for (const [name, who, n] of steps) {
      // A step that the config does not allow is refused, and changes nothing.
      await actions[name](old, who, n).catch((error) => expect(error.message).toMatch(/^40[09] /));
      if (name === "deploy") config = configs[n % configs.length];
    }
    const records = await backupOf(old);
    const moved = new Site(config);
    expect(new Set(await moved.restore(records))).toEqual(new Set(["restored"]));
    expect(await answers(moved)).toEqual(await answers(old));
    expect(await moved.backup()).toEqual(records);
    expect(new Set(await moved.restore(records))).toEqual(new Set(["left"]));

    const later = async (site) => [
      await answer(actions.credit(site, subjects[0], 5).then(({ known, ...rest }) => rest)),
      await Promise.all(
        subjects.map((who) => answer(actions.use(site, who, 7).then(({ reason }) => reason))),
      ),
      await site.settle(),
    ];
    expect(await later(moved)).toEqual(await later(old));
    pass(40 * 24);
    const next = await answers(old);
    expect(await answers(moved)).toEqual(next);
    rows += next.closed.length;
    if (next.multiplier) multipliers += 1;
  });
  await fc.assert(property, { seed: 20, numRuns: 5, endOnFailure: true });
  expect(rows).toBeGreaterThan(20);
  expect(multipliers).toBeGreaterThan(0);
}, 120_000);

test("only books make a key exist, and overwriting them cuts off the requests in flight", async () => {
  const old = new Site();
  await old.weir.check({ ...ACME, cost: 9 });
  await old.call("credit", { ...ACME, limit: "monthly", amount: 50, id: "paid" });
  await old.call("block", { ...ACME, policy: "wide", duration: "forever" });
  const records = await backupOf(old);

  const site = new Site();
  await site.call("inspect", ACME);
  await site.weir.check([
    { ...ACME, cost: 0 },
    { ...ACME, policy: "wide" },
  ]);
  expect(await site.restore(records, { dryRun: true })).toEqual(["restored", "restored"]);
  expect(await backupOf(site)).toEqual([]);
  expect(await site.restore(records)).toEqual(["restored", "restored"]);
  const shards = await Promise.all(
    [...site.owners.values()].map((owner) => owner.run({ version: 1, operations: [{ kind: "inspect" }] })),
  );
  expect(shards.filter(({ results }) => results[0].blockedUntilMs === Infinity)).toHaveLength(3);

  const { ticket } = await site.weir.check({ ...ACME, cost: 4, hold: true });
  expect(await site.restore(records)).toEqual(["left", "left"]);
  expect(await monthly(site)).toMatchObject({ credit: 50, periods: [{ used: 13 }] });
  expect(await site.restore(records, { overwrite: true })).toEqual(["restored", "restored"]);
  await site.weir.call("settle", { ticket, cost: 0 });
  expect(await monthly(site)).toMatchObject({ credit: 50, periods: [{ used: 9 }] });
});

test("a forgotten key is listed again, even while KV still shows its old entry", async () => {
  const site = new Site();
  await site.weir.check({ ...ACME, cost: 9 });
  const records = await backupOf(site);
  await site.call("forget", ACME);
  site.kv.getWithMetadata = async () => ({ value: "stale", metadata: null });
  await site.restore(records);
  expect(await exported(site.weir)).toMatchObject([{ used: 9 }, { used: 9 }]);
});

test("no restore brings back a revoked API key, in whichever order backups come", async () => {
  const old = new Site();
  const { id, secret } = await old.call("keys", ACME);
  const before = await old.backup();
  await old.call("keys/revoke", { id });
  const after = await old.backup();
  expect(JSON.stringify([before, after])).not.toContain(secret);
  expect(await old.restore(before, { overwrite: true })).toEqual(["revoked"]);

  const site = new Site();
  const works = async ({ weir }) => (await weir.check({ apiKey: secret })).allowed;
  await site.restore(before);
  expect(await works(site)).toBe(true);
  expect(await site.restore([...after, ...before], {}, 1)).toEqual(["restored", "revoked"]);
  for (const each of [old, site]) {
    each.deploy(CONFIG);
    expect([await works(each), (await each.weir.get("admin/keys")).keys]).toEqual([false, []]);
  }
});

test("a restore announces nothing of the past, and the running period's later events as usual", async () => {
  const config = { ...MONTHLY, alerts: [50, 90], webhook: { url: "https://billing.test/", secret: "HOOK" } };
  // No alarm runs, so nothing is sent. The first call raises the events that are due, and the second counts them.
  const waiting = async (site) => {
    await site.call("usage", { key: "kim" });
    return (await site.call("usage", { key: "kim" })).undelivered;
  };
  const old = new Site(config);
  // The ticket is open, so the threshold has been reached and not yet announced.
  await old.weir.check({ key: "kim", cost: 60, hold: true });
  const records = await backupOf(old);

  const soon = new Site(config);
  await soon.restore(records);
  expect(await waiting(soon)).toBe(0);
  await soon.weir.check({ key: "kim", cost: 35 });
  expect(await waiting(soon)).toBe(1);

  pass(20 * 24);
  const late = new Site(config);
  await late.restore(records);
  expect(await waiting(late)).toBe(0);
  expect(await waiting(soon)).toBeGreaterThan(0);
});

test("10,000 grants and many keys fit the bounds of a page, and an early payment is still repeated", async () => {
  const name = "n".repeat(64);
  const config = { rate: 9, timeout: "30s", limits: { [name]: MONTHLY } };
  const old = new Site(config);
  const keys = Array.from({ length: 50 }, (_, at) => `k${String(at).padStart(2, "0")}`);
  const pay = (site, id) => site.call("credit", { key: keys[0], limit: name, amount: 1, id });
  await pay(old, "first");
  const earlier = Array.from({ length: 9999 }, (_, at) => [digest(`p${at}`), Date.now(), 1e14, name]);
  const [first] = await backupOf(old);
  const [owner] = old.owners.values();
  const next = [first.grants[0].idDigest, first.grants[0].atMs];
  await owner.run({ version: 1, operations: [{ kind: "restore_grants", grants: earlier, next }] });
  await old.restore(keys.slice(1).map((key) => ({ ...first, key })));
  await Promise.all(keys.slice(0, 13).map((customer) => old.call("keys", { customer })));

  const records = await old.backup();
  expect(JSON.stringify(records).length).toBeGreaterThan(2 ** 20);
  expect(ofType(records, "key").map(({ key }) => key)).toEqual(keys);
  const site = new Site(config);
  const [large, rest] = [records.slice(0, 10), records.slice(10)];
  // The first attempt stops halfway through the grants.
  await site.restore(large.slice(0, 4));
  await site.restore(large, {}, 5);
  await site.restore(large, {}, 5);
  await site.restore(rest);
  expect(await site.backup()).toEqual(records);
  expect(await pay(site, "p0")).toMatchObject({ repeated: true, credit: 1 });
  expect(Math.max(old.mostCalls, site.mostCalls)).toBeLessThanOrEqual(50);

  // A key that keeps its own books must not learn of payments whose credit it never got.
  const other = new Site(config);
  await pay(other, "own");
  await other.restore(large, {}, 5);
  expect(await pay(other, "p9500")).toMatchObject({ repeated: false });
}, 60_000);

test("what release 0.2.0 stored survives", async () => {
  const old = new Site(version2.config);
  const kim = { key: "x-id:kim" };
  const name = digest("default\nx-id:kim");
  await old.call("usage", kim);
  await runInDurableObject(old.owners.get(`undefined ${name}`), (_bucket, state) => {
    state.storage.kv.put("record", version2.records[name]);
    state.storage.kv.put("archive", version2.archives[name]);
  });
  await evictDurableObject(old.owners.get(`undefined ${name}`));
  await old.kv.put("usage:default:x-id:kim", kim.key);
  const site = new Site(version2.config);
  await site.restore(await old.backup());
  const usage = await old.call("usage", kim);
  expect(usage.limits).toMatchObject([{ credit: 20, periods: { length: 2 } }]);
  expect(await site.call("usage", kim)).toEqual({ ...usage, undelivered: 0 });
  expect((await site.backup())[0].grants).toEqual([
    { idDigest: version2.archives[name].creditIds[0][0], atMs: expect.any(Number) },
  ]);
});

test("the sample of version 1 opens whole", async () => {
  setTime("2130-12-02");
  const records = sample.trim().split("\n").map(JSON.parse).slice(1, -1);
  const site = new Site();
  expect(new Set(await site.restore(records))).toEqual(new Set(["restored"]));
  expect(await site.backup()).toEqual(records);
  expect(await site.call("usage", ACME)).toMatchObject({
    class: "pro",
    terms: { limits: { daily: { rate: 30 } } },
    grants: [{ id: "payment-1", amount: 50 }],
    limits: [{ periods: [{ used: 3 }, { used: 9, days: { "2130-11-15": 9 } }] }, { credit: 50 }],
  });
  expect((await site.call("usage", { policy: "departed", key: "kim" })).anchor).toBe(
    "2130-10-20T00:00:00.000Z",
  );
  expect((await site.weir.check({ ...ACME, policy: "wide" })).reason).toBe("blocked");
  expect(await site.kv.get(`class:sha256=${digest("k".repeat(600))}`)).toBe("pro");
  expect([...site.owners.keys()]).toContain(`fedramp ${digest("departed\nkim")}`);
});

test("an entry that expires keeps its time, and is skipped once it has passed", async () => {
  const site = new Site();
  const trial = { type: "class", key: "kim", value: "pro", expiresAtMs: Date.UTC(2037, 0) };
  setTime("2036-01-01");
  await site.restore([trial]);
  expect(await site.backup()).toEqual([trial]);
  setTime("2037-01-02");
  expect(await new Site().restore([trial])).toEqual(["expired"]);
});

test("a bad page is refused whole", async () => {
  const site = new Site();
  const good = { type: "class", key: "kim", value: "pro" };
  await expect(site.restore([good, { ...good, extra: 1 }])).rejects.toThrow(/^400 .*extra: unknown field/);
  await expect(site.restore([good], { version: 2 })).rejects.toThrow(/^400 version/);
  expect((await site.weir.get("admin/backup?cursor=x")).detail).toContain("is not from an earlier page");
  expect(await site.backup()).toEqual([]);
});

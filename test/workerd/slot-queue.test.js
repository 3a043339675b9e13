// Waiting for a slot through the gateway, on real Durable Objects. test/unit/slot-queue.test.js has the timelines.
import { abortAllDurableObjects } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { Isolate, service, sleep, times } from "../support/isolate.js";

const SLOT = { algorithm: "concurrency", rate: 1, throttle_behavior: "delay", max_delay: "20s" };
const HOURLY = { algorithm: "fixed_window", start: "first_hit", rate: 100, per: "1h" };
const BILLED = {
  ...SLOT,
  limits: { hourly: HOURLY, monthly: { ...HOURLY, start: undefined, per: "month", history: true } },
};
const never = () => new Promise(() => {});
const until = (read) => expect.poll(read, { interval: 5, timeout: 8000 });

/** Isolates in front of an origin that keeps each request until the test lets it go. A request's name is its path. */
class Site {
  /** The requests that have reached the origin, in order. */
  reached = [];
  mostInFlight = 0;
  statuses = {};
  #open = new Map();
  #isFlowing = false;
  #requests = [];

  constructor(config, isolates = 3) {
    const ORIGIN = service(async ({ url }) => {
      const name = new URL(url).pathname.slice(1);
      const { promise, resolve } = Promise.withResolvers();
      this.reached.push(name);
      this.mostInFlight = Math.max(this.mostInFlight, this.#open.set(name, resolve).size);
      await (this.#isFlowing ? sleep(5) : promise);
      this.#open.delete(name);
      return new Response("done");
    });
    const whole = typeof config === "string" ? config : { ...config, upstream: "ORIGIN" };
    this.isolates = Array.from({ length: isolates }, () => new Isolate(whole, { ORIGIN }));
    this.admin = new Isolate(whole, { ORIGIN });
  }

  /** The requests take turns among the isolates. */
  send(name, init, weir = this.isolates[this.#requests.length % this.isolates.length]) {
    const request = weir.status(`/${name}`, init).then((status) => (this.statuses[name] = status));
    this.#requests.push(request);
    return request;
  }

  async hold(name, ...more) {
    this.send(name, ...more);
    await until(() => this.reached).toContain(name);
  }

  async queue(name, ...more) {
    const before = await this.waiting();
    this.send(name, ...more);
    await until(() => this.waiting()).toBe(before + 1);
  }

  /** Has the first request take the slot, and the others wait in order. */
  async line(holder, ...waiters) {
    await this.hold(holder);
    for (const name of waiters) await this.queue(name);
  }

  release(name) {
    this.#open.get(name)();
  }

  /** Lets every request go, and waits for all that follows from them. */
  async drain() {
    this.#isFlowing = true;
    for (const release of this.#open.values()) release();
    await Promise.all(this.#requests);
    await Promise.all(this.isolates.map((weir) => weir.idle()));
  }

  /** Asks the Durable Object of the slots, which is the last that the first request called. */
  async inspect() {
    this.ownerName ??= this.isolates[0].calls.at(-1);
    const message = { version: 1, operations: [{ kind: "inspect" }] };
    return (await this.admin.owner(this.ownerName).run(message)).results[0];
  }

  async waiting() {
    return (await this.inspect()).slotQueue?.waiting ?? 0;
  }

  /** What is left of each limit. */
  async left(check = {}) {
    return (await this.admin.check({ ...check, cost: 0 })).limits.map(({ remaining }) => remaining);
  }
}

describe("slots with a rate and a quota", () => {
  test("go to several isolates in order, and a request that waits holds and owes nothing", async () => {
    const site = new Site({ ...BILLED, rate: 2 });
    await site.hold("a");
    await site.line("b", "c", "d", "e", "f");
    expect([await site.left(), (await site.inspect()).holds.length]).toEqual([[0, 98, 98], 2]);
    for (const [ending, next] of ["ac", "cd", "be", "df"]) {
      site.release(ending);
      await until(() => site.reached.at(-1)).toBe(next);
    }
    await site.drain();
    expect([site.mostInFlight, await site.left()]).toEqual([2, [2, 94, 94]]);
  });

  test("serve a crowd without a refusal or a leak", async () => {
    const site = new Site({ ...BILLED, rate: 3 });
    const statuses = times(30, (at) => site.send(`r${at}`));
    await site.drain();
    expect(new Set(await statuses)).toEqual(new Set([200]));
    expect([site.mostInFlight <= 3, await site.left()]).toEqual([true, [3, 70, 70]]);
  });

  test("outlast a restart, and each waiter is charged once", async () => {
    const site = new Site(BILLED);
    await site.line("a", "b", "c", "d");
    await abortAllDurableObjects();
    await until(() => site.waiting()).toBe(3);
    await site.drain();
    expect([site.reached.join(""), site.mostInFlight, await site.left()]).toEqual(["abcd", 1, [1, 96, 96]]);
  });

  test.each([
    ["a grant", "wait", false],
    ["a grant, in a restart,", "wait", true],
    ["a collection", "collect", false],
    ["a collection, in a restart,", "collect", true],
  ])("are charged once if the reply to %s is lost", async (_name, step, restarts) => {
    const site = new Site(BILLED);
    let lost = 0;
    site.isolates[1].fault = async (call, { queue }) => {
      const reply = await call();
      if (!queue?.[step] || !reply.answer || lost > 0) return reply;
      lost += 1;
      if (restarts) await abortAllDurableObjects();
      throw new Error("The reply was lost");
    };
    await site.line("a", "b");
    site.release("a");
    await until(() => site.statuses.a).toBe(200);
    await site.drain();
    expect([lost, site.statuses, await site.left()]).toEqual([1, { a: 200, b: 200 }, [1, 98, 98]]);
  });

  test("are refunded and passed on if their waiter has died", { timeout: 15_000 }, async () => {
    const site = new Site({ ...BILLED, timeout: "10s" });
    const gone = new AbortController();
    site.isolates[1].fault = (call, { queue }) => (queue?.collect ? never() : call());
    await site.hold("a");
    await site.queue("dead", { signal: gone.signal });
    await site.queue("c");
    site.release("a");
    await until(() => site.reached).toEqual(["a", "c"]);
    expect(await site.left()).toEqual([0, 98, 98]);
    gone.abort();
    await site.drain();
    expect(await site.left()).toEqual([1, 98, 98]);
  });

  test("are passed on when a dead holder's slot expires", async () => {
    const site = new Site({ ...BILLED, per: "1s" });
    await site.line("dead", "b");
    await until(() => site.reached).toEqual(["dead", "b"]);
    await site.drain();
    expect(await site.left()).toEqual([1, 98, 98]);
  });

  test("refuse the waiters that the quota has no room for", async () => {
    const site = new Site({ ...SLOT, limits: { hourly: { ...HOURLY, rate: 2 } } });
    await site.line("a", "b", "c");
    await site.drain();
    expect([site.statuses, await site.left()]).toEqual([{ a: 200, b: 200, c: 429 }, [1, 0]]);
  });
});

describe("an earlier policy is refunded", () => {
  const chained = (more) =>
    new Site({
      ...HOURLY,
      policies: { origin: { ...SLOT, ...more } },
      routes: [{ policy: ["default", "origin"] }],
    });

  test("when the wait runs out", async () => {
    const site = chained({ max_delay: "100ms" });
    await site.hold("a");
    expect(await site.send("b")).toBe(429);
    await site.drain();
    expect([await site.left(), await site.left({ policy: "origin" })]).toEqual([[99], [1]]);
  });

  test("when the caller leaves, and so is its place", async () => {
    const site = chained();
    const gone = new AbortController();
    await site.hold("a");
    await site.queue("b", { signal: gone.signal });
    gone.abort();
    await until(() => site.statuses.b).toBeDefined();
    await site.isolates[1].idle();
    expect([await site.waiting(), await site.left()]).toEqual([0, [99]]);
    await site.drain();
    expect(site.reached).toEqual(["a"]);
  });
});

describe("share_by", () => {
  const YAML = `
upstream: ORIGIN
metadata_keys: [$api_key.customer]
rate: 100
resolver_cache_ttl: 0s
classes: { free: {}, pro: { weight: 4 } }
policies:
  origin: { algorithm: concurrency, rate: 5, throttle_behavior: delay, max_delay: 30s, share_by: default }
routes:
  - { path: /*, policy: [default, origin] }
`;
  const bearer = async ({ admin }, customer, plan) => {
    const { secret } = await admin.call("admin/keys", { customer, class: plan });
    return { headers: { authorization: `Bearer ${secret}` } };
  };

  test("weighs each customer by its class, and lets a newcomer go before a busy customer", async () => {
    const site = new Site(YAML);
    const [acme, globex] = [await bearer(site, "acme", "free"), await bearer(site, "globex", "pro")];
    for (const name of "abcde") await site.hold(name, acme);
    for (const name of "fg") await site.queue(name, acme);
    await site.queue("pro", globex);
    expect((await site.inspect()).slotQueue.tenants).toMatchObject([
      { tenant: "$api_key.customer:acme", weight: 1, waiting: 2, slots: 5 },
      { tenant: "$api_key.customer:globex", weight: 4, waiting: 1, slots: 0 },
    ]);
    site.release("a");
    await until(() => site.reached[5]).toBe("pro");
    await site.drain();
    expect(await site.left({ policy: "origin", customer: "acme" })).toEqual([5]);
  });

  test("looks a class up once for each request", async () => {
    const site = new Site(YAML, 1);
    const acme = await bearer(site, "acme", "pro");
    await site.drain();
    for (const name of "abc") expect(await site.send(name, acme)).toBe(200);
    expect(site.isolates[0].kvReads.flat().filter((name) => name.includes("acme"))).toHaveLength(3);
  });

  test.each([
    ["share_by: default", "share_by: defualt", /share_by.*is not a policy.*default/],
    ["share_by: default", "share_by: origin", /share_by.*must name another policy/],
    ["algorithm: concurrency, ", "", /share_by.*needs a limit with algorithm: concurrency/],
    ["metadata_keys: [$api_key.customer]", "", /share_by.*has no metadata_keys/],
    ["weight: 4", "weight: 0", /weight.*at least 1/],
    ["weight: 4", "weight: 1001", /weight.*at most 1,?000/],
  ])("refuses a config in which %j becomes %j", (good, bad, message) =>
    expect(() => new Site(YAML.replace(good, bad))).toThrow(message),
  );
});

describe("a request that waits", () => {
  test("does not time out or fail open", async () => {
    const site = new Site({ ...SLOT, timeout: "500ms", fail_open: true });
    await site.line("a", "b");
    await sleep(900);
    // The waiter has made its check, and one call that is still open.
    expect([site.reached, site.statuses, site.isolates[1].calls.length]).toEqual([["a"], {}, 2]);
    await site.drain();
    expect([site.statuses, await site.left()]).toEqual([{ a: 200, b: 200 }, [1]]);
  });

  test("does not call an overloaded Durable Object again, or fail open", async () => {
    const site = new Site({ ...SLOT, fail_open: true });
    let waits = 0;
    site.isolates[1].fault = async (call, { queue }) => {
      if (!queue) return call();
      waits += 1;
      throw Object.assign(new Error("Overloaded"), { overloaded: true });
    };
    await site.hold("a");
    expect([await site.send("b"), waits]).toEqual([503, 1]);
    await site.drain();
    expect(await site.left()).toEqual([1]);
  });

  test("is refused by a Durable Object of release 0.2.0, which knows no queue", async () => {
    const site = new Site(BILLED);
    site.isolates[1].fault = (call, { queue }) => (queue ? { version: 1, results: [] } : call());
    await site.hold("a");
    expect(await site.send("b")).toBe(429);
    await site.drain();
    expect(await site.left()).toEqual([1, 99, 99]);
  });

  test("goes ahead at once in shadow mode", async () => {
    const site = new Site({ ...SLOT, mode: "shadow" });
    await site.hold("a");
    await site.hold("b");
    expect(await site.waiting()).toBe(0);
    await site.drain();
    expect(await site.left()).toEqual([1]);
  });

  test("starts no lock-out by running out of time, and is refused by one that starts meanwhile", async () => {
    const site = new Site({ ...SLOT, rate: 9, lockout: "1h", limits: { hourly: { ...HOURLY, rate: 10 } } });
    const { ticket } = await site.isolates[0].check({ cost: 9 });
    expect((await site.admin.check({ maxDelayMs: 30 })).retryAfterMs).toBeLessThan(2000);
    await site.queue("b");
    expect((await site.admin.check({ cost: 2 })).retryAfterMs).toBeGreaterThan(3_000_000);
    await until(() => site.statuses).toEqual({ b: 429 });
    await site.admin.call("settle", { ticket });
    expect([await site.waiting(), (await site.inspect()).holds.length]).toEqual([0, 0]);
  });

  test.each([
    ["admin/block", { duration: "1h" }, { a: 200, b: 403, c: 403 }],
    ["reset", {}, { a: 200, b: 200, c: 200 }],
    ["admin/forget", {}, { a: 200, b: 200, c: 200 }],
  ])("gets its answer upon %s", async (route, body, statuses) => {
    const site = new Site(BILLED);
    await site.line("a", "b", "c");
    await site.admin.call(route, body);
    expect(await site.waiting()).toBe(statuses.b === 200 ? 1 : 0);
    await site.drain();
    expect([site.statuses, (await site.inspect()).holds.length]).toEqual([statuses, 0]);
  });

  test("leaves no slot on its tenant's account if its grant is forgotten before it is collected", async () => {
    const site = new Site({
      ...SLOT,
      share_by: "users",
      policies: { users: { ...HOURLY, metadata_keys: ["x-user"] } },
    });
    const weir = site.isolates[1];
    weir.fault = async (call, { queue }) => {
      if (!queue?.collect) return call();
      weir.fault = undefined;
      await site.admin.call("admin/forget", {});
      return call();
    };
    await site.line("a", "b");
    await site.drain();
    expect([site.statuses.b, weir.fault, (await site.inspect()).slotQueue.tenants]).toEqual([
      200,
      undefined,
      [],
    ]);
  });

  test.each([
    ["is still right", "free", {}],
    ["has changed", "pro", {}],
    ["has a lock-out", "free", { lockout: "1h", limits: { hourly: HOURLY } }],
  ])("joins the queue once if its expired class %s", async (_name, plan, more) => {
    const classes = { free: {}, pro: { max_delay: "101ms" } };
    const config = { ...SLOT, ...more, max_delay: "100ms", metadata_keys: ["x-user"], classes };
    const site = new Site({ ...config, resolver_cache_ttl: "1ms" }, 1);
    const ann = { headers: { "x-user": "ann" } };
    await site.admin.call("admin/class", { key: "x-user:ann", class: "free" });
    await site.hold("a", ann);
    await site.admin.call("admin/class", { key: "x-user:ann", class: plan });
    await sleep(5);
    const places = new Set();
    site.isolates[0].fault = (call, { queue }) => {
      if (queue?.wait) places.add(queue.wait.check.holdId);
      return call();
    };
    expect([await site.send("b", ann), places.size]).toEqual([429, 1]);
    await site.drain();
    expect((await site.left({ key: "x-user:ann" }))[0]).toBe(1);
  });
});

/** Weir inside workerd, on real Durable Objects and KV, with everything it does to them counted. */
import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { beforeEach } from "vitest";
import { assemble } from "../../src/worker/assemble.ts";

let testId;

beforeEach(async () => {
  testId = crypto.randomUUID();
  for (const { name } of (await env.CLASSES.list()).keys) await env.CLASSES.delete(name);
});

export * from "./together.js";

/** Isolates made in one test share their owners, and no others. */
export class Isolate {
  /** The name of the owner behind each call. */
  calls = [];
  kvReads = [];
  points = [];
  /** Set to a function of the real call and its message, to make the owner misbehave. */
  fault;
  #pending = [];
  #testId = testId;
  #context = { waitUntil: (work) => this.#pending.push(work) };

  constructor(config, bindings = {}, hooks = {}) {
    const run = (name, message) => {
      this.calls.push(name);
      const call = () => this.owner(name).run(message);
      return this.fault ? this.fault(call, message) : call();
    };
    const CLASSES = {
      get: (name, options) => this.kvReads.push(name) && env.CLASSES.get(name, options),
      getWithMetadata: (name) => env.CLASSES.getWithMetadata(name),
      put: (...given) => env.CLASSES.put(...given),
      delete: (name) => env.CLASSES.delete(name),
      list: (options) => env.CLASSES.list(options),
    };
    const defaults = {
      BUCKETS: { getByName: (name) => ({ run: (message) => run(name, message) }) },
      CLASSES,
      METRICS: { writeDataPoint: (point) => this.points.push(point) },
      CHECK_TOKEN: "check-token",
      ADMIN_TOKEN: "admin-token",
    };
    this.weir = assemble(config, "limits.yaml", { ...defaults, ...bindings }, hooks);
  }

  owner(name = this.calls.at(-1)) {
    return env.BUCKETS.getByName(`${this.#testId} ${name}`);
  }

  async fetch(path = "/", init = {}) {
    return this.weir.fetch(new Request(`https://api.test${path}`, init), this.#context);
  }

  async status(path, init) {
    const response = await this.fetch(path, init);
    await response.arrayBuffer();
    return response.status;
  }

  post(route, body, token = "admin-token") {
    const headers = { authorization: `Bearer ${token}` };
    const text = typeof body === "string" ? body : JSON.stringify(body);
    return this.fetch(`/_weir/v1/${route}`, { method: "POST", headers, body: text });
  }

  async call(route, body) {
    const response = await this.post(route, body);
    if (!response.ok) throw new Error(`${response.status} ${(await response.json()).detail}`);
    return response.json();
  }

  async get(route) {
    return (
      await this.fetch(`/_weir/v1/${route}`, { headers: { authorization: "Bearer admin-token" } })
    ).json();
  }

  check(check = {}) {
    return this.call("check", check);
  }

  async remaining(check = {}) {
    return (await this.check({ ...check, cost: 0 })).remaining;
  }

  /** Waits for all background work: refunds, returns and metrics. */
  async idle() {
    while (this.#pending.length > 0) await Promise.all(this.#pending.splice(0));
  }

  /** The sum of a figure over the data points whose labels match, by the documented column numbers. */
  async total(labels = {}, double = 1) {
    await this.idle();
    const matches = ({ blobs }) =>
      Object.entries(labels).every(([blob, text]) => blobs[blob.slice(4) - 1] === text);
    return this.points.filter(matches).reduce((sum, { doubles }) => sum + doubles[double - 1], 0);
  }
}

/** All that an owner has in storage. */
export function stored(owner) {
  return runInDurableObject(owner, async (_bucket, { storage }) => ({
    entries: [...storage.kv.list()],
    alarm: await storage.getAlarm(),
  }));
}

export const NOTHING_STORED = { entries: [], alarm: null };

/** A service binding that answers with `respond`. */
export function service(respond) {
  return { fetch: async (url, init) => respond(new Request(url, init)) };
}

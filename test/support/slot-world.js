/** Isolates that wait for one key's slots on a virtual clock, in memory or through a Durable Object. */
import { loadConfig } from "../../src/config/load.ts";
import { Limiter } from "../../src/limiter/limiter.ts";
import { Host } from "./simulation.js";
import { VirtualClock } from "./virtual-clock.js";

export const SLOTS = { algorithm: "concurrency", throttle_behavior: "delay", max_delay: "30s" };

export class SlotWorld {
  clock = new VirtualClock(Date.UTC(2026, 0, 5));
  host = new Host(this.clock);
  /** Each request, in the order in which it went ahead or was refused. */
  log = [];
  inFlight = 0;
  mostInFlight = 0;
  messages = [];
  /** Set to a function to come between the isolates and the Durable Object. */
  fault;
  #startMs = this.clock.nowMs();
  #limiters;
  #calls = new Set();
  #sent = 0;

  /** Under `type: local` there is one isolate. Otherwise the requests take turns among three. */
  constructor(config) {
    this.policy = loadConfig({ ...SLOTS, ...config }).policies.get("default");
    const owners = (_name, _placement, message) => {
      this.messages.push(message);
      return this.fault ? this.fault(() => this.#call(message), message) : this.#call(message);
    };
    const surroundings = { owners, sources: () => ({}), clock: this.clock };
    this.#limiters = Array.from({ length: config.type === "local" ? 1 : 3 }, () => new Limiter(surroundings));
  }

  get elapsedMs() {
    return this.clock.nowMs() - this.#startMs;
  }

  /** When each named request went ahead, or `refused at` that time. */
  get times() {
    const timeOf = ({ decision, atMs }) => (decision.allowed ? atMs : `${decision.reason} at ${atMs}`);
    return Object.fromEntries(this.log.map((entry) => [entry.name, timeOf(entry)]));
  }

  /** Sends a request at `atMs`, which works for `forMs` once it is allowed. With Infinity, it dies holding its slot. */
  async send(name, { atMs = 0, forMs = 100, cost = 1, leavesAtMs, tenant, weight = 1, maxDelayMs } = {}) {
    if (atMs > this.elapsedMs) await this.clock.sleep(atMs - this.elapsedMs);
    const leaving = new AbortController();
    if (leavesAtMs) this.clock.after(leavesAtMs - this.elapsedMs, () => leaving.abort());
    const request = {
      policy: this.policy,
      key: "k",
      maxDelayMs,
      amountUnder: ({ plan }) => ({ costs: plan.limits.map(() => cost) }),
      tenant: tenant && { policy: this.policy, key: tenant, rule: { ...this.policy.topLevel, weight } },
    };
    const limiter = this.#limiters[this.#sent++ % this.#limiters.length];
    const { decision, reservation } = await limiter.check(request, {
      waitUntil() {},
      signal: leaving.signal,
    });
    this.log.push({ name, tenant, cost, forMs, decision, atMs: this.elapsedMs });
    if (!decision.allowed || forMs === Infinity) return decision;
    this.inFlight += cost;
    this.mostInFlight = Math.max(this.mostInFlight, this.inFlight);
    await this.clock.sleep(forMs);
    this.inFlight -= cost;
    await reservation?.settle({});
    return decision;
  }

  /** Keeps `open` requests of a tenant going from `atMs` to `untilMs`. `forMs` gives the length of each. */
  keepBusy(tenant, { open, forMs, untilMs, atMs = 0, weight }) {
    const loop = async () => {
      while (this.elapsedMs < untilMs)
        await this.send(tenant, { tenant, weight, atMs, forMs: forMs(), maxDelayMs: 300_000 });
    };
    for (let count = 0; count < open; count += 1) loop();
  }

  /** The slot time that each tenant had between two times. */
  slotTimes(fromMs, toMs) {
    const times = {};
    for (const { tenant, atMs, forMs, cost, decision } of this.log) {
      const ms = decision.allowed ? Math.min(toMs, atMs + forMs) - Math.max(fromMs, atMs) : 0;
      times[tenant] = (times[tenant] ?? 0) + Math.max(0, ms) * cost;
    }
    return times;
  }

  /** Performs an admin operation. */
  perform(operation) {
    const { plan } = this.policy.topLevel;
    const target = { policy: this.policy, key: "k" };
    return this.#limiters[0].admin.perform(target, { plan, ...operation }, { waitUntil() {} });
  }

  /** Restarts the Durable Object, which fails the calls that it has not answered. */
  restart() {
    this.host.kill();
    for (const fail of this.#calls) fail(new Error("Durable Object reset"));
  }

  async #call(message) {
    const { promise: failing, reject } = Promise.withResolvers();
    const { owner } = this.host;
    this.#calls.add(reject);
    try {
      return await Promise.race([failing, message.queue ? owner.attend(message) : owner.run(message)]);
    } finally {
      this.#calls.delete(reject);
    }
  }
}

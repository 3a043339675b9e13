/** Ordinary traffic through the real limiter, recorder and owner code, on a virtual clock. */
import { loadConfig } from "../../src/config/load.ts";
import { checkChain } from "../../src/limiter/chain.ts";
import { Limiter } from "../../src/limiter/limiter.ts";
import { Recorder } from "../../src/metrics/recorder.ts";
import { AFTERMATH_MS, headersOf, ISOLATES, introductions, visits } from "./ordinary.js";
import { Host } from "./simulation.js";
import { VirtualClock } from "./virtual-clock.js";

/** A call, a confirmed write and a KV read each take this long, so a request's time gives its trips. */
const TRIP_MS = 1;
const EVICTED_AFTER_MS = 10_000;

export class VirtualCloud {
  clock;
  #counts = { requests: 0, refused: 0, trips: 0, calls: 0, kvReads: 0, points: 0, recorded: 0 };
  #objects = new Map();
  #policies;
  #limiters;

  constructor(config, startMs) {
    this.clock = new VirtualClock(startMs);
    const { routes, defaultRoute } = loadConfig(config);
    this.#policies = (routes[0] ?? defaultRoute).policies;
    this.#limiters = Array.from({ length: ISOLATES }, () => this.#limiter());
  }

  /** The counts for a workload, from its first visit until `afterMs` past its end. */
  async bill(workload, afterMs = AFTERMATH_MS) {
    const before = this.counts();
    const startMs = this.clock.nowMs();
    const runTo = (atMs) => this.clock.run(startMs + atMs - this.clock.nowMs());
    for (const visit of visits(workload)) {
      await runTo(visit.atMs);
      this.#serve(visit);
    }
    await runTo(workload.seconds * 1000 + afterMs);
    return Object.fromEntries(
      Object.entries(this.counts()).map(([item, count]) => [item, count - before[item]]),
    );
  }

  async introduce(customers) {
    for (const visit of introductions(customers)) this.#serve(visit);
    await this.clock.run(AFTERMATH_MS);
  }

  counts() {
    const sum = (figure) => this.#objects.values().reduce((total, { host }) => total + figure(host), 0);
    return {
      ...this.#counts,
      alarms: sum((host) => host.alarmRuns),
      rows: sum((host) => host.rows),
      awakeSeconds: sum((host) => host.awakeMs) / 1000,
      indexed: sum((host) => (host.archive ? 1 : 0)),
      stored: sum((host) => (host.record ? 1 : 0)),
    };
  }

  async #serve({ customer, isolate }) {
    const startMs = this.clock.nowMs();
    const key = headersOf(customer)["x-customer-id"];
    const amountUnder = ({ plan }) => ({ costs: plan.limits.map(() => 1) });
    const policyChecks = this.#policies.map((policy) => ({
      policy,
      checkRequest: () => ({ policy, key, amountUnder }),
    }));
    const results = await checkChain(this.#limiters[isolate], policyChecks, { waitUntil() {} });
    this.#counts.requests += 1;
    this.#counts.trips += (this.clock.nowMs() - startMs) / TRIP_MS;
    if (!results.at(-1).decision.allowed) this.#counts.refused += 1;
    for (const { reservation } of results) if (reservation?.holdsSlot) await reservation.settle({});
  }

  #limiter() {
    const { clock } = this;
    const resolveClass = () => {
      this.#counts.kvReads += 1;
      return clock.sleep(TRIP_MS);
    };
    const write = ({ requests, passed_on }) => {
      this.#counts.points += 1;
      this.#counts.recorded += requests - passed_on;
    };
    return new Limiter({
      owners: (name, _policy, message) => this.#call(name, message),
      sources: () => ({ resolveClass }),
      clock,
      recorder: new Recorder([write], clock),
    });
  }

  async #call(name, message) {
    if (!this.#objects.has(name)) this.#objects.set(name, { host: new Host(this.clock, (record) => record) });
    const object = this.#objects.get(name);
    const { host, calledAtMs } = object;
    if (this.clock.nowMs() - calledAtMs >= EVICTED_AFTER_MS) host.kill();
    object.calledAtMs = this.clock.nowMs();
    this.#counts.calls += 1;
    const { rows } = host;
    const reply = host.owner.run(message);
    await this.clock.sleep(host.rows > rows ? 2 * TRIP_MS : TRIP_MS);
    return reply;
  }
}

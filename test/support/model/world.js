/** The real limiters and owners on a virtual clock, with a history of what their callers saw and what went wrong. */
import { loadConfig } from "../../../src/config/load.ts";
import { Limiter } from "../../../src/limiter/limiter.ts";
import { readTicket } from "../../../src/limiter/ticket.ts";
import { Host } from "../simulation.js";
import { VirtualClock } from "../virtual-clock.js";
import { DAY_MS } from "./arithmetic.js";
import { CLASS_TTL_MS, costUnder, DELAY_MS, LATE_MS, limitsOf, TIMEOUT_MS } from "./terms.js";

const CALLER = { waitUntil() {} };

export class World {
  clock = new VirtualClock();
  /** Every event has a `kind`, and the times at which it was asked for and answered. */
  history = [];
  /** What the resolver answers. */
  class = "small";
  #hosts = new Map();
  #random;
  #subject;
  #charges = new Map();

  /** A `config` must have the setup's limits, in the same order. */
  constructor(setup, random, config = configOf(setup)) {
    this.setup = setup;
    this.#random = random;
    this.#subject = { policy: loadConfig(config).policies.get("default"), key: "customer" };
    this.isolates = [0, 1, 2].map((id) => this.newIsolate(id));
  }

  /**
   * Its `fault`, while set, befalls each call that it makes. Under "down" and "overloaded" the call does not arrive, and
   * under "delayed" it arrives seconds late. Under "lost" and "silent" the reply does not arrive, and under "late" it
   * arrives after the timeout.
   */
  newIsolate(id, resolveClass = () => this.class) {
    const isolate = { id, legMs: 1 + Math.floor(this.#random() * 25), fault: undefined };
    isolate.limiter = new Limiter({
      owners: (name, _policy, message) => this.#call(isolate, name, message),
      sources: () => ({ resolveClass }),
      clock: this.clock,
      random: this.#random,
    });
    return isolate;
  }

  check(isolate, { cost, hold = false, maxDelayMs = 0 }) {
    const amountUnder = () => ({ costs: this.setup.limits.map((limit) => costUnder(limit, cost)), hold });
    return this.#record({ kind: "check", isolate: isolate.id, cost, maxDelayMs }, async (check) => {
      const checkRequest = { ...this.#subject, amountUnder, maxDelayMs };
      const { decision, reservation } = await isolate.limiter.check(checkRequest, CALLER);
      this.#charges.set(check, reservation);
      const { allowed, reason, retryAfterMs, delayMs, rateSource, limits } = decision;
      return {
        allowed,
        reason,
        retryAfterMs,
        delayMs,
        class: decision.class,
        remaining: limits.map(({ remaining }) => remaining),
        rates: limits.map(({ limit }) => limit),
        isHeld: reservation?.ticket !== undefined,
        isDegraded: rateSource === "degraded",
      };
    });
  }

  /** As the gateway does, in the request that was checked. */
  settle(check, actual) {
    return this.#record({ kind: "settle", isolate: check.isolate, check, actual }, () =>
      this.#charges.get(check).settle({ cost: actual }),
    );
  }

  /** As the API does, by ticket. */
  redeem(isolate, check, actual) {
    const ticket = readTicket(this.#charges.get(check).ticket);
    return this.#record({ kind: "redeem", isolate: isolate.id, check, actual }, async () => ({
      isSettled: await isolate.limiter.settle(this.#subject.policy, ticket, { cost: actual }, CALLER),
    }));
  }

  /** An operator's order, such as a block or a reset. */
  order(isolate, operation) {
    return this.#record({ ...operation, isolate: isolate.id }, async () => {
      await isolate.limiter.admin.perform(this.#subject, operation, CALLER);
    });
  }

  /** An order that needs the key's plan: credit, terms or an anchor. */
  bill(isolate, operation) {
    const { plan } = this.#subject.policy.classes.get(this.class);
    return this.order(isolate, { ...operation, plan });
  }

  /** The periods, newest first, and the credit of the one limit with history. */
  statement({ limiter } = this.isolates[0]) {
    const { plan } = this.#subject.policy.classes.get(this.class);
    return this.#record({ kind: "statement" }, async () => {
      const { quotas } = await limiter.admin.perform(this.#subject, { kind: "statement", plan }, CALLER);
      const [{ period, closed, credit }] = quotas;
      return { periods: [period, ...closed], credit };
    });
  }

  /** A look at the key under another class, which the history leaves out since it must change nothing. */
  visit(name) {
    return this.newIsolate(-1, () => name).limiter.admin.peek(this.#subject, CALLER);
  }

  /** Empties the owners' memory. The history has it only if the caller notes a crash. */
  killOwners() {
    for (const host of this.#hosts.values()) host.kill();
  }

  note(event) {
    const nowMs = this.clock.nowMs();
    this.history.push(Object.assign(event, { askedMs: nowMs, answeredMs: nowMs }));
  }

  async #record(event, act) {
    this.note(event);
    const result = await act(event).catch((error) => {
      if (event.kind === "check") throw error;
      return { hasFailed: true };
    });
    return Object.assign(event, result, { answeredMs: this.clock.nowMs() });
  }

  async #call({ id, legMs, fault }, name, message) {
    if (fault) this.note({ kind: "fault", isolate: id, fault });
    await this.clock.sleep(fault === "delayed" ? DELAY_MS : legMs);
    if (fault === "overloaded") throw Object.assign(new Error("Overloaded"), { overloaded: true });
    if (fault === "down") throw new Error("The call did not arrive");
    if (!this.#hosts.has(name)) this.#hosts.set(name, new Host(this.clock));
    const { owner } = this.#hosts.get(name);
    const reply = message.queue ? await owner.attend(message) : owner.run(message);
    // No caller sees a lease, yet it is spent while it is out.
    for (const [at, { kind }] of message.operations.entries())
      if (kind === "lease" && reply.results[at])
        this.note({ kind, isolate: id, units: reply.results[at].units });
    await this.clock.sleep({ late: LATE_MS, silent: 30_000 }[fault] ?? legMs);
    if (fault === "lost" || fault === "silent") throw new Error("The reply was lost");
    return reply;
  }
}

function configOf(setup) {
  const fieldsOf = ({ algorithm, rate, burst, perMs, history }) => ({
    ...(history && { history }),
    algorithm,
    rate,
    burst,
    per: perMs === DAY_MS ? "day" : `${perMs}ms`,
  });
  const ruleOf = ([main, ...named]) => ({
    ...fieldsOf(main),
    limits: Object.fromEntries(named.map((limit) => [limit.name, fieldsOf(limit)])),
  });
  return {
    ...ruleOf(setup.limits),
    type: setup.type,
    shards: setup.shards,
    fail_open: setup.failOpen,
    timeout: `${TIMEOUT_MS}ms`,
    resolver_cache_ttl: `${CLASS_TTL_MS}ms`,
    classes: {
      small: {},
      large: ruleOf(limitsOf(setup, "large")),
      other: { algorithm: "token_bucket", rate: 7, burst: 9, per: "700ms" },
    },
  };
}

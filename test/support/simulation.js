/** The real limiter and owner code, joined by a network that is slow, loses replies and kills owners. */
import { loadConfig } from "../../src/config/load.ts";
import { Limiter } from "../../src/limiter/limiter.ts";
import { Owner } from "../../src/owner/owner.ts";
import { VirtualClock } from "./virtual-clock.js";

/** Lehmer's generator, with Park and Miller's constants. */
export function seeded(seed) {
  let state = seed;
  return () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
}

/** A Durable Object: storage that outlives its owner, and an alarm. */
export class Host {
  record;
  archive;
  /** Set to a function to take what the owner has to deliver. */
  courier = async () => {};
  random = seeded(123_456_789);
  rows = 0;
  alarmRuns = 0;
  /** How long timers have kept it awake. */
  awakeMs = 0;
  alarmAtMs;
  #clock;
  #copy;
  #life;

  /** A long run can save the time that `copy` takes, since records are never changed in place. */
  constructor(clock, copy = structuredClone) {
    this.#copy = copy;
    this.#clock = clock;
  }

  get owner() {
    if (this.#life) return this.#life.owner;
    const life = {};
    const after = (delayMs, action) => this.#timer(delayMs, () => this.#life === life && action());
    life.owner = new Owner(
      this.#store(),
      { nowMs: () => this.#clock.nowMs(), after },
      (...given) => this.courier(...given),
      () => this.random(),
    );
    this.#life = life;
    return life.owner;
  }

  /** Loses all that is in memory, timers included. */
  kill() {
    this.#life = undefined;
  }

  #timer(delayMs, action) {
    const dueMs = this.#clock.nowMs() + delayMs;
    const cancel = this.#clock.after(delayMs, action);
    this.awakeMs += delayMs;
    return () => {
      if (cancel()) this.awakeMs -= Math.max(0, dueMs - this.#clock.nowMs());
    };
  }

  #ring(atMs) {
    if (this.alarmAtMs !== atMs) return;
    this.alarmRuns += 1;
    this.owner.alarm();
  }

  #store() {
    const change = (fields, rows = 1) => Object.assign(this, fields, { rows: this.rows + rows });
    return {
      read: () => this.#copy(this.record),
      write: (record) => change({ record: this.#copy(record) }),
      readArchive: () => this.#copy(this.archive),
      writeArchive: (archive) => change({ archive: this.#copy(archive) }),
      erase: (hasAlarm) =>
        change({ record: undefined, archive: undefined, alarmAtMs: undefined }, hasAlarm ? 2 : 1),
      setAlarm: (atMs) => {
        change({ alarmAtMs: atMs });
        this.#clock.after(atMs - this.#clock.nowMs(), () => this.#ring(atMs));
      },
    };
  }
}

/**
 * Offers `perSecond` checks on one key, spread at random over isolates that are each 5 to 200 ms of round
 * trip from the owners. `lostShare` of replies never arrive, and each owner is killed every `killEveryMs`.
 * An owner fails each call past `objectCalls` in a second as overloaded.
 */
export async function simulate({
  config,
  isolates,
  perSecond,
  seconds,
  lostShare = 0,
  killEveryMs,
  objectCalls = 1000,
  seed = 1,
}) {
  const random = seeded(seed);
  const clock = new VirtualClock();
  const policy = loadConfig(config).policies.get("default");
  const objects = new Map();

  async function call(name, message, roundTripMs) {
    if (!objects.has(name)) objects.set(name, { host: new Host(clock), callsBySecond: new Map() });
    const { host, callsBySecond } = objects.get(name);
    const legMs = () => Math.min(100, Math.max(2.5, (roundTripMs / 2) * (0.8 + 0.4 * random())));
    await clock.sleep(legMs());
    const second = Math.floor(clock.nowMs() / 1000);
    callsBySecond.set(second, (callsBySecond.get(second) ?? 0) + 1);
    const reply = callsBySecond.get(second) <= objectCalls && host.owner.run(message);
    await clock.sleep(legMs());
    if (!reply) throw Object.assign(new Error("Overloaded"), { overloaded: true });
    if (random() < lostShare) await clock.sleep(60_000);
    return reply;
  }

  const limiters = Array.from({ length: isolates }, () => {
    const roundTripMs = 5 + 195 * random();
    return new Limiter({
      owners: (name, _policy, message) => call(name, message, roundTripMs),
      sources: () => ({}),
      clock,
      random,
    });
  });
  const checkRequest = {
    policy,
    key: "hot",
    amountUnder: ({ plan }) => ({ costs: plan.limits.map(() => 1) }),
  };
  const counts = { offered: 0, under_limit: 0, over_limit: 0, unavailable: 0 };
  const caller = { waitUntil() {} };

  for (let ms = 1; ms <= seconds * 1000; ms += 1) {
    for (; counts.offered < (ms * perSecond) / 1000; counts.offered += 1) {
      limiters[Math.floor(random() * isolates)]
        .check(checkRequest, caller)
        .then(({ decision }) => counts[decision.reason]++);
    }
    if (ms % killEveryMs === 0) for (const { host } of objects.values()) host.kill();
    await clock.run(1);
  }
  await clock.run(policy.timeoutMs + 500);

  // A check sent at the very end is decided up to two round trips later.
  const [{ algorithm, rate, perMs, burst }] = policy.topLevel.plan.limits;
  const refill = algorithm === "token_bucket" ? (rate * (seconds * 1000 + 300)) / perMs : 0;
  const all = [...objects.values()];
  const callsBySecond = all.flatMap((object) => [...object.callsBySecond.values()]);
  return {
    offered: counts.offered,
    allowed: Math.floor(burst + refill),
    admitted: counts.under_limit,
    refused: counts.over_limit,
    unavailable: counts.unavailable,
    meanCallsPerSecond: callsBySecond.reduce((sum, calls) => sum + calls) / all.length / seconds,
    peakCallsPerSecond: Math.max(...callsBySecond),
    rows: all.reduce((sum, { host }) => sum + host.rows, 0),
  };
}

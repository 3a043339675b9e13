import { loadConfig } from "../../src/config/load.ts";
import { EMPTY_LEDGER, expiresAtMs } from "../../src/ledger/ledger.ts";
import { perform } from "../../src/ledger/operations.ts";

/** A whole number of hours since the epoch, so that short windows begin here. */
const T0 = Date.UTC(2026, 0, 5);

export function ruleOf(config) {
  return loadConfig(config).policies.get("default").topLevel;
}

/** One key's ledger under a config, with times counted from `originMs`. */
export class Key {
  ledger = EMPTY_LEDGER;

  constructor(config, originMs = T0) {
    this.originMs = originMs;
    this.use(config);
  }

  use(config) {
    this.rule = ruleOf(config);
    this.plan = this.rule.plan;
    return this;
  }

  perform(atMs, operation) {
    const { ledger, result } = perform(this.ledger, operation, this.originMs + atMs);
    this.ledger = ledger;
    return result;
  }

  /** The verdict, with the main limit's reading spread into it. */
  check(atMs, cost = 1, options = {}) {
    const costs = Array.isArray(cost) ? cost : this.plan.limits.map(() => cost);
    const ask = {
      kind: "check",
      plan: this.plan,
      costs,
      maxDelayMs: this.rule.maxDelayMs,
      lockoutMs: this.rule.lockoutMs,
      ...options,
    };
    const verdict = this.perform(atMs, ask);
    return { ...verdict, ...verdict.readings[0], allowed: verdict.outcome === "allowed" };
  }

  /** How many of `count` checks at one instant pass. */
  admitted(atMs, count, cost = 1) {
    return Array.from({ length: count }, () => this.check(atMs, cost)).filter(({ allowed }) => allowed)
      .length;
  }

  settle(atMs, holdId, cost, costs) {
    const actual = { cost, costs: costs && new Map(Object.entries(costs)) };
    return this.perform(atMs, { kind: "settle", holdId, actual });
  }

  fork() {
    return Object.assign(Object.create(Key.prototype), this);
  }

  get expiresAtMs() {
    return expiresAtMs(this.ledger) - this.originMs;
  }
}

/** Plays rows of [time, cost, what the verdict must show]. */
export function play(expect, key, rows) {
  for (const [atMs, cost, expected] of rows) {
    expect(key.check(atMs, cost), `cost ${cost} at ${atMs} ms`).toMatchObject(expected);
  }
}

export const pass = (remaining, more) => ({ allowed: true, remaining, ...more });
export const wait = (waitMs, more) => ({ outcome: "over_limit", waitMs, ...more });
export const turn = (waitMs) => ({ allowed: true, waitMs });
export const never = { outcome: "too_costly", waitMs: Infinity };

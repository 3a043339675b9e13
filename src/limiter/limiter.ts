/** The limiter of one isolate. It finds a key's limits, has them charged, waits if it may, and records metrics. */

import type { Policy, Rule } from "../config/model.ts";
import type { Denial } from "../keys/authenticate.ts";
import type { LimitReading, Verdict } from "../ledger/decide.ts";
import type { Operation } from "../ledger/operations.ts";
import type { ActualCost } from "../ledger/settle.ts";
import type { WorkerLog } from "../log/log.ts";
import { OTHER_KEYS, type Recorder } from "../metrics/recorder.ts";
import { fixedResolution } from "../policy/resolver.ts";
import { applyMode } from "../policy/shadow.ts";
import { type Caller, sleep } from "../runtime.ts";
import type { Decision } from "../types.ts";
import type { CheckOperation } from "./backend.ts";
import { Backends, type Owners } from "./backends.ts";
import { type Charge, Charger } from "./charger.ts";
import type { CheckRequest, CheckSubject } from "./check-request.ts";
import { Decider } from "./decider.ts";
import { afterWaiting, decisionOf, deniedDecision } from "./decision.ts";
import { logDecision } from "./decision-log.ts";
import { LedgerAdmin } from "./ledger-admin.ts";
import type { Reservation } from "./reservation.ts";
import { type ResolverSurroundings, Resolvers } from "./resolvers.ts";
import { type MetricsContext, SINGLE_CHECK, sampleOf, upstreamFailureOf } from "./sample.ts";
import type { Ticket } from "./ticket.ts";

interface Surroundings extends ResolverSurroundings {
  /** Calls the Durable Objects. If it is absent, every ledger is kept in this isolate's memory. */
  readonly owners?: Owners;
  readonly recorder?: Recorder;
  readonly random?: () => number;
  readonly log?: WorkerLog;
}

export interface CheckResult {
  readonly decision: Decision;
  /** Present if something was charged. */
  readonly reservation?: Reservation | undefined;
  /** The rule that applied: the policy's top level, a class or an override. */
  readonly rule: Rule;
  /** What was asked of each of the rule's limits. */
  readonly costs?: readonly number[];
  /** What the ledger said of each limit, if one was reached. */
  readonly readings?: readonly LimitReading[] | undefined;
}

export class Limiter {
  /** For operations that are not traffic. It shares this limiter's caches, so this isolate sees its changes at once. */
  readonly admin: LedgerAdmin;
  readonly resolvers: Resolvers;
  readonly #surroundings: Surroundings;
  readonly #decider: Decider;
  readonly #charger: Charger;
  #inFlight = 0;

  constructor(surroundings: Surroundings) {
    const { owners, clock, random = Math.random, log } = surroundings;
    const backends = new Backends(owners, clock, random);
    this.#surroundings = surroundings;
    this.#decider = new Decider(backends, clock, log);
    this.resolvers = new Resolvers(surroundings, backends);
    this.#charger = new Charger(this.resolvers, this.#decider);
    this.admin = new LedgerAdmin(this.resolvers, backends, this.#decider);
  }

  /**
   * Decides a check for the gateway, the HTTP API or RPC. A failing Durable Object or resolver is reported in the
   * decision. This throws only if a binding is missing or `amountUnder` throws.
   *
   * Run it under `waitUntil`. Otherwise a client that disconnects cancels a call that other requests are waiting for.
   */
  async check(request: CheckRequest, caller: Caller, metricsContext = SINGLE_CHECK): Promise<CheckResult> {
    this.#surroundings.requireBindings?.(request);
    const startedAtMs = this.#surroundings.clock.nowMs();
    this.#inFlight += 1;
    try {
      const charge = await this.#charger.charge(request, caller);
      const { resolution, costs, result } = charge;
      const { rule } = resolution;
      const reservation = result?.reservation;
      if (request.policy.guard) reservation?.keepCharge();
      let checked: CheckResult = {
        decision: decisionOf(request, resolution, costs, result, charge.lack),
        reservation,
        rule,
        costs,
        readings: result?.verdict.readings,
      };
      const { delayMs } = applyMode(rule, "under_limit", result?.verdict.waitMs);
      if (reservation && delayMs > 0) checked = await this.#wait(checked, delayMs, caller);
      if (result?.waitedMs && checked.decision.allowed) checked.decision.delayMs += result.waitedMs;
      this.#record(checked.decision, charge, { startedAtMs, metricsContext }, caller);
      return checked;
    } finally {
      this.#inFlight -= 1;
    }
  }

  /** Refuses a caller who has no valid API key. There is no key to count by, so only the metrics and the log record it. */
  deny(policy: Policy, denial: Denial, caller: Caller): CheckResult {
    const resolution = fixedResolution(policy, policy.topLevel);
    const decision = deniedDecision(policy, resolution, denial);
    const timing = { startedAtMs: this.#surroundings.clock.nowMs(), metricsContext: SINGLE_CHECK };
    this.#record(decision, { resolution, costs: [] }, timing, caller);
    return { decision, rule: resolution.rule };
  }

  /**
   * Decides a check for the Gubernator API, which builds its own operations. The check follows `before` with nothing
   * in between. Returns undefined if the Durable Object failed and the check did not fail open.
   */
  async checkAfter(
    subject: CheckSubject,
    before: readonly Operation[],
    check: CheckOperation,
    caller: Caller,
  ): Promise<Verdict | undefined> {
    this.#surroundings.requireBindings?.(subject);
    const timing = { startedAtMs: this.#surroundings.clock.nowMs(), metricsContext: SINGLE_CHECK };
    const resolution = fixedResolution(subject.policy, subject.rule);
    const { costs } = check;
    const result = await this.#decider.decideAfter(subject, before, check, caller);
    const decision = decisionOf(subject, resolution, costs, result);
    this.#record(decision, { resolution, costs }, timing, caller);
    return result?.verdict;
  }

  /**
   * Settles a ticket. A guard keeps its charge, and only frees its slots. The result is false for a ticket that is
   * used, expired or unknown. Throws if the Durable Object fails.
   */
  settle(policy: Policy, ticket: Ticket, actual: ActualCost, caller: Caller): Promise<boolean> {
    return this.#decider.redeem(policy, ticket, policy.guard ? {} : actual, caller);
  }

  /** Records that the upstream failed a request. `results` are the request's checks, and may be empty. */
  countUpstreamFailure(results: readonly CheckResult[], caller: Caller): void {
    this.#surroundings.recorder?.record(upstreamFailureOf(results.at(-1)?.decision), caller);
  }

  /** Waits until the request's scheduled time. A caller who leaves before then is refunded. */
  async #wait(checked: CheckResult, delayMs: number, caller: Caller): Promise<CheckResult> {
    const { decision, reservation, rule } = checked;
    await sleep(this.#surroundings.clock, delayMs, caller.signal);
    if (!caller.signal?.aborted) return { ...checked, decision: afterWaiting(decision, delayMs) };
    await reservation?.cancel();
    return { decision: { ...decision, allowed: false, reason: "over_limit", retryAfterMs: delayMs }, rule };
  }

  #record(
    decision: Decision,
    { resolution, costs, result }: Charge,
    { startedAtMs, metricsContext }: { startedAtMs: number; metricsContext: MetricsContext },
    caller: Caller,
  ): void {
    const { clock, recorder, log } = this.#surroundings;
    const nowMs = clock.nowMs();
    if (log) logDecision(log, decision, costs, caller.requestId, nowMs);
    const measured = {
      costs,
      metricsContext,
      // A refusal has no `delayMs`, so its time in the queue is taken off here.
      elapsedMs: nowMs - startedAtMs - (decision.allowed ? 0 : (result?.waitedMs ?? 0)),
      inFlight: this.#inFlight || 1,
    };
    // A denial has no key.
    const counted = decision.key ? decision : { ...decision, key: OTHER_KEYS };
    recorder?.record(sampleOf(counted, resolution, measured), caller);
  }
}

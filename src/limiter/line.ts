import type { Operation, Result } from "../algorithms/operations.ts";
import { type Message, PROTOCOL_VERSION, type Reply } from "../owner/protocol.ts";
import { type Caller, type Clock, within } from "../runtime.ts";

/** Requests that can wait on one key in one isolate. A further one is turned away as overload. */
const MAX_WAITING = 10_000;
const MAX_BATCH = 1000;
/** A call that is out longer than this, or than half the timeout, no longer holds up the next one. */
const STALL_MS = 1000;
/** The least time between calls after an overload. It doubles with each one, and fades with each reply. */
const FIRST_GAP_MS = 100;
const GAP_FADE = 0.95;

/** Makes one call to an owner. It runs in whichever request leads, so it must keep no stub. */
export type Call = (message: Message) => Promise<Reply>;

export interface Delivery {
  readonly results: readonly Result[];
  readonly sentAtMs: number;
  /** The request that made the call, and in which `onReply` runs. */
  readonly leader: Caller;
  /** The sender had given up by then. */
  readonly isLate: boolean;
}

export interface Parcel {
  readonly operations: readonly Operation[];
  /** Asked just before sending, in case an earlier reply has made the trip needless. */
  readonly shortcut?: (() => readonly Result[] | undefined) | undefined;
  /** Runs when the reply arrives, before any sender resumes. */
  readonly onReply?: (delivery: Delivery) => void;
}

interface Seat {
  readonly parcel: Parcel;
  stage: "waiting" | "sent" | "abandoned";
  outcome: { results: readonly Result[] } | { error: unknown } | undefined;
  wake: (woken: true) => void;
}

export function isOverload(error: unknown): boolean {
  return typeof error === "object" && error !== null && "overloaded" in error && error.overloaded === true;
}

/**
 * One isolate's calls to one owner. With no call in flight a request sends at once. Those that
 * arrive meanwhile share the next call, which the first of them makes.
 *
 * An overloaded owner is called less often, with larger batches.
 *
 * A leader makes one call only, under `waitUntil`, and then wakes a successor. Should that go wrong,
 * as when a request is killed, each waiter's own timer lets it take the lead.
 */
export class Line {
  readonly #call: Call;
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  readonly #stallMs: number;
  #waiting: Seat[] = [];
  #flight: { readonly sentAtMs: number } | undefined;
  #gapMs = 0;
  #quietUntilMs = 0;

  constructor(call: Call, clock: Clock, timeoutMs: number) {
    this.#call = call;
    this.#clock = clock;
    this.#timeoutMs = timeoutMs;
    this.#stallMs = Math.min(STALL_MS, Math.ceil(timeoutMs / 2));
  }

  /** Operations reach the owner in the order they are given here. Throws if it fails or is late. */
  async send(parcel: Parcel, caller: Caller): Promise<readonly Result[]> {
    if (this.#waiting.length >= MAX_WAITING) {
      throw Object.assign(new Error("Too many requests are waiting for one owner"), { overloaded: true });
    }
    const seat: Seat = { parcel, stage: "waiting", outcome: undefined, wake: () => {} };
    const deadlineMs = this.#clock.nowMs() + this.#timeoutMs;
    this.#waiting.push(seat);

    while (!seat.outcome) {
      const nowMs = this.#clock.nowMs();
      if (nowMs >= deadlineMs) this.#giveUp(seat);
      const leadsAtMs = this.#flight ? this.#flight.sentAtMs + this.#stallMs : this.#quietUntilMs;
      if (seat.stage === "waiting" && nowMs >= leadsAtMs) {
        this.#dispatch(caller, nowMs);
        continue;
      }
      const wakeAtMs = seat.stage === "waiting" ? Math.min(leadsAtMs, deadlineMs) : deadlineMs;
      await within(this.#clock, wakeAtMs - nowMs, (wake) => {
        seat.wake = wake;
      });
    }
    if ("error" in seat.outcome) throw seat.outcome.error;
    return seat.outcome.results;
  }

  #giveUp(seat: Seat): never {
    if (seat.stage === "waiting") this.#waiting = this.#waiting.filter((other) => other !== seat);
    seat.stage = "abandoned";
    if (!this.#flight) this.#waiting[0]?.wake(true);
    throw new Error(`The owner did not answer within ${this.#timeoutMs} ms`);
  }

  #dispatch(leader: Caller, nowMs: number): void {
    const seats = this.#waiting.splice(0, MAX_BATCH).filter((seat) => {
      const results = seat.parcel.shortcut?.();
      seat.stage = "sent";
      if (results) finish(seat, { results });
      return !results;
    });
    if (seats.length > 0) leader.waitUntil(this.#fly(seats, leader, nowMs));
    else this.#waiting[0]?.wake(true);
  }

  async #fly(seats: readonly Seat[], leader: Caller, sentAtMs: number): Promise<void> {
    const flight = { sentAtMs };
    this.#flight = flight;
    try {
      const operations = seats.flatMap(({ parcel }) => parcel.operations);
      const reply = await this.#call({ version: PROTOCOL_VERSION, operations });
      let taken = 0;
      for (const seat of seats) {
        const results = reply.results.slice(taken, taken + seat.parcel.operations.length);
        taken += results.length;
        seat.parcel.onReply?.({ results, sentAtMs, leader, isLate: seat.stage === "abandoned" });
        seat.outcome = { results };
      }
      this.#gapMs = Math.floor(this.#gapMs * GAP_FADE);
    } catch (error) {
      for (const seat of seats) seat.outcome ??= { error };
      if (isOverload(error)) this.#gapMs = Math.min(this.#stallMs, Math.max(FIRST_GAP_MS, this.#gapMs * 2));
    }
    this.#quietUntilMs = this.#gapMs && sentAtMs + this.#gapMs;
    for (const seat of seats) seat.wake(true);
    if (this.#flight === flight) {
      this.#flight = undefined;
      this.#waiting[0]?.wake(true);
    }
  }
}

function finish(seat: Seat, outcome: Seat["outcome"]): void {
  seat.outcome = outcome;
  seat.wake(true);
}

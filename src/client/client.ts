/** The client for Weir's check API, over a service binding or HTTP. */
import type {
  Check,
  Decision,
  Decisions,
  LimiterBinding,
  Lowered,
  Lowering,
  Reset,
  Settled,
  Settlement,
  Subject,
} from "../types.ts";
import { RateLimitedError, WeirError } from "./errors.ts";
import { type Connection, type Transport, transportTo, type Verb } from "./transport.ts";
import { pause, unlessAborted } from "./waiting.ts";
import { troubleIn, warnOnce } from "./warnings.ts";

/** The longest that Weir will delay one check. */
const LONGEST_DELAY_MS = 300_000;
const PEEKED = ["policy", "key", "metadata", "customer", "apiKey", "limit"];

export interface ClientOptions {
  /** How long to wait for Weir, on top of a check's `maxDelayMs`. Default 10,000. */
  readonly timeoutMs?: number;
  /**
   * Allow checks when Weir cannot be reached. Default false. It never allows a check that has `apiKey`, or one that
   * Weir refused.
   */
  readonly failOpen?: boolean;
  /** Called for every failure, whether or not it is thrown. Each cause is also logged once per isolate. */
  readonly onError?: ((error: WeirError) => unknown) | undefined;
}

export interface WaitOptions {
  /** The longest time to wait. Default: the check's `maxDelayMs`, or else 30,000. */
  readonly maxWaitMs?: number | undefined;
  /** Ends the wait, and refunds the check. */
  readonly signal?: AbortSignal | undefined;
  readonly waitUntil?: WaitUntil | undefined;
}

/** In a Worker, keeps the request alive until a slot that was granted just as its caller left has been freed. */
type WaitUntil = (work: Promise<void>) => void;

export interface WrapOptions<Args extends unknown[], Fallback> extends Omit<Check, "key" | "cost" | "hold"> {
  readonly key?: string | ((...args: Args) => string);
  readonly cost?: number | ((...args: Args) => number);
  /** Gives the result of a refused call. By default that throws a RateLimitedError. */
  readonly onLimited?: (decision: Decision, ...args: Args) => Fallback;
}

/**
 * Creates a client for a deployed Weir. Give it `binding`, a service binding to Weir's `Limiter` entrypoint, or else
 * `url` and `token`. The client holds no connection and no state, so you can create one for each request.
 *
 * @example
 * import { createClient } from "weir-limiter";
 *
 * const weir = createClient({ binding: env.LIMITER });
 * const decision = await weir.check({ key: "user-42", limit: { rate: 10, per: "1m" } });
 * if (!decision.allowed) return new Response("Too many requests", { status: 429 });
 */
export function createClient(options: Connection & ClientOptions): Client {
  return new Client(transportTo(options), options);
}

/** A client for a Weir in this isolate. A callback costs no RPC there, so every check passes one. */
export function createInProcessClient(binding: LimiterBinding, options: ClientOptions = {}): Client {
  const transport = transportTo({ binding });
  return new Client(
    (verb, input, signal, _mayLeave, onWait) => transport(verb, input, signal, true, onWait),
    options,
  );
}

/**
 * Checks and adjusts limits. Get one from `createClient`.
 *
 * Invalid input rejects with a WeirError. An outage does not make a check reject: the check returns a Decision whose
 * reason is `unavailable`. `reset`, `settle` and `lower` do reject in an outage.
 *
 * @example
 * const { allowed, remaining } = await client.check({ policy: "api", key: "user-42", cost: 5 });
 */
export class Client {
  readonly #transport: Transport;
  readonly #timeoutMs: number;
  readonly #failOpen: boolean;
  readonly #onError: ClientOptions["onError"];

  constructor(transport: Transport, { timeoutMs = 10_000, failOpen = false, onError }: ClientOptions) {
    this.#transport = transport;
    this.#timeoutMs = timeoutMs;
    this.#failOpen = failOpen;
    this.#onError = onError;
  }

  /** Decides one check, and charges its cost if it is allowed. Aborting `signal` rejects with the signal's reason. */
  async check(check: Check = {}, signal?: AbortSignal, waitUntil?: WaitUntil): Promise<Decision> {
    return (await this.#decide("check", [check], signal, waitUntil))[0] as Decision;
  }

  /** Decides up to 1,000 independent checks in one call. Returns their decisions in the same order. */
  checkMany(checks: Check[], signal?: AbortSignal): Promise<Decision[]> {
    return this.#decide("checkMany", checks, signal);
  }

  /**
   * Decides up to 8 checks that must pass together. If one is refused, it is the last decision in the answer, and the
   * others are refunded. A guard policy keeps its charge.
   */
  async checkAll(checks: Check[], signal?: AbortSignal): Promise<Decisions> {
    const decisions = await this.#decide("checkAll", checks, signal);
    const end = decisions.findIndex(({ allowed }) => !allowed) + 1;
    return { allowed: end === 0, decisions: decisions.slice(0, end || undefined) };
  }

  /** Reads the state of a key's limits without charging anything. */
  peek(subject: Subject & Pick<Check, "limit" | "apiKey"> = {}): Promise<Decision> {
    const fields = Object.entries(subject).filter(([name]) => PEEKED.includes(name));
    return this.check({ ...Object.fromEntries(fields), cost: 0 });
  }

  /** Refills a key's limits, or only the one that `limit` names. Limits with `history` are not reset. */
  async reset(reset: Reset = {}): Promise<void> {
    await this.#call("reset", reset);
  }

  /**
   * Replaces the estimated cost of a held check with the real cost, and frees its slot. It is safe to repeat.
   *
   * @example
   * const { ticket } = await client.check({ key: "user-42", cost: 100, hold: true });
   * if (ticket) await client.settle({ ticket, cost: 37 });
   */
  settle(settlement: Settlement): Promise<Settled> {
    return this.#call("settle", settlement);
  }

  /** Reduces what a key has left, or pauses the key, for every caller. Use it when a third party says to slow down. */
  lower(lowering: Lowering): Promise<Lowered> {
    return this.#call("lower", lowering);
  }

  /**
   * Waits in Weir's queue until the check is allowed. If a rate cannot allow it within `maxWaitMs`, it returns the
   * refusal at once. Nobody knows when a slot will come free, so that refusal comes at the end of the wait.
   */
  async waitForTurn(
    check: Check = {},
    { maxWaitMs = check.maxDelayMs ?? 30_000, signal, waitUntil }: WaitOptions = {},
  ): Promise<Decision> {
    const endMs = Date.now() + maxWaitMs;
    const leftMs = (): number => Math.max(0, endMs - Date.now());
    for (;;) {
      const maxDelayMs = Math.min(leftMs(), LONGEST_DELAY_MS);
      const decision = await this.check({ ...check, maxDelayMs }, signal, waitUntil);
      const { reason, retryAfterMs, limits } = decision;
      if (reason !== "over_limit" || retryAfterMs === null || retryAfterMs > leftMs()) return decision;
      // Weir does the waiting. It refuses early only for a lock-out, a wait beyond its longest, or a slot that it could
      // not queue for: the queue is full, or the release is 0.2.0 or older.
      const mayComeFree =
        decision.lockedOut ||
        maxDelayMs === LONGEST_DELAY_MS ||
        limits.every(({ exceeded, periodMs }) => !exceeded || !periodMs);
      if (!mayComeFree) return decision;
      await pause(retryAfterMs, signal);
    }
  }

  /**
   * Returns a function that makes a check before each call of `fn`. A refused call rejects with a RateLimitedError,
   * unless `onLimited` is given. A concurrency slot is freed when `fn` returns or throws.
   *
   * @example
   * const notify = client.wrap((user: string) => console.log(user), { policy: "email", key: (user) => user });
   * await notify("user-42");
   */
  wrap<Args extends unknown[], Result, Fallback = never>(
    fn: (...args: Args) => Result,
    { key, cost, onLimited, ...check }: WrapOptions<Args, Fallback> = {},
  ): (...args: Args) => Promise<Awaited<Result | Fallback>> {
    const client = this;
    return async function (this: unknown, ...args): Promise<Awaited<Result | Fallback>> {
      const decision = await client.check({
        ...check,
        key: typeof key === "function" ? key(...args) : key,
        cost: typeof cost === "function" ? cost(...args) : cost,
      });
      if (!decision.allowed && !onLimited) throw new RateLimitedError(decision);
      try {
        return await (decision.allowed || !onLimited ? fn.apply(this, args) : onLimited(decision, ...args));
      } finally {
        await release(client, decision);
      }
    };
  }

  async #decide(
    verb: Verb,
    checks: Check[],
    signal?: AbortSignal,
    waitUntil?: WaitUntil,
  ): Promise<Decision[]> {
    const isChain = verb === "checkAll";
    // The checks of a chain wait one after another, so their delays add up.
    const delayMs = checks
      .map((check) => check?.maxDelayMs || 0)
      .reduce((all, each) => (isChain ? all + each : Math.max(all, each)), 0);
    try {
      const input = verb === "check" ? checks[0] : checks;
      // A check that names no `maxDelayMs` waits if its policy says so.
      const mayLeave = delayMs > 0 || (signal && checks.some((check) => check?.maxDelayMs === undefined));
      const decisions = decisionsIn(await this.#call(verb, input, delayMs, signal, mayLeave, waitUntil));
      // A refused chain's decisions need not line up with its checks.
      const asked = isChain && decisions.at(-1)?.allowed === false ? [] : checks;
      const trouble = decisions.map((each, index) => troubleIn(asked[index] ?? {}, each)).find(Boolean);
      if (trouble) this.#report(trouble);
      return decisions;
    } catch (error) {
      signal?.throwIfAborted();
      if ((error as WeirError).kind === "invalid") throw error;
      return checks.map((check) => unavailable(check, this.#failOpen && !("apiKey" in check)));
    }
  }

  async #call<T>(
    verb: Verb,
    input: unknown,
    delayMs = 0,
    signal?: AbortSignal,
    mayLeave?: boolean,
    waitUntil?: WaitUntil,
  ): Promise<T> {
    signal?.throwIfAborted();
    const deadline = new AbortController();
    let isWaiting = false;
    const expire = (): void => {
      // A wait is no outage. Weir ends it when the policy's `max_delay` is over.
      if (isWaiting) timer = setTimeout(expire, LONGEST_DELAY_MS);
      else
        deadline.abort(outage("timeout", "no answer in time. If the policy delays checks, give maxDelayMs."));
      isWaiting = false;
    };
    let timer = setTimeout(expire, this.#timeoutMs + delayMs);
    const answer = this.#transport(verb, input, deadline.signal, mayLeave, () => {
      isWaiting = !delayMs;
    });
    try {
      return (await unlessAborted(unlessAborted(answer, deadline.signal), signal)) as T;
    } catch (error) {
      deadline.abort();
      // A check that had already passed may still answer. Any slot that it took must be freed here.
      const freeing = answer.then(
        async (late) => {
          await Promise.all(
            decisionsIn(late).map((each) => release(this, Object(each), signal?.aborted ? 0 : undefined)),
          );
        },
        () => {},
      );
      waitUntil?.(freeing);
      signal?.throwIfAborted();
      // Node's `fetch` says only that it failed, and keeps why in `cause`.
      const why = `${error} ${Object(error).cause?.code ?? ""}`.trim();
      const failure = error instanceof WeirError ? error : outage("unavailable", why, error);
      this.#report(failure);
      throw failure;
    } finally {
      clearTimeout(timer);
    }
  }

  /** A failing `onError` changes no decision. */
  async #report(error: WeirError): Promise<void> {
    warnOnce(error.message);
    try {
      await this.#onError?.(error);
    } catch (thrown) {
      warnOnce(`onError failed: ${thrown}`);
    }
  }
}

/** Frees a decision's slot, if it has one. A `cost` of 0 also refunds it. If this fails, the slot expires later. */
export async function release(client: Client, { ticket }: Pick<Decision, "ticket">, cost?: 0): Promise<void> {
  if (ticket) await client.settle({ ticket, cost }).catch(() => {});
}

function decisionsIn(answer: unknown): Decision[] {
  return [Object(answer).decisions ?? answer].flat();
}

function outage(code: string, why: string, cause?: unknown): WeirError {
  return new WeirError("unavailable", `Weir is unavailable: ${why}`, undefined, { code, cause });
}

function unavailable({ policy = "default", key = "" }: Check, allowed: boolean): Decision {
  return {
    allowed,
    reason: "unavailable",
    policy,
    key,
    class: null,
    sourceKind: "fallback",
    rateSource: "degraded",
    limit: 0,
    remaining: 0,
    resetAfterMs: 0,
    retryAfterMs: allowed ? 0 : 1000,
    delayMs: 0,
    limits: [],
  };
}

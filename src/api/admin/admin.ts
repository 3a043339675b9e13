import { windowsAt } from "../../algorithms/dynamic.ts";
import type { BlockChange, Change, ConfigView, Inspection, RecentRefusals, Traffic } from "../../answers.ts";
import { CUSTOMER_PART } from "../../config/api-keys.ts";
import { joinKey, splitKey } from "../../config/key-part.ts";
import { reportedName } from "../../config/limit.ts";
import type { Config, Policy } from "../../config/model.ts";
import { configView, ruleView } from "../../config/view.ts";
import { HttpError } from "../../http/problem.ts";
import { isPause, type Ledger, type Plan } from "../../ledger/ledger.ts";
import { lockedForMs } from "../../ledger/lockout.ts";
import { configuredName } from "../../ledger/units.ts";
import type { LedgerAdmin } from "../../limiter/ledger-admin.ts";
import type { Whose } from "../../metrics/refusals.ts";
import type { TrafficSource } from "../../metrics/traffic.ts";
import type { QueueView } from "../../owner/slot-queue.ts";
import { why } from "../../policy/why.ts";
import { type Caller, outliving } from "../../runtime.ts";
import { isoTime } from "../../usage/rows.ts";
import { parse, type WrittenSubjectFields } from "../input.ts";
import { fromOwner } from "../outage.ts";
import { policyNamed, writtenSubjectOf } from "../subject.ts";
import type { KnownKeys } from "./known.ts";
import { blockSchema, refusalsSchema, subjectSchema, trafficSchema } from "./schema.ts";
import { termsView } from "./terms.ts";

/** Another isolate may answer from a lease or a remembered refusal for this long. */
export const STALE_MS = 1000;

/** An operator's view of keys, traffic and the config. What is kept in KV is changed by `Entries`. */
export class Admin {
  readonly #config: Config;
  readonly #ledgers: LedgerAdmin;
  readonly #source: TrafficSource;
  readonly #known: KnownKeys;

  constructor(config: Config, ledgers: LedgerAdmin, source: TrafficSource, known: KnownKeys) {
    this.#known = known;
    this.#config = config;
    this.#ledgers = ledgers;
    this.#source = source;
  }

  async inspect(input: unknown, caller: Caller): Promise<Inspection> {
    const { policy, key } = writtenSubjectOf(this.#config, parse(subjectSchema, input));
    const { decision, resolution } = await outliving(caller, this.#ledgers.peek({ policy, key }, caller));
    const { plan, rule } = resolution;
    const ledger = await fromOwner(this.#ledgers.perform({ policy, key }, { kind: "inspect" }, caller));
    const statement = await fromOwner(this.#known.statementOf({ policy, key }, caller));
    return {
      ...decision,
      known: await this.#known.has({ policy, key }, statement, caller),
      why: why(policy, resolution, resolution.classFailed),
      rule: ruleView(policy, { ...rule, plan }),
      state: {
        ...stateOf(ledger, plan),
        lockedForMs: lockedForMs(ledger, rule.lockoutMs) || undefined,
        slotQueue: slotQueueOf(ledger),
        ...adminStateOf(ledger, policy),
      },
    };
  }

  block(input: unknown, caller: Caller): Promise<BlockChange> {
    const { duration, ...given } = parse(blockSchema, input);
    return this.#blockFor(given, duration?.ms ?? Infinity, caller);
  }

  unblock(input: unknown, caller: Caller): Promise<BlockChange> {
    return this.#blockFor(parse(subjectSchema, input), 0, caller);
  }

  config(): ConfigView {
    return configView(this.#config);
  }

  async traffic(input: unknown): Promise<Traffic> {
    const { range = "1h", policy } = parse(trafficSchema, input);
    const name = policy === undefined ? undefined : policyNamed(this.#config, policy).name;
    return fromMetrics(() => this.#source.traffic(range, name, Date.now()));
  }

  async refusals(input: unknown): Promise<RecentRefusals> {
    const { range = "1h", ...given } = parse(refusalsSchema, input);
    const { policy, key } = writtenSubjectOf(this.#config, given);
    return fromMetrics(() => this.#source.refusals(range, whose(policy, key), Date.now()));
  }

  async #blockFor(given: WrittenSubjectFields, forMs: number, caller: Caller): Promise<BlockChange> {
    const { policy, key } = writtenSubjectOf(this.#config, given);
    const { before } = await fromOwner(
      this.#ledgers.perform({ policy, key }, { kind: "block", forMs, reportsBefore: true }, caller),
    );
    const known = await this.#known.has({ policy, key }, before, caller);
    return { ...changeAt(policy, key, known), blockedForMs: finiteOrNull(forMs) };
  }
}

async function fromMetrics<Answer>(read: () => Answer | Promise<Answer>): Promise<Answer> {
  try {
    return await read();
  } catch (error) {
    throw new HttpError(502, (error as Error).message);
  }
}

/** Finds what a key shares with the same customer's keys under other policies. */
function whose({ name, keyParts }: Policy, key: string): Whose {
  // Every policy without key parts has this one key, and it is nobody's.
  if (key === joinKey([], [])) return { policy: name, parts: [key] };
  const parts = splitKey(keyParts, key) ? key.split(";") : [key];
  const customer = parts.find((part) => part.startsWith(`${CUSTOMER_PART}:`));
  return { parts: customer ? [customer] : parts };
}

/** Describes a change to a key's ledger, for the API's answer. */
export function changeAt({ name, type }: Policy, key: string, known: boolean): Change {
  return { policy: name, key, known, elsewhereWithinMs: type === "local" ? null : STALE_MS };
}

/** JSON has no infinity. */
function finiteOrNull(ms: number): number | null {
  return ms === Infinity ? null : ms;
}

function adminStateOf(
  { terms, quotas = [], anchorMs }: Ledger,
  policy: Policy,
): Partial<Inspection["state"]> {
  const credits = quotas
    .filter(({ limit, credit }) => credit > 0 && limit.name === configuredName(limit.name))
    .map(({ limit, credit }) => [reportedName(policy.name, limit.name), credit]);
  return {
    terms: termsView(terms) ?? undefined,
    credit: credits.length > 0 ? Object.fromEntries(credits) : undefined,
    anchor: anchorMs === undefined ? undefined : isoTime(anchorMs),
  };
}

/** The queue counts slots only for requests that have a tenant. */
function slotQueueOf({ slotQueue }: Ledger & { slotQueue?: QueueView }): Inspection["state"]["slotQueue"] {
  if (!slotQueue?.tenants.length) return undefined;
  const tenants = slotQueue.tenants.map((each) => ({ ...each, slots: each.tenant ? each.slots : null }));
  return { waiting: slotQueue.waiting, tenants };
}

function stateOf(ledger: Ledger, { dynamic, adaptive }: Plan): Inspection["state"] {
  const { atMs, blockedUntilMs, queue, holds } = ledger;
  const windows = dynamic && windowsAt(ledger.windows, dynamic, atMs);
  const tuning = adaptive && ledger.tuning && ledger.tuning.endMs > atMs ? ledger.tuning : undefined;
  return {
    blockedForMs: finiteOrNull(Math.max(0, blockedUntilMs - atMs)),
    queued: queue.filter((entry) => !isPause(entry)).length,
    openTickets: holds.length,
    windows: windows
      ? { current: windows.current, previous: windows.previous, endsInMs: windows.endMs - atMs }
      : null,
    tuning: tuning
      ? { admitted: tuning.admitted, refused: tuning.refused, endsInMs: tuning.endMs - atMs }
      : null,
  };
}

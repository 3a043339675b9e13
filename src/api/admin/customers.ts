import * as z from "zod";
import type { Customer, Customers as CustomerPage } from "../../answers.ts";
import type { Config, Policy } from "../../config/model.ts";
import { fields } from "../../config/validation.ts";
import { integer } from "../../config/values.ts";
import type { Statement } from "../../ledger/statement.ts";
import type { CheckSubject } from "../../limiter/check-request.ts";
import type { LedgerAdmin } from "../../limiter/ledger-admin.ts";
import type { Resolution } from "../../policy/resolver.ts";
import { type Caller, outliving } from "../../runtime.ts";
import type { Decision } from "../../types.ts";
import { usageOf } from "../../usage/rows.ts";
import { parse, reject, wellFormed } from "../input.ts";
import { listingFailed } from "../outage.ts";
import { policyNamed } from "../subject.ts";
import { type Place, Roll } from "./customers/roll.ts";
import { type Member, sourcesOf } from "./customers/sources.ts";
import { unusedKey } from "./customers/unused.ts";

const PAGE = 25;

export const customersSchema = fields({
  policy: z.string().optional().describe('Default "default".'),
  search: wellFormed
    .max(128)
    .optional()
    .describe("Only the customers whose name contains this text, ignoring case."),
  limit: integer(1, 100).optional().describe(`Default ${PAGE}.`),
  cursor: z.string().max(8192).nullish().describe("The cursor that the previous page returned."),
});

const placeSchema = z.object({
  source: z.int().min(0),
  cursor: z.string().optional(),
  after: z.string().optional(),
});

interface Reading {
  readonly decision: Decision;
  /** Undefined if the Durable Object failed. */
  readonly quotas: Customer["quotas"] | undefined;
}

/** Lists everyone who has history, a class or an API key under a policy, with how each stands. */
export class CustomerList {
  readonly #config: Config;
  readonly #ledgers: LedgerAdmin;
  readonly #kv: KVNamespace | undefined;

  constructor(config: Config, ledgers: LedgerAdmin, kv: KVNamespace | undefined) {
    this.#config = config;
    this.#ledgers = ledgers;
    this.#kv = kv;
  }

  async page(input: unknown, caller: Caller): Promise<CustomerPage> {
    const { search = "", limit = PAGE, cursor, ...given } = parse(customersSchema, input);
    const policy = policyNamed(this.#config, given.policy);
    const place = placeAt(cursor);
    const roll = new Roll(policy, this.#kv ? sourcesOf(this.#config, policy, this.#kv) : []);
    const { members, next, total } = await roll.page(place, search, limit).catch(listingFailed(place.cursor));
    return {
      customers: await outliving(
        caller,
        Promise.all(members.map((member) => this.#row(policy, member, caller))),
      ),
      total: total ?? null,
      cursor: next ? JSON.stringify(next) : null,
    };
  }

  /** A Durable Object stays where it was first called, so the list calls only those that are known to exist. */
  async #row(policy: Policy, { key, customer, isIndexed }: Member, caller: Caller): Promise<Customer> {
    const subject = { policy, key };
    const { decision, quotas } =
      isIndexed || this.#ledgers.isPlaced(subject)
        ? await this.#read(subject, caller)
        : await this.#presume(subject, caller);
    const row = { key, customer: customer ?? null, class: decision.class };
    if (!quotas || decision.rateSource === "degraded") return { ...row, standing: "unavailable", quotas: [] };
    return { ...row, standing: decision.reason === "blocked" ? "blocked" : "active", quotas };
  }

  /** Reads a key's quotas from its Durable Object. A failure affects only that key's row. */
  async #read(subject: CheckSubject, caller: Caller): Promise<Reading> {
    const { decision, resolution } = await this.#ledgers.peek(subject, caller);
    if (!subject.policy.hasHistory) return { decision, quotas: longestLimit(decision, resolution) };
    const stated = await this.#ledgers.statement(subject, caller).catch(() => undefined);
    return { decision, quotas: stated && quotasIn(subject, decision, stated.resolution, stated.statement) };
  }

  /** With history, a key that is not in the index has used nothing. Without history, its use is unknown. */
  async #presume(subject: CheckSubject, caller: Caller): Promise<Reading> {
    const resolution = await this.#ledgers.resolvers.resolveWithoutLedger(subject, caller);
    const { decision, statement } = unusedKey(subject, resolution, Date.now());
    return { decision, quotas: quotasIn(subject, decision, resolution, statement) };
  }
}

/** The running period of each limit with history. */
function quotasIn(
  { policy, key }: CheckSubject,
  { limits }: Decision,
  resolution: Resolution,
  statement: Statement,
): Customer["quotas"] {
  return usageOf({ policy: policy.name, key }, resolution, statement).limits.flatMap(
    ({ name, credit, periods: [running] }) => {
      const status = limits.find((each) => each.name === name);
      if (!running || !status) return [];
      const { used, limit, end } = running;
      return { name, unit: status.unit, used, limit, credit, resetAfterMs: Date.parse(end) - statement.atMs };
    },
  );
}

/** Without history, the limit with the longest period is the nearest thing to a quota. */
function longestLimit({ limits }: Decision, { plan }: Resolution): Customer["quotas"] {
  const [longest] = limits.toSorted((a, b) => (b.periodMs ?? 0) - (a.periodMs ?? 0));
  const configured = longest && plan.limits[limits.indexOf(longest)];
  if (!longest || !configured) return [];
  const { name, unit, remaining, resetAfterMs } = longest;
  // Terms, or demand, may have moved the rate.
  const limit = Math.max(remaining, Math.round((configured.burst * longest.limit) / configured.rate));
  return [{ name, unit, used: limit - remaining, limit, credit: 0, resetAfterMs }];
}

function placeAt(cursor: string | null | undefined): Place {
  try {
    return cursor ? placeSchema.parse(JSON.parse(cursor)) : { source: 0 };
  } catch {
    return reject(["cursor"], "is not from an earlier page");
  }
}

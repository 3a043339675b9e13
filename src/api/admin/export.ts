import type * as z from "zod";
import type { UsageRows } from "../../answers.ts";
import type { Config } from "../../config/model.ts";
import type { Statement } from "../../ledger/statement.ts";
import type { LedgerAdmin } from "../../limiter/ledger-admin.ts";
import type { OwnerAddress } from "../../owner/outbox-sender.ts";
import type { Caller } from "../../runtime.ts";
import { KEYS_PER_PAGE, pageAt, type Selection } from "../../usage/export.ts";
import type { IndexPage, KeyIndex } from "../../usage/key-index.ts";
import { parse, reject } from "../input.ts";
import { kvFailed, listingFailed, ownerFailed } from "../outage.ts";
import { policyNamed } from "../subject.ts";
import { exportSchema } from "./billing-schema.ts";

type Query = z.output<typeof exportSchema>;

/** When the first page was asked for, and KV's own cursor. */
const CURSOR = /^(\d{1,15})\.(.+)$/;

/**
 * Exports everyone's usage, a page at a time. It reads the usage index and the Durable Objects, and looks up no class.
 */
export class Export {
  readonly #config: Config;
  readonly #ledgers: LedgerAdmin;
  readonly #index: KeyIndex | undefined;

  constructor(config: Config, ledgers: LedgerAdmin, index: KeyIndex | undefined) {
    this.#config = config;
    this.#ledgers = ledgers;
    this.#index = index;
  }

  async page(input: unknown, caller: Caller): Promise<UsageRows> {
    const given = parse(exportSchema, input);
    const { beganAtMs, cursor } = placeAt(given.cursor);
    const selection = selectionOf(given, beganAtMs);
    const { addresses, cursor: next } = await this.#addresses({ ...given, cursor });
    const read = (address: OwnerAddress): Promise<Statement> =>
      this.#ledgers.performAt(address, { kind: "statement" }, caller).catch(ownerFailed(address));
    const page = await pageAt(this.#config, addresses, selection, read);
    return { ...page, cursor: next ? `${beganAtMs}.${next}` : null };
  }

  async #addresses({ policy, key, cursor }: Query): Promise<IndexPage> {
    if (key) {
      if (policy === undefined) reject(["key"], "needs policy");
      const entry = this.#config.policies.has(policy)
        ? undefined
        : await this.#index?.find({ policy, key }).catch(kvFailed);
      return {
        addresses: [entry ?? { policy, key, jurisdiction: policyNamed(this.#config, policy).jurisdiction }],
      };
    }
    const listing = this.#index?.list({ policy, cursor, limit: KEYS_PER_PAGE });
    const page = (await listing?.catch(listingFailed(cursor))) ?? { addresses: [] };
    // A policy that is in neither the index nor the config is a mistake, and must not look like one with no usage.
    if (page.addresses.length === 0 && !cursor && !page.cursor) policyNamed(this.#config, policy);
    return page;
  }
}

function placeAt(given: string | undefined): { beganAtMs: number; cursor?: string } {
  if (!given) return { beganAtMs: Date.now() };
  const [, began, cursor] = CURSOR.exec(given) ?? [];
  return cursor ? { beganAtMs: Number(began), cursor } : reject(["cursor"], "is not from an earlier page");
}

function selectionOf({ from, to }: Query, nowMs: number): Selection {
  if (from === undefined && to === undefined) return { runningAtMs: nowMs };
  const [endedAfterMs, endedByMs] = [from ? Date.parse(from) : -Infinity, to ? Date.parse(to) : nowMs];
  if (to && endedByMs < endedAfterMs) reject(["to"], "must not be before from");
  return { endedAfterMs, endedByMs };
}

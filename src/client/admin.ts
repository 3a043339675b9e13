/** `weir-limiter/admin`: a client for the admin API, which manages keys, API keys and usage. */
import type {
  AnchorChange,
  ApiKeys,
  Assignments,
  BlockChange,
  ClassChange,
  ConfigView,
  CreditChange,
  Customers,
  Erasure,
  FoundKey,
  Health,
  Inspection,
  IssuedKey,
  MultiplierChange,
  RecentRefusals,
  Revocation,
  TermsChange,
  Traffic,
  UpdatedKey,
  Usage,
  UsageRow,
  UsageRows,
} from "../answers.ts";
import type { BackupPage, Restoration, RestorePage } from "../backup/pages.ts";
import { holdsSecret } from "../keys/secret.ts";
import type { Reset, WrittenSubject } from "../types.ts";
import { WeirError } from "./errors.ts";
import { type HttpConnection, httpTo } from "./transport.ts";

const TIMEOUT_MS = 20_000;

export type {
  ApiKey,
  ApiKeys,
  CreditChange,
  FoundKey,
  Health,
  HealthCheck,
  IssuedKey,
  RecentRefusals,
  Refusal,
  Revocation,
  UpdatedKey,
  Usage,
  UsageRow,
  UsageRows,
} from "../answers.ts";
export type { BackupPage, Restoration, RestorePage } from "../backup/pages.ts";

export interface NewKey {
  customer: string;
  name?: string | undefined;
  /** Labels that policies can count by. A tag called NAME is the key part `$api_key.NAME`. */
  tags?: Record<string, string> | undefined;
  /** When the API key stops working, in ISO 8601. */
  expires?: string | undefined;
  /** A class to assign. It is assigned to the customer, so it outlasts this API key. */
  class?: string | undefined;
}

/** A field that is left out stays as it is. */
export interface KeyUpdate {
  id: string;
  /** `null` removes the name. */
  name?: string | null | undefined;
  /** These replace all of the API key's tags. */
  tags?: Record<string, string> | undefined;
  /** When the API key stops working, in ISO 8601. `null` means never. */
  expires?: string | null | undefined;
}

export interface KeyPage {
  customer?: string | undefined;
  cursor?: string | null | undefined;
  /** Up to 1,000. Default 100. */
  limit?: number | undefined;
}

/** A number of a limit's units, or money such as `$20`. */
type Amount = number | string;

interface OwnNumbers {
  /** A limit with `history` also accepts 0 and `unlimited`. */
  rate?: Amount | undefined;
  burst?: Amount | undefined;
}

/** Terms are one key's own numbers, which replace the config's. `rate` and `burst` apply to the main limit. */
export interface Terms extends OwnNumbers {
  limits?: Record<string, OwnNumbers> | undefined;
  /** When the terms end, in ISO 8601. By default they never do. */
  until?: string | undefined;
}

/** Credit is an extra amount that a key can spend once its allowance is used up. */
export interface Credit {
  /** A name under `limits`. Default: the main limit. */
  limit?: string | undefined;
  /** What the limit must count. It also chooses a retired limit whose name is still in use. */
  unit?: NonNullable<UsageRow["unit"]> | undefined;
  /** A negative amount removes credit, down to 0. */
  amount: Amount;
  /** A unique id, such as the payment's. Repeating an id within 31 days changes nothing. */
  id: string;
}

/**
 * Selects the periods with usage that ended after `from` and no later than `to`. Both are ISO 8601. If neither is
 * given, it selects the current periods.
 */
export interface UsagePage {
  from?: string | undefined;
  to?: string | undefined;
  policy?: string | undefined;
  /** Only this key, as a row spells it. It needs `policy`. */
  key?: string | undefined;
  cursor?: string | null | undefined;
}

export interface CustomerPage {
  policy?: string | undefined;
  /** Any part of a name, in any case. */
  search?: string | undefined;
  cursor?: string | null | undefined;
  /** Up to 100. Default 25. */
  limit?: number | undefined;
}

/**
 * Calls the admin API over HTTP, with the admin token. Every method rejects with a WeirError if the call fails or takes
 * more than 20 seconds.
 *
 * @example
 * import { AdminClient } from "weir-limiter/admin";
 *
 * const admin = new AdminClient({ url: "https://api.example.com", token: env.ADMIN_TOKEN });
 * const { secret } = await admin.createKey({ customer: "acme" });
 * await admin.block({ policy: "api", customer: "acme" }, "15m");
 */
export class AdminClient {
  readonly #http: ReturnType<typeof httpTo>;

  constructor(connection: HttpConnection) {
    this.#http = httpTo(connection);
  }

  /** Reports which rule applies to a key, and the state of its limits. Nothing is charged. */
  inspect(subject: WrittenSubject): Promise<Inspection> {
    return this.#call("admin/inspect", subject);
  }

  /** Refills a key's limits, or only the one that `limit` names. Limits with `history` are not reset. */
  reset(reset: Reset): Promise<{ reset: true }> {
    return this.#call("reset", reset);
  }

  /** Assigns a key to a class, such as a paid tier. `null` removes the assignment. */
  setClass(subject: WrittenSubject, name: string | null): Promise<ClassChange> {
    return this.#call("admin/class", { ...subject, class: name });
  }

  /** Sets the multiplier that `dynamic_limits` applies to a key. `null` removes it. */
  setMultiplier(subject: WrittenSubject, multiplier: number | null): Promise<MultiplierChange> {
    return this.#call("admin/multiplier", { ...subject, multiplier });
  }

  /** Refuses every check on a key for `duration`, which is a time such as `15m`, or `forever`. */
  block(subject: WrittenSubject, duration: string): Promise<BlockChange> {
    return this.#call("admin/block", { ...subject, duration });
  }

  /** Lifts a key's block. */
  unblock(subject: WrittenSubject): Promise<BlockChange> {
    return this.#call("admin/unblock", subject);
  }

  /** Lists one page of class assignments. Pass the answer's `cursor` to get the next page. */
  classes(page: { prefix?: string; cursor?: string }): Promise<Assignments> {
    return this.#call(`admin/classes${query(page)}`);
  }

  /** Issues an API key. Save the answer's `secret`, because Weir cannot show it again. */
  createKey(key: NewKey): Promise<IssuedKey & { secret: string }> {
    return this.#call("admin/keys", key);
  }

  /**
   * Imports an API key that was issued elsewhere, by the hex SHA-256 of its secret. It is safe to repeat, and replaces
   * no class that the customer already has. `hint` is the last four characters of a secret of 20 or more.
   */
  importKey(key: NewKey & { sha256: string; hint?: string | undefined }): Promise<IssuedKey> {
    return this.#call("admin/keys", key);
  }

  /** Lists one page of API keys. Continue until `cursor` is null, even after an empty page. */
  async keys({ customer, cursor, limit }: KeyPage = {}): Promise<ApiKeys> {
    keepOutOfUrl("customer", customer);
    return this.#call(
      `admin/keys${query({ customer, cursor: cursor ?? undefined, limit: limit?.toString() })}`,
    );
  }

  /** Looks up an API key by its secret or its id. The answer's `key` is null if it is unknown or revoked. */
  findKey(key: { id: string } | { secret: string }): Promise<FoundKey> {
    return this.#call("admin/keys/find", key);
  }

  /** Changes an API key's name, tags or expiry. Its secret and its customer stay the same. */
  updateKey(update: KeyUpdate): Promise<UpdatedKey> {
    return this.#call("admin/keys/update", update);
  }

  /** Revokes an API key, by its id or its secret. Other locations may accept it until their caches expire. */
  revokeKey(key: { id: string } | { secret: string }): Promise<Revocation> {
    return this.#call("admin/keys/revoke", key);
  }

  /** Reports one key's usage of the limits that have `history`. */
  usage(subject: WrittenSubject): Promise<Usage> {
    return this.#call("admin/usage", subject);
  }

  /** Lists one page of usage for billing. Continue until `cursor` is null, even after an empty page. */
  async exportUsage({ cursor, ...filter }: UsagePage = {}): Promise<UsageRows> {
    keepOutOfUrl("key", filter.key);
    return this.#call(`admin/usage${query({ ...filter, cursor: cursor ?? undefined })}`);
  }

  /** Gives a key its own numbers, replacing any earlier terms. `null` returns it to the config's numbers. */
  setTerms(subject: WrittenSubject, terms: Terms | null): Promise<TermsChange> {
    return this.#call("admin/terms", { ...subject, terms });
  }

  /** Adds credit to one of a key's limits, and returns the new balance. It is safe to repeat with the same `id`. */
  addCredit(subject: WrittenSubject, credit: Credit): Promise<CreditChange> {
    return this.#call("admin/credit", { ...subject, ...credit });
  }

  /**
   * Sets the time, in ISO 8601, from which a key's periods are counted. A new anchor closes the current period. `null`
   * removes the anchor.
   */
  setAnchor(subject: WrittenSubject, anchor: string | null): Promise<AnchorChange> {
    return this.#call("admin/anchor", { ...subject, anchor });
  }

  /** Erases the key's counts, history, credit, terms, anchor and block. Its class and API keys stay. */
  forget(subject: WrittenSubject): Promise<Erasure> {
    return this.#call("admin/forget", subject);
  }

  /**
   * Lists one page of the keys that have history, a class or an API key. Continue until `cursor` is null, even after an
   * empty page.
   */
  customers(page: CustomerPage = {}): Promise<Customers> {
    return this.#call("admin/customers", page);
  }

  /** Reads one page of a backup. Continue until `cursor` is null, even after an empty page. */
  backup({ cursor }: { cursor?: string | null | undefined } = {}): Promise<BackupPage> {
    return this.#call(`admin/backup${query({ cursor: cursor ?? undefined })}`);
  }

  /** Puts back up to 12 records of a backup, with at most 1 MiB between them. Keep their order. It is safe to repeat. */
  restore(page: RestorePage): Promise<Restoration> {
    return this.#call("admin/restore", page);
  }

  /** Asks Weir to test what it depends on. A failed test does not throw: the report then has `ok: false`. */
  health(): Promise<Health> {
    return this.#call("admin/health");
  }

  /** Describes the config that is deployed. */
  config(): Promise<ConfigView> {
    return this.#call("admin/config");
  }

  /** Reports a policy's traffic over a recent range of time. */
  traffic(filter: { range: string; policy: string }): Promise<Traffic> {
    return this.#call(`admin/traffic${query(filter)}`);
  }

  /**
   * Lists a key's recent refusals, newest first, under every policy that counts the same customer. `range` is `5m`,
   * `1h` (the default), `24h` or `7d`.
   */
  refusals(subject: WrittenSubject, range?: string): Promise<RecentRefusals> {
    return this.#call("admin/refusals", { ...subject, range });
  }

  async #call<T>(route: string, body?: object): Promise<T> {
    try {
      return (await this.#http(route, body, AbortSignal.timeout(TIMEOUT_MS))) as T;
    } catch (error) {
      if (error instanceof WeirError) throw error;
      const { message, cause } = error as Error;
      throw new WeirError("unavailable", `Weir could not be reached: ${Object(cause).code ?? message}`);
    }
  }
}

/** Rejects an API key's secret before it is sent. Weir would reject it too, but only after it had been in a URL. */
function keepOutOfUrl(field: string, text: string | undefined): void {
  if (text && holdsSecret(text))
    throw new WeirError("invalid", `${field}: holds the secret of an API key`, 400);
}

function query(fields: Record<string, string | undefined>): string {
  return `?${new URLSearchParams(Object.entries(fields).filter((field): field is [string, string] => Boolean(field[1])))}`;
}

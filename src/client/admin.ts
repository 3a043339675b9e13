/** `weir-limiter/admin`. */
import type {
  AnchorChange,
  ApiKeys,
  Assignments,
  BlockChange,
  ClassChange,
  ConfigView,
  Customers,
  Erasure,
  Health,
  Inspection,
  IssuedKey,
  MultiplierChange,
  Revocation,
  TermsChange,
  Traffic,
  Usage,
  UsageRows,
} from "../answers.ts";
import { holdsSecret } from "../keys/secret.ts";
import type { Reset, WrittenSubject } from "../types.ts";
import { WeirError } from "./errors.ts";
import { type HttpConnection, httpTo } from "./transport.ts";

const TIMEOUT_MS = 20_000;

export type {
  ApiKey,
  ApiKeys,
  Health,
  HealthCheck,
  IssuedKey,
  Revocation,
  Usage,
  UsageRow,
  UsageRows,
} from "../answers.ts";

export interface NewKey {
  customer: string;
  name?: string | undefined;
  /** Each is the key part `$api_key.NAME`. */
  tags?: Record<string, string> | undefined;
  /** ISO 8601. */
  expires?: string | undefined;
  /** Assigned to the customer, so it outlasts the key. */
  class?: string | undefined;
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
  /** Under `history`, also 0 or `unlimited`. */
  rate?: Amount | undefined;
  burst?: Amount | undefined;
}

/** `rate` and `burst` are the main limit's. */
export interface Terms extends OwnNumbers {
  limits?: Record<string, OwnNumbers> | undefined;
  /** ISO 8601. Default: for good. */
  until?: string | undefined;
}

export interface Credit {
  /** A name under `limits`. Default: the main limit. */
  limit?: string | undefined;
  /** A negative one takes away, down to 0. */
  amount: Amount;
  /** Such as the payment's. A repeat within 31 days changes nothing. */
  id: string;
}

/** The used periods that ended after `from` and by `to`, which are ISO 8601. With neither, the running ones. */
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

/** The admin API, over HTTP with the admin token. Every failure is a WeirError. */
export class AdminClient {
  readonly #http: ReturnType<typeof httpTo>;

  constructor(connection: HttpConnection) {
    this.#http = httpTo(connection);
  }

  inspect(subject: WrittenSubject): Promise<Inspection> {
    return this.#call("admin/inspect", subject);
  }

  reset(reset: Reset): Promise<{ reset: true }> {
    return this.#call("reset", reset);
  }

  setClass(subject: WrittenSubject, name: string | null): Promise<ClassChange> {
    return this.#call("admin/class", { ...subject, class: name });
  }

  setMultiplier(subject: WrittenSubject, multiplier: number | null): Promise<MultiplierChange> {
    return this.#call("admin/multiplier", { ...subject, multiplier });
  }

  /** `duration` is such as `15m`, or `forever`. */
  block(subject: WrittenSubject, duration: string): Promise<BlockChange> {
    return this.#call("admin/block", { ...subject, duration });
  }

  unblock(subject: WrittenSubject): Promise<BlockChange> {
    return this.#call("admin/unblock", subject);
  }

  classes(page: { prefix?: string; cursor?: string }): Promise<Assignments> {
    return this.#call(`admin/classes${query(page)}`);
  }

  /** The answer's `secret` is never shown again. */
  createKey(key: NewKey): Promise<IssuedKey & { secret: string }> {
    return this.#call("admin/keys", key);
  }

  /** Adopts a key that was issued elsewhere, by the hex SHA-256 of its secret. Safe to repeat. */
  importKey(key: NewKey & { sha256: string }): Promise<IssuedKey> {
    return this.#call("admin/keys", key);
  }

  /** One page. Go on until `cursor` is null, even past an empty one. */
  async keys({ customer, cursor, limit }: KeyPage = {}): Promise<ApiKeys> {
    keepOutOfUrl("customer", customer);
    return this.#call(
      `admin/keys${query({ customer, cursor: cursor ?? undefined, limit: limit?.toString() })}`,
    );
  }

  revokeKey(key: { id: string } | { secret: string }): Promise<Revocation> {
    return this.#call("admin/keys/revoke", key);
  }

  usage(subject: WrittenSubject): Promise<Usage> {
    return this.#call("admin/usage", subject);
  }

  /** One page. Go on until `cursor` is null, even past an empty one. */
  async exportUsage({ cursor, ...filter }: UsagePage = {}): Promise<UsageRows> {
    keepOutOfUrl("key", filter.key);
    return this.#call(`admin/usage${query({ ...filter, cursor: cursor ?? undefined })}`);
  }

  /** They replace the key's earlier terms. */
  setTerms(subject: WrittenSubject, terms: Terms | null): Promise<TermsChange> {
    return this.#call("admin/terms", { ...subject, terms });
  }

  /** Gives the new balance. */
  addCredit(subject: WrittenSubject, credit: Credit): Promise<{ credit: number }> {
    return this.#call("admin/credit", { ...subject, ...credit });
  }

  /** `anchor` is ISO 8601. A new one closes the running period. */
  setAnchor(subject: WrittenSubject, anchor: string | null): Promise<AnchorChange> {
    return this.#call("admin/anchor", { ...subject, anchor });
  }

  /** Erases the key's counts, history, credit, terms, anchor and block. Its class and API keys stay. */
  forget(subject: WrittenSubject): Promise<Erasure> {
    return this.#call("admin/forget", subject);
  }

  /** One page of those with history, a class or an API key. Go on until `cursor` is null, even past an empty one. */
  customers(page: CustomerPage = {}): Promise<Customers> {
    return this.#call("admin/customers", page);
  }

  /** Has Weir call what it depends on. A failed check does not throw: the report then has `ok: false`. */
  health(): Promise<Health> {
    return this.#call("admin/health");
  }

  config(): Promise<ConfigView> {
    return this.#call("admin/config");
  }

  traffic(filter: { range: string; policy: string }): Promise<Traffic> {
    return this.#call(`admin/traffic${query(filter)}`);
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

/** Weir could refuse a secret too, but by then it would have been in a URL. */
function keepOutOfUrl(field: string, text: string | undefined): void {
  if (text && holdsSecret(text))
    throw new WeirError("invalid", `${field}: holds the secret of an API key`, 400);
}

function query(fields: Record<string, string | undefined>): string {
  return `?${new URLSearchParams(Object.entries(fields).filter((field): field is [string, string] => Boolean(field[1])))}`;
}

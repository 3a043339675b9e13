/** Tells whether Weir has heard of a key, so that an operator can be warned of a misspelled one. */
import { customerIn, valueIn } from "../../config/api-keys.ts";
import { KEY_ID, recordNameOfId } from "../../keys/id.ts";
import type { Keyring } from "../../keys/keyring.ts";
import type { Statement } from "../../ledger/statement.ts";
import type { Target } from "../../limiter/backends.ts";
import type { LedgerAdmin } from "../../limiter/ledger-admin.ts";
import { overrideFor } from "../../policy/precedence.ts";
import type { Caller } from "../../runtime.ts";
import type { KeyIndex } from "../../usage/key-index.ts";

/** One API key is enough, but another customer's can share the prefix that is listed. */
const LISTED_KEYS = 10;

/** A look-up that fails counts as a yes, because a warning must not be false and must not fail the call. */
export class KnownKeys {
  readonly #ledgers: LedgerAdmin;
  readonly #keyring: Keyring | undefined;
  readonly #index: KeyIndex | undefined;

  constructor(ledgers: LedgerAdmin, keyring?: Keyring, index?: KeyIndex) {
    this.#ledgers = ledgers;
    this.#keyring = keyring;
    this.#index = index;
  }

  /** `found` is the key's ledger before the call. If the Durable Object did not report it, the key counts as known. */
  async has(target: Target, found: Statement | undefined, caller: Caller): Promise<boolean> {
    return !found || found.hasState || this.#hasSettings(target, caller).catch(() => true);
  }

  /**
   * As `has`, for a call that does not reach the key's Durable Object. The first call to an object fixes its location,
   * so the object is asked only if this isolate has called it lately. Otherwise the usage index stands in for it.
   */
  hasWithoutPlacing(target: Target, caller: Caller): Promise<boolean> {
    const find = async (): Promise<boolean> => {
      if (await this.#index?.find({ policy: target.policy.name, key: target.key })) return true;
      if (await this.#hasSettings(target, caller)) return true;
      if (!this.#ledgers.isPlaced(target)) return false;
      return (await this.statementOf(target, caller))?.hasState ?? true;
    };
    return find().catch(() => true);
  }

  /**
   * Undefined if the Durable Object runs a release before 0.3.0. This sends no `statement` operation, because 0.1.0 would
   * fail every check in the same batch.
   */
  async statementOf(target: Target, caller: Caller): Promise<Statement | undefined> {
    return (await this.#ledgers.perform(target, { kind: "inspect", reportsBefore: true }, caller)).before;
  }

  /** True if the key has an override, a class or an API key. */
  async #hasSettings({ policy, key }: Target, caller: Caller): Promise<boolean> {
    if (policy.keyParts.length === 0 ? key === "default" : overrideFor(policy, key)) return true;
    const { assigned, classFailed } = await this.#ledgers.resolvers.resolveWithoutLedger(
      { policy, key },
      caller,
    );
    // Under `class_from`, the name may be only the other policy's default class.
    if ((assigned && assigned !== policy.classFrom?.policy?.defaultClass) || classFailed) return true;

    const id = valueIn(key, "$api_key.id");
    if (id) return KEY_ID.test(id) && (await this.#keyring?.recordAt(recordNameOfId(id))) !== undefined;
    const customer = customerIn(key);
    const listed =
      customer === undefined ? undefined : await this.#keyring?.list({ customer, limit: LISTED_KEYS });
    return Boolean(listed?.keys.length);
  }
}

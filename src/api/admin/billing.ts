import type { AnchorChange, Change, Erasure, TermsChange, Usage } from "../../answers.ts";
import { digest } from "../../config/key-part.ts";
import type { Config, Policy } from "../../config/model.ts";
import { quote } from "../../config/problems.ts";
import { name as policyName } from "../../config/values.ts";
import { HttpError } from "../../http/problem.ts";
import { MAX_CREDIT_IDS } from "../../ledger/admin-operations.ts";
import type { Plan } from "../../ledger/ledger.ts";
import type { Operation, ResultOf } from "../../ledger/operations.ts";
import type { Target } from "../../limiter/backends.ts";
import type { LedgerAdmin } from "../../limiter/ledger-admin.ts";
import type { OwnerAddress } from "../../owner/outbox-sender.ts";
import { writePatiently } from "../../policy/kv.ts";
import { type Caller, type Clock, outliving } from "../../runtime.ts";
import type { KeyIndex } from "../../usage/key-index.ts";
import { isoTime, usageOf } from "../../usage/rows.ts";
import { parse, reject, type WrittenSubjectFields } from "../input.ts";
import { fromOwner, kvFailed } from "../outage.ts";
import { requireLimit, writtenSubjectOf } from "../subject.ts";
import { changeAt, STALE_MS } from "./admin.ts";
import { anchorSchema, creditSchema, termsSchema } from "./billing-schema.ts";
import { subjectSchema } from "./schema.ts";
import { termsFrom, termsView } from "./terms.ts";

/** Longer than the rest of a `forget` can take. */
const REENTER_MS = 60_000;

/** Reads one key's usage, and sets its terms, credit and anchor. The key's Durable Object stores all of these. */
export class Billing {
  readonly #config: Config;
  readonly #ledgers: LedgerAdmin;
  readonly #clock: Clock;
  readonly #index: KeyIndex | undefined;

  constructor(config: Config, ledgers: LedgerAdmin, clock: Clock, index?: KeyIndex) {
    this.#config = config;
    this.#ledgers = ledgers;
    this.#clock = clock;
    this.#index = index;
  }

  async usage(input: unknown, caller: Caller): Promise<Usage> {
    const { policy, key } = writtenSubjectOf(this.#config, parse(subjectSchema, input));
    const { statement, resolution } = await fromOwner(this.#ledgers.statement({ policy, key }, caller));
    const { terms, anchorMs, undelivered } = statement;
    return {
      ...usageOf({ policy: policy.name, key }, resolution, statement),
      terms: termsView(terms),
      anchor: anchorMs === undefined ? null : isoTime(anchorMs),
      undelivered,
    };
  }

  async setTerms(input: unknown, caller: Caller): Promise<TermsChange> {
    const { terms: written, ...given } = parse(termsSchema, input);
    const { policy, key } = writtenSubjectOf(this.#config, given);
    // Terms that were set while the policy had another type can still be removed.
    if (written && policy.type !== "durable" && policy.type !== "volatile")
      throw new HttpError(
        409,
        `The policy ${policy.name} has type: ${policy.type}. Terms need durable or volatile.`,
      );
    const terms = written ? termsFrom(policy, written, this.#clock.nowMs()) : undefined;
    await this.#perform({ policy, key }, (plan) => ({ kind: "terms", plan, terms }), caller);
    return { ...changeAt(policy, key), terms: termsView(terms) };
  }

  async addCredit(input: unknown, caller: Caller): Promise<{ credit: number }> {
    const { limit, amount, id, ...given } = parse(creditSchema, input);
    const { policy, key } = writtenSubjectOf(this.#config, given);
    const crediting = { name: quotaNamed(policy, limit), amount, id: digest(id) };
    const credit = await this.#perform(
      { policy, key },
      (plan) => ({ kind: "credit", plan, ...crediting }) as const,
      caller,
    );
    if (credit !== null) return { credit };
    throw new HttpError(
      409,
      `This key has had ${MAX_CREDIT_IDS} grants of credit in 31 days, which is the maximum. Try again later.`,
    );
  }

  async setAnchor(input: unknown, caller: Caller): Promise<AnchorChange> {
    const { anchor, ...given } = parse(anchorSchema, input);
    const { policy, key } = writtenSubjectOf(this.#config, given);
    requireHistory(policy);
    const anchorMs = anchor === null ? undefined : Date.parse(anchor);
    await this.#perform({ policy, key }, (plan) => ({ kind: "anchor", plan, anchorMs }), caller);
    return { ...changeAt(policy, key), anchor };
  }

  /**
   * Erases a key. Its entry in the usage index is removed before its ledger. Otherwise a request in between could begin
   * a new history whose entry is then removed. The Durable Object is first told to index the key again later, which it
   * does only if the erasure fails.
   *
   * The key's class and API keys stay, because they belong to the customer under every policy.
   */
  async forget(input: unknown, caller: Caller): Promise<Erasure> {
    const { target, entry, change } = await this.#find(parse(subjectSchema, input));
    // The entry knows where history is, if the config has since moved the key elsewhere.
    const isElsewhere =
      !target || target.policy.type === "local" || target.policy.jurisdiction !== entry?.jurisdiction;
    const tell = async (operation: Operation): Promise<void> => {
      if (target) await fromOwner(this.#ledgers.perform(target, operation, caller));
      if (entry && isElsewhere) await fromOwner(this.#ledgers.performAt(entry, operation, caller));
    };
    const index = this.#index;
    const erase = async (): Promise<void> => {
      if (index) {
        await tell({ kind: "reenter", afterMs: REENTER_MS });
        await writePatiently(() => index.remove(change), this.#clock).catch(kvFailed);
      }
      await tell({ kind: "forget" });
    };
    await outliving(caller, erase());
    return { ...change, forgotten: true };
  }

  /** A key whose policy has left the config is found in the index alone, as an export spells it. */
  async #find(
    given: WrittenSubjectFields,
  ): Promise<{ target?: Target; entry: OwnerAddress | undefined; change: Change }> {
    const entryOf = (policy: string, key: string): Promise<OwnerAddress | undefined> | undefined =>
      this.#index?.find({ policy, key }).catch(kvFailed);
    const { policy: name = "default" } = given;
    const hasLeft = !this.#config.policies.has(name) && policyName.safeParse(name).success;
    const entry = hasLeft && given.key ? await entryOf(name, given.key) : undefined;
    if (entry) return { entry, change: { policy: name, key: entry.key, elsewhereWithinMs: STALE_MS } };
    const { policy, key } = writtenSubjectOf(this.#config, given);
    return { target: { policy, key }, entry: await entryOf(name, key), change: changeAt(policy, key) };
  }

  async #perform<Given extends Operation>(
    target: Target,
    operationFor: (plan: Plan) => Given,
    caller: Caller,
  ): Promise<ResultOf<Given>> {
    const { plan } = await this.#ledgers.resolvers.resolve(target, caller);
    return fromOwner(this.#ledgers.perform(target, operationFor(plan), caller));
  }
}

function requireHistory({ name, hasHistory }: Policy): void {
  if (!hasHistory) throw new HttpError(409, `The policy ${name} has no limit with history: true.`);
}

/** The ledger's name for the limit that credit is meant for. */
function quotaNamed(policy: Policy, given: string | undefined): string {
  if (given !== undefined) requireLimit(policy.limitNames, given, ["limit"]);
  requireHistory(policy);
  const names = policy.topLevel.plan.limits.filter(({ history }) => history).map(({ name }) => name);
  if (names.includes(given ?? "")) return given ?? "";
  const choices = names.map((name) => (name ? `give ${quote(name)}` : "leave it out")).join(" or ");
  return reject(
    ["limit"],
    `${given === undefined ? "the main limit" : quote(given)} has no history; ${choices}`,
  );
}

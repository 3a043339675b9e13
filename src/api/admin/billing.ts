/** The admin routes that read one key's usage, set its terms, credit and anchor, and erase it. */
import type { Limit } from "../../algorithms/algorithm.ts";
import { startOfDate } from "../../algorithms/calendar.ts";
import type { AnchorChange, CreditChange, Erasure, TermsChange, Usage } from "../../answers.ts";
import { digest } from "../../config/key-part.ts";
import type { Config, Policy } from "../../config/model.ts";
import { HttpError } from "../../http/problem.ts";
import { MAX_CREDIT_IDS } from "../../ledger/credit.ts";
import { EMPTY_LEDGER } from "../../ledger/ledger.ts";
import type { Operation, ResultOf } from "../../ledger/operations.ts";
import { type StatedQuota, type Statement, statementOf } from "../../ledger/statement.ts";
import { configuredName } from "../../ledger/units.ts";
import type { LedgerAdmin } from "../../limiter/ledger-admin.ts";
import { writePatiently } from "../../policy/kv.ts";
import type { Resolution } from "../../policy/resolver.ts";
import { type Caller, type Clock, outliving } from "../../runtime.ts";
import type { KeyIndex } from "../../usage/key-index.ts";
import { isoTime } from "../../usage/rows.ts";
import { parse, type WrittenSubjectFields } from "../input.ts";
import { fromOwner, kvFailed } from "../outage.ts";
import { writtenSubjectOf } from "../subject.ts";
import { changeAt, STALE_MS } from "./admin.ts";
import { anchorSchema, creditSchema, termsSchema } from "./billing-schema.ts";
import { creditedQuota, requireHistory } from "./credited-quota.ts";
import type { KnownKeys } from "./known.ts";
import { type Located, locate } from "./locate.ts";
import { subjectSchema } from "./schema.ts";
import { termsFrom, termsView } from "./terms.ts";
import { grantView, usageView } from "./usage-view.ts";

/** Longer than the rest of a `forget` can take. */
const REENTER_MS = 60_000;

export class Billing {
  readonly #config: Config;
  readonly #ledgers: LedgerAdmin;
  readonly #clock: Clock;
  readonly #known: KnownKeys;
  readonly #index: KeyIndex | undefined;

  constructor(config: Config, ledgers: LedgerAdmin, clock: Clock, known: KnownKeys, index?: KeyIndex) {
    this.#config = config;
    this.#ledgers = ledgers;
    this.#clock = clock;
    this.#known = known;
    this.#index = index;
  }

  async usage(input: unknown, caller: Caller): Promise<Usage> {
    const located = await locate(this.#config, this.#index, parse(subjectSchema, input));
    const resolution = await this.#resolve(located, caller);
    const statement = await this.#perform(located, { kind: "statement", plan: resolution?.plan }, caller);
    const known = await this.#isKnown(located, statement, caller);
    return usageView(this.#config, { ...located, statement, resolution, known });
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
    const target = { policy, key };
    const { plan } = await this.#ledgers.resolvers.resolve(target, caller);
    const { before } = await fromOwner(
      this.#ledgers.perform(target, { kind: "terms", plan, terms, reportsBefore: true }, caller),
    );
    const known = await this.#known.has(target, before, caller);
    return { ...changeAt(policy, key, known), terms: termsView(terms), replaced: termsView(before?.terms) };
  }

  async addCredit(input: unknown, caller: Caller): Promise<CreditChange> {
    const { limit, unit, amount, id, ...given } = parse(creditSchema, input);
    const located = await locate(this.#config, this.#index, given);
    const plan = (await this.#resolve(located, caller))?.plan;
    const read = (): Promise<Statement> => this.#perform(located, { kind: "statement", plan }, caller);
    const quota = await creditedQuota(located, { limit, unit, amount }, read);
    const granting = { plan, name: quota.name, amount, id: digest(id), writtenId: id };
    const {
      result: credit,
      before,
      repeats,
    } = await this.#perform(located, { kind: "credit", ...granting, reportsBefore: true }, caller);
    if (credit === null)
      throw new HttpError(
        409,
        `This key has had ${MAX_CREDIT_IDS} grants of credit in 31 days, which is the most.`,
      );
    return {
      credit,
      known: await this.#isKnown(located, before, caller),
      repeated: repeats !== undefined,
      earlier: before && repeats && grantView(this.#config, located.policy, before, repeats, id),
      added: repeats ? 0 : before ? credit - creditIn(before, quota) : amount,
    };
  }

  /** Whom an accepted grant was for. Under a policy that has left the config, that is the subject as it was given. */
  creditSubject(input: unknown): Pick<WrittenSubjectFields, "policy" | "key" | "customer"> {
    const given = parse(creditSchema, input);
    if (!this.#config.policies.has(given.policy ?? "default"))
      return { policy: given.policy, key: given.key, customer: given.customer };
    const { policy, key } = writtenSubjectOf(this.#config, given);
    return { policy: policy.name, key };
  }

  async setAnchor(input: unknown, caller: Caller): Promise<AnchorChange> {
    const { anchor, ...given } = parse(anchorSchema, input);
    const { policy, key } = writtenSubjectOf(this.#config, given);
    requireHistory(policy);
    const target = { policy, key };
    const { plan } = await this.#ledgers.resolvers.resolve(target, caller);
    const anchorMs = anchor === null ? undefined : anchorAtMs(policy, anchor);
    const { result, before } = await fromOwner(
      this.#ledgers.perform(target, { kind: "anchor", plan, anchorMs, reportsBefore: true }, caller),
    );
    return {
      ...changeAt(policy, key, await this.#known.has(target, before, caller)),
      anchor: result.anchorMs === undefined ? null : isoTime(result.anchorMs),
      changed: !before || before.anchorMs !== result.anchorMs,
    };
  }

  /**
   * Erases a key. Its entry in the usage index is removed before its ledger. Otherwise a request in between could begin
   * a new history whose entry is then removed. The Durable Object is first told to index the key again later, which it
   * does only if the erasure fails.
   *
   * The key's class and API keys stay, because they belong to the customer under every policy.
   */
  async forget(input: unknown, caller: Caller): Promise<Erasure> {
    const located = await locate(this.#config, this.#index, parse(subjectSchema, input));
    const { policy, key, target } = located;
    const index = this.#index;
    const places = [located, ...(await this.#elsewhere(located))];
    const erase = async (): Promise<Statement | undefined> => {
      if (index) {
        for (const place of places)
          await this.#perform(place, { kind: "reenter", afterMs: REENTER_MS }, caller);
        await writePatiently(() => index.remove({ policy, key }), this.#clock).catch(kvFailed);
      }
      let erased: Statement | undefined;
      for (const place of places) {
        const { before } = await this.#perform(place, { kind: "forget", reportsBefore: true }, caller);
        if (!erased?.hasState) erased = before;
      }
      return erased;
    };
    const resolution = await this.#resolve(located, caller);
    const before = await outliving(caller, erase());
    const known = await this.#isKnown(located, before, caller);
    const statement = before ?? statementOf(EMPTY_LEDGER, undefined, this.#clock.nowMs());
    return {
      ...(target ? changeAt(target.policy, key, known) : { policy, key, known, elsewhereWithinMs: STALE_MS }),
      forgotten: true,
      erased: usageView(this.#config, { policy, key, statement, resolution, known }, true),
    };
  }

  /** Where the usage index says that the key's history is, if the config has since moved the key from there. */
  async #elsewhere({ policy, key, target }: Located): Promise<Located[]> {
    const entry = target && (await this.#index?.find({ policy, key }).catch(kvFailed));
    if (!target || !entry) return [];
    const hasMoved = target.policy.type === "local" || target.policy.jurisdiction !== entry.jurisdiction;
    return hasMoved ? [{ policy, key, entry }] : [];
  }

  async #resolve({ target }: Located, caller: Caller): Promise<Resolution | undefined> {
    return target && this.#ledgers.resolvers.resolve(target, caller);
  }

  async #isKnown({ target }: Located, found: Statement | undefined, caller: Caller): Promise<boolean> {
    return !target || this.#known.has(target, found, caller);
  }

  #perform<Given extends Operation>(
    located: Located,
    operation: Given,
    caller: Caller,
  ): Promise<ResultOf<Given>> {
    return fromOwner(
      located.target
        ? this.#ledgers.perform(located.target, operation, caller)
        : this.#ledgers.performAt(located.entry, operation, caller),
    );
  }
}

/** The credit that a quota had. It is found by its unit, because the grant may have been what retired it. */
function creditIn({ quotas }: Statement, { name, unit }: Pick<Limit, "name" | "unit">): number {
  const isCredited = ({ limit }: StatedQuota): boolean =>
    configuredName(limit.name) === configuredName(name) && (limit.unit ?? unit) === unit;
  return quotas.find(isCredited)?.credit ?? 0;
}

/** A date alone is midnight in the time zone of the policy's longest limit with history. */
function anchorAtMs({ topLevel }: Policy, written: string): number {
  if (written.includes("T")) return Date.parse(written);
  const [longest] = topLevel.plan.limits
    .filter(({ history }) => history)
    .toSorted((a, b) => b.perMs - a.perMs);
  return startOfDate(longest?.timezone ?? "UTC", Date.parse(written));
}

/** Lists every operation on a ledger, and sends each to the function that performs it. */
import { charge, remaining } from "../algorithms/meter.ts";
import { block, forget, setAnchor, setTerms } from "./admin-operations.ts";
import type { KeyTerms, StoredGrant } from "./billing.ts";
import {
  type Books,
  booksOf,
  type EarlierGrants,
  type Restored,
  type RestoreInput,
  restore,
  restoreGrants,
} from "./books.ts";
import { addCredit, type CreditInput, earlierGrant } from "./credit.ts";
import { type CheckInput, decide, type Verdict } from "./decide.ts";
import { type Guessed, type GuessInput, guess } from "./guess.ts";
import { reenter } from "./index-entry.ts";
import { type Grant, lease } from "./lease.ts";
import { draftAt, type Ledger, type Plan, type Step } from "./ledger.ts";
import { type LowerInput, lower } from "./lower.ts";
import { applyPlan, type Demanded, observe } from "./plan.ts";
import { type ResetInput, reset } from "./reset.ts";
import { type SettleInput, settle } from "./settle.ts";
import { type Statement, statementOf } from "./statement.ts";

/** Traffic that an isolate decided by itself. It is reported so that dynamic and adaptive limits can follow it. */
export interface Demand extends Demanded {
  readonly plan: Plan;
  /** When the traffic began, on the ledger's clock. It counts in that window, if the window is still open. */
  readonly atMs: number;
}

/** An operation is plain data, so that it can be sent to a Durable Object. */
export type Operation = { readonly clockMs?: number | undefined } & Partial<Reporting> &
  (
    | ({ readonly kind: "check"; readonly drain?: boolean } & CheckInput)
    | ({ readonly kind: "guess" } & GuessInput)
    | ({ readonly kind: "settle" } & SettleInput)
    | { readonly kind: "lease"; readonly plan: Plan; readonly wanted: readonly number[] }
    | ({ readonly kind: "demand" } & Demand)
    | ({ readonly kind: "lower" } & LowerInput)
    | ({ readonly kind: "reset" } & ResetInput)
    | { readonly kind: "block"; readonly forMs: number }
    | { readonly kind: "terms"; readonly plan: Plan; readonly terms: KeyTerms | undefined }
    | ({ readonly kind: "credit" } & CreditInput)
    | { readonly kind: "anchor"; readonly plan: Plan; readonly anchorMs: number | undefined }
    | { readonly kind: "reenter"; readonly afterMs: number }
    | { readonly kind: "forget" }
    | { readonly kind: "statement"; readonly plan?: Plan | undefined }
    | { readonly kind: "books" }
    | ({ readonly kind: "restore" } & RestoreInput)
    | ({ readonly kind: "restore_grants" } & EarlierGrants)
    | { readonly kind: "inspect" }
  );

interface Results {
  check: Verdict;
  guess: Guessed | null;
  settle: boolean;
  lease: Grant | null;
  demand: true;
  lower: number;
  reset: true;
  block: true;
  terms: true;
  credit: number | null;
  anchor: { readonly anchorMs: number | undefined };
  reenter: true;
  forget: true;
  statement: Statement;
  books: Books | null;
  restore: Restored;
  restore_grants: boolean;
  inspect: Ledger;
}

export type OperationOf<Kind extends keyof Results> = Extract<Operation, { readonly kind: Kind }>;
export type ResultOf<Given extends Operation> = Given extends Reporting
  ? Reported<Results[Given["kind"]]>
  : Results[Given["kind"]];
export type Result = ResultOf<Operation>;

/** Asks an admin operation to say what it found, so that an operator can be told what really happened. */
export interface Reporting {
  readonly reportsBefore: true;
}

export interface Reported<Plain> {
  readonly result: Plain;
  /** The ledger before the operation. It is absent if the Durable Object still runs release 0.2.0. */
  readonly before?: Statement | undefined;
  /** The earlier grant of credit that had the same id. */
  readonly repeats?: StoredGrant | undefined;
}

/** Performs an operation at `nowMs`, or at its own `clockMs` if it brings one. */
export function perform<Given extends Operation>(
  ledger: Ledger,
  operation: Given,
  nowMs: number,
): Step<ResultOf<Given>> {
  const atMs = operation.clockMs ?? nowMs;
  const step = performAt(ledger, operation, atMs);
  if (!operation.reportsBefore) return step as Step<ResultOf<Given>>;
  const result: Reported<unknown> = {
    result: step.result,
    before: statementOf(ledger, undefined, atMs),
    repeats: operation.kind === "credit" ? earlierGrant(ledger, operation.id, atMs) : undefined,
  };
  return { ...step, result } as Step<ResultOf<Given>>;
}

function performAt(ledger: Ledger, operation: Operation, nowMs: number): Step<Result> {
  switch (operation.kind) {
    case "check":
      return operation.drain ? decideOrDrain(ledger, operation, nowMs) : decide(ledger, operation, nowMs);
    case "guess":
      return guess(ledger, operation, nowMs);
    case "settle":
      return settle(ledger, operation, nowMs);
    case "lease":
      return lease(ledger, operation.plan, operation.wanted, nowMs);
    case "demand":
      return noteDemand(ledger, operation);
    case "lower":
      return lower(ledger, operation, nowMs);
    case "reset":
      return reset(ledger, operation, nowMs);
    case "block":
      return block(ledger, operation.forMs, nowMs);
    case "terms":
      return setTerms(ledger, operation.plan, operation.terms, nowMs);
    case "credit":
      return addCredit(ledger, operation, nowMs);
    case "anchor":
      return setAnchor(ledger, operation.plan, operation.anchorMs, nowMs);
    case "reenter":
      return reenter(ledger, nowMs + operation.afterMs);
    case "forget":
      return forget(ledger, nowMs);
    case "statement":
      return { ledger, result: statementOf(ledger, operation.plan, nowMs), change: "none" };
    case "books":
      return { ledger, result: booksOf(ledger, nowMs), change: "none" };
    case "restore":
      return restore(ledger, operation, nowMs);
    case "restore_grants":
      return restoreGrants(ledger, operation);
    case "inspect":
      return { ledger, result: { ...draftAt(ledger, nowMs), archive: undefined }, change: "none" };
  }
}

/** Decides a check. If the check is refused, every meter also loses all that it has left. */
function decideOrDrain(ledger: Ledger, check: CheckInput, nowMs: number): Step<Verdict> {
  const step = decide(ledger, check, nowMs);
  if (step.result.outcome === "allowed") return step;
  const meters = step.ledger.meters.map((meter) => charge(meter, remaining(meter)));
  const drained = decide({ ...step.ledger, meters }, check, nowMs);
  return { ...drained, change: "before_reply" };
}

function noteDemand(ledger: Ledger, demand: Demand): Step<true> {
  const draft = draftAt(ledger, demand.atMs);
  const { plan, hasChanged } = applyPlan(draft, demand.plan);
  const hasObserved = observe(draft, plan, demand);
  return { ledger: draft, result: true, change: hasChanged || hasObserved ? "eventually" : "none" };
}

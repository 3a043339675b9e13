/** Lists every operation on a ledger, and sends each to the function that performs it. */
import { charge, remaining } from "../algorithms/meter.ts";
import { addCredit, block, type CreditInput, forget, setAnchor, setTerms } from "./admin-operations.ts";
import type { KeyTerms } from "./billing.ts";
import { type CheckInput, decide, type Verdict } from "./decide.ts";
import { type Grant, lease } from "./lease.ts";
import { draftAt, type Ledger, type Plan, type Step } from "./ledger.ts";
import { type LowerInput, lower } from "./lower.ts";
import { reenter } from "./outbox.ts";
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
export type Operation = { readonly clockMs?: number | undefined } & (
  | ({ readonly kind: "check"; readonly drain?: boolean } & CheckInput)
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
  | { readonly kind: "inspect" }
);

interface Results {
  check: Verdict;
  settle: boolean;
  lease: Grant | null;
  demand: true;
  lower: number;
  reset: true;
  block: true;
  terms: true;
  credit: number | null;
  anchor: true;
  reenter: true;
  forget: true;
  statement: Statement;
  inspect: Ledger;
}

export type OperationOf<Kind extends keyof Results> = Extract<Operation, { readonly kind: Kind }>;
export type ResultOf<Given extends Operation> = Results[Given["kind"]];
export type Result = ResultOf<Operation>;

/** Performs an operation at `nowMs`, or at its own `clockMs` if it brings one. */
export function perform<Given extends Operation>(
  ledger: Ledger,
  operation: Given,
  nowMs: number,
): Step<ResultOf<Given>> {
  return performAt(ledger, operation, operation.clockMs ?? nowMs) as Step<ResultOf<Given>>;
}

function performAt(ledger: Ledger, operation: Operation, nowMs: number): Step<Result> {
  switch (operation.kind) {
    case "check":
      return operation.drain ? decideOrDrain(ledger, operation, nowMs) : decide(ledger, operation, nowMs);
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
      return statementOf(ledger, operation.plan, nowMs);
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

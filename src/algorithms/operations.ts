import { type Ask, decide, type Verdict } from "./decide.ts";
import { type Grant, lease } from "./lease.ts";
import { applyPlan, draftAt, EMPTY_LEDGER, type Ledger, observe, type Plan, type Step } from "./ledger.ts";
import { lower, type Word } from "./lower.ts";
import { newMeter, spent } from "./meter.ts";
import { type ActualCost, type Receipt, settleHold, settleReceipt } from "./settle.ts";

/** Traffic that an isolate answered by itself, in units of the main limit. */
export interface Demand {
  readonly plan: Plan;
  readonly admitted: number;
  readonly refused: number;
  /** When it began, on the ledger's clock, so that it lands in the right window if that is still open. */
  readonly atMs: number;
}

/** Everything that can be done to a ledger, as plain data that crosses to an owner. */
export type Operation = { readonly clockMs?: number | undefined } & (
  | ({ readonly kind: "check" } & Ask)
  | { readonly kind: "settle_hold"; readonly holdId: string; readonly actual: ActualCost }
  | { readonly kind: "settle_receipt"; readonly receipt: Receipt; readonly actual: ActualCost }
  | { readonly kind: "lease"; readonly plan: Plan; readonly wanted: readonly number[] }
  | ({ readonly kind: "demand" } & Demand)
  | ({ readonly kind: "lower" } & Word)
  | { readonly kind: "reset"; readonly name?: string | undefined }
  | { readonly kind: "block"; readonly forMs: number }
  | { readonly kind: "inspect" }
);

export interface Results {
  check: Verdict;
  settle_hold: boolean;
  settle_receipt: true;
  lease: Grant | null;
  demand: true;
  lower: number;
  reset: true;
  block: true;
  inspect: Ledger;
}

export type OperationOf<Kind extends keyof Results> = Operation & { readonly kind: Kind };
export type Result = Results[keyof Results];

/** Performs an operation at `nowMs`, or at its own `clockMs` if it brings one. */
export function perform(ledger: Ledger, operation: Operation, nowMs: number): Step<Result> {
  const atMs = operation.clockMs ?? nowMs;
  switch (operation.kind) {
    case "check":
      return decide(ledger, operation, atMs);
    case "settle_hold":
      return settleHold(ledger, operation.holdId, operation.actual, atMs);
    case "settle_receipt":
      return settleReceipt(ledger, operation.receipt, operation.actual, atMs);
    case "lease":
      return lease(ledger, operation.plan, operation.wanted, atMs);
    case "demand":
      return noteDemand(ledger, operation);
    case "lower":
      return lower(ledger, operation, atMs);
    case "reset":
      return reset(ledger, operation.name, atMs);
    case "block": {
      const draft = draftAt(ledger, atMs);
      draft.blockedUntilMs = draft.atMs + operation.forMs;
      return { ledger: draft, result: true, change: "before_reply" };
    }
    case "inspect":
      return { ledger, result: draftAt(ledger, atMs), change: "none" };
  }
}

function noteDemand(ledger: Ledger, demand: Demand): Step<true> {
  const draft = draftAt(ledger, demand.atMs);
  const { relimited } = applyPlan(draft, demand.plan);
  const recorded = observe(draft, demand.plan, demand);
  return { ledger: draft, result: true, change: recorded || relimited ? "eventually" : "none" };
}

/** Makes one limit whole, or with no name forgets everything but a block. */
function reset(ledger: Ledger, name: string | undefined, nowMs: number): Step<true> {
  if (name === undefined) {
    const blank = { ...EMPTY_LEDGER, blockedUntilMs: ledger.blockedUntilMs };
    return { ledger: blank, result: true, change: "before_reply" };
  }
  const draft = draftAt(ledger, nowMs);
  const position = draft.meters.findIndex((meter) => meter.limit.name === name);
  const meter = draft.meters[position];
  if (!meter || spent(meter) === 0) return { ledger: draft, result: true, change: "none" };
  draft.meters = draft.meters.with(position, newMeter(meter.limit, draft.atMs));
  return { ledger: draft, result: true, change: "before_reply" };
}

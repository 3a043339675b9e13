/**
 * What a Worker and an owner say to each other. For some minutes after a deploy the two may run different
 * releases, either way round.
 */
import type { Verdict } from "../ledger/decide.ts";
import type { Grant } from "../ledger/lease.ts";
import type { Hold } from "../ledger/ledger.ts";
import type { Operation, OperationOf, Result } from "../ledger/operations.ts";
import { earlierReceipt } from "../ledger/receipts.ts";
import type { Label } from "./outbox-sender.ts";

/**
 * Raise this when an older owner would misread a message, and keep answering the older versions.
 * A new optional field that an older owner may ignore needs no new version.
 */
export const PROTOCOL_VERSION = 1;

/** On the wire, a settlement has a name for each way of finding its charge, and a receipt has its limits in a plan. */
interface SentSettlement extends Omit<OperationOf<"settle">, "kind" | "receipt"> {
  readonly kind: "settle_hold" | "settle_receipt";
  readonly receipt?: Pick<Hold, "plan" | "costs"> & { readonly atMs?: number; readonly generation?: number };
}
type Sent = Exclude<Operation, { kind: "settle" }> | SentSettlement;

export interface Message {
  readonly version: number;
  /** Performed in order, with nothing in between. */
  readonly operations: readonly Sent[];
  /** Spending that soon recovers need not be stored. */
  readonly isVolatile?: true;
  readonly label?: Label | undefined;
}

export interface Reply {
  readonly version: number;
  /** One for each operation. */
  readonly results: readonly Result[];
}

export function messageOf(operations: readonly Operation[]): Message {
  return { version: PROTOCOL_VERSION, operations: operations.map(toWire) };
}

/** Throws for a later release's message, which this release might misread. */
export function operationsIn({ version, operations }: Message): Operation[] {
  if (version !== PROTOCOL_VERSION)
    throw new Error(`Message has version ${version}, which this release cannot read`);
  return operations.map(fromWire);
}

/** The result of one operation. An owner before release 0.3.0 sends no receipts, so the operation stands in for one. */
export function resultOf(operation: Operation, sent: Result): Result {
  if (operation.kind === "check" && !(sent as Verdict).receipt) {
    const verdict = sent as Verdict;
    const charge =
      verdict.outcome === "allowed"
        ? { costs: verdict.costs ?? operation.costs, id: operation.holdId }
        : { costs: [] };
    return {
      ...verdict,
      receipt: earlierReceipt({ ...charge, limits: operation.plan.limits, atMs: verdict.atMs }),
    };
  }
  if (operation.kind === "lease" && sent && !(sent as Grant).receipt) {
    const grant = sent as Grant;
    return {
      ...grant,
      receipt: earlierReceipt({ limits: operation.plan.limits, costs: grant.units, atMs: grant.atMs }),
    };
  }
  return sent;
}

function toWire(operation: Operation): Sent {
  if (operation.kind !== "settle") return operation;
  const { receipt, ...rest } = operation;
  const kind = operation.holdId === undefined ? "settle_receipt" : "settle_hold";
  if (!receipt) return { ...rest, kind };
  const { limits, ...charge } = receipt;
  return { ...rest, kind, receipt: { ...charge, plan: { limits } } };
}

function fromWire(sent: Sent): Operation {
  if (!isSettlement(sent)) return sent;
  const { receipt } = sent;
  return { ...sent, kind: "settle", receipt: receipt && { ...receipt, limits: receipt.plan.limits } };
}

function isSettlement(sent: Sent): sent is SentSettlement {
  return sent.kind === "settle_hold" || sent.kind === "settle_receipt";
}

/**
 * The messages between a Worker and a key's Durable Object (its owner). For some minutes after a deploy, either one
 * may run an older release than the other.
 */
import type { Verdict } from "../ledger/decide.ts";
import type { Guessed, GuessInput } from "../ledger/guess.ts";
import type { Grant } from "../ledger/lease.ts";
import type { Hold } from "../ledger/ledger.ts";
import type { Operation, OperationOf, Reported, Result } from "../ledger/operations.ts";
import { earlierReceipt } from "../ledger/receipts.ts";
import { droppedFrom } from "../ledger/retention.ts";
import type { Statement } from "../ledger/statement.ts";
import type { Label } from "./outbox-sender.ts";
import type { WaitCall } from "./slot-queue.ts";

/**
 * Raise this when an older owner would misread a message, and keep answering the older versions.
 * A new optional field that an older owner may ignore needs no new version.
 */
export const PROTOCOL_VERSION = 1;

/**
 * A settlement as it is sent. It keeps the shape that older releases read: one kind for a hold and one for a receipt,
 * with the receipt's limits inside a `plan`.
 */
interface SentSettlement extends Omit<OperationOf<"settle">, "kind" | "receipt"> {
  readonly kind: "settle_hold" | "settle_receipt";
  readonly receipt?: Pick<Hold, "plan" | "costs"> & { readonly atMs?: number; readonly generation?: number };
}
/** A guess as it is sent. Release 0.2.0 would fail a whole batch for an unknown kind, so a guess travels as an `inspect`. */
interface SentGuess {
  readonly kind: "inspect";
  readonly guess: GuessInput;
}
type Sent = Exclude<Operation, { kind: "settle" | "guess" }> | SentSettlement | SentGuess;

export interface Message {
  readonly version: number;
  /** The operations are performed in order, with no other message in between. */
  readonly operations: readonly Sent[];
  /** If set, spending need not be stored when every limit refills within a few seconds. */
  readonly isVolatile?: true;
  readonly label?: Label | undefined;
}

/**
 * A call from a request that is in the queue for slots. It travels alone, and not in a batch, because it can take
 * seconds. It has no operations, so release 0.2.0 does nothing and gives no `answer`.
 */
export interface QueueMessage extends Message {
  readonly queue: { readonly wait: WaitCall } | { readonly collect: string };
}

export interface QueueReply extends Reply {
  readonly answer?: Verdict | null | boolean;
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

/**
 * Reads the result of one operation. Releases before 0.3.0 send no receipt, so one is built from the operation. They make
 * no guess. They send no report of what an admin operation found, and their statement is shorter.
 */
export function resultOf(operation: Operation, sent: Result): Result {
  if (operation.kind === "guess") return (sent as Guessed | null)?.verdict ? sent : null;
  if (operation.reportsBefore && !(sent as unknown as Reported<unknown> | null)?.before)
    return {
      result: operation.kind === "anchor" ? { anchorMs: operation.anchorMs } : sent,
    } as unknown as Result;
  if (operation.kind === "statement" && !(sent as Statement).grants) {
    const statement = sent as Statement;
    const quotas = statement.quotas.map((quota) => ({ ...quota, dropped: droppedFrom(quota, quota.closed) }));
    return { ...statement, quotas, hasState: true, grants: [] };
  }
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
  if (operation.kind === "guess") return { kind: "inspect", guess: operation };
  if (operation.kind !== "settle") return operation;
  const { receipt, ...rest } = operation;
  const kind = operation.holdId === undefined ? "settle_receipt" : "settle_hold";
  if (!receipt) return { ...rest, kind };
  const { limits, ...charge } = receipt;
  return { ...rest, kind, receipt: { ...charge, plan: { limits } } };
}

function fromWire(sent: Sent): Operation {
  if ("guess" in sent) return { ...sent.guess, kind: "guess" };
  if (!isSettlement(sent)) return sent;
  const { receipt } = sent;
  return { ...sent, kind: "settle", receipt: receipt && { ...receipt, limits: receipt.plan.limits } };
}

function isSettlement(sent: Sent): sent is SentSettlement {
  return sent.kind === "settle_hold" || sent.kind === "settle_receipt";
}

/**
 * What a Worker and an owner say to each other. For some minutes after a deploy the two may run different
 * releases, either way round.
 */
import type { Operation, OperationOf, Result } from "../ledger/operations.ts";
import type { Label } from "./outbox-sender.ts";

/**
 * Raise this when an older owner would misread a message, and keep answering the older versions.
 * A new optional field that an older owner may ignore needs no new version.
 */
export const PROTOCOL_VERSION = 1;

/** Version 1 has a name for each way in which a settlement finds its charge. */
type SentSettlement = Omit<OperationOf<"settle">, "kind"> & {
  readonly kind: "settle_hold" | "settle_receipt";
};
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
  const sent = operations.map((operation): Sent => {
    if (operation.kind !== "settle") return operation;
    return { ...operation, kind: operation.holdId === undefined ? "settle_receipt" : "settle_hold" };
  });
  return { version: PROTOCOL_VERSION, operations: sent };
}

/** Refuses a later release's message rather than misread it. */
export function operationsIn({ version, operations }: Message): Operation[] {
  if (version !== PROTOCOL_VERSION)
    throw new Error(`Message has version ${version}, which this release cannot read`);
  return operations.map((sent) => (isSettlement(sent) ? { ...sent, kind: "settle" } : sent));
}

function isSettlement(sent: Sent): sent is SentSettlement {
  return sent.kind === "settle_hold" || sent.kind === "settle_receipt";
}

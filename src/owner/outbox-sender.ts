/** The types through which a key's Durable Object sends the deliveries in its outbox. */
import type { Delivery } from "../ledger/billing.ts";

/** Everything that is needed to reach a key's Durable Object without the config. */
export interface OwnerAddress {
  readonly policy: string;
  readonly key: string;
  readonly jurisdiction?: DurableObjectJurisdiction | undefined;
}

/**
 * Tells a Durable Object which key it serves, since its name does not say. Only a key with history, terms or a block
 * needs a label.
 */
export interface Label extends OwnerAddress {
  /** `secret` is the name of a Worker secret, and never its value. */
  readonly webhook?:
    | { readonly url: string; readonly secret: string; readonly service?: string | undefined }
    | undefined;
}

/** A failed delivery for which the receiver said how long to wait. */
export class RetryLater extends Error {
  readonly retryAfterMs: number;

  constructor(message: string, retryAfterMs: number) {
    super(message);
    this.retryAfterMs = retryAfterMs;
  }
}

/** Sends one delivery. If it rejects, the same delivery is retried. If it resolves, the delivery is over. */
export type OutboxSender = (delivery: Delivery, label: Label) => Promise<void>;

/** The types through which a key's Durable Object sends the deliveries in its outbox. */
import type { Delivery } from "../ledger/billing.ts";

/** Everything that is needed to reach a key's Durable Object without the config. */
export interface OwnerAddress {
  readonly policy: string;
  readonly key: string;
  readonly jurisdiction?: DurableObjectJurisdiction | undefined;
}

/** Tells a Durable Object which key it serves, since its name does not say. Only a key with history needs a label. */
export interface Label extends OwnerAddress {
  /** `secret` is the name of a Worker secret, and never its value. */
  readonly webhook?: { readonly url: string; readonly secret: string } | undefined;
}

/** Sends one delivery. It must reject unless the delivery succeeded, and the same delivery is then retried. */
export type OutboxSender = (delivery: Delivery, label: Label) => Promise<void>;

import type { Delivery } from "../ledger/billing.ts";

/** All that it takes to reach a key's owner, with no config. */
export interface OwnerAddress {
  readonly policy: string;
  readonly key: string;
  readonly jurisdiction?: DurableObjectJurisdiction | undefined;
}

/** Whose ledger an owner keeps, which its name does not tell. Only a key with history needs one. */
export interface Label extends OwnerAddress {
  /** `secret` is the name of a Worker secret, and never its value. */
  readonly webhook?: { readonly url: string; readonly secret: string } | undefined;
}

/** Takes a delivery to the outside. It rejects unless that has been done, and is then given the same one again. */
export type OutboxSender = (delivery: Delivery, label: Label) => Promise<void>;

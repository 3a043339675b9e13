/** What a Worker and an owner say to each other. During a deploy the two may run different releases. */
import type { Operation, Result } from "../algorithms/operations.ts";

/**
 * Raise this when an older owner would misread a message, and keep answering the older versions.
 * A new optional field that an older owner may ignore needs no new version.
 */
export const PROTOCOL_VERSION = 1;

export interface Message {
  readonly version: number;
  /** Performed in order, with nothing in between. */
  readonly operations: readonly Operation[];
}

export interface Reply {
  readonly version: number;
  /** One for each operation. */
  readonly results: readonly Result[];
}

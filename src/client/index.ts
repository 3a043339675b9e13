/** `weir-limiter`: the client. Nothing here may import the server. */
export type {
  BreakerOptions,
  Check,
  Decision,
  Decisions,
  InlineLimit,
  LimiterBinding,
  LimitStatus,
  Lowered,
  Lowering,
  Reset,
  Settled,
  Settlement,
  Subject,
} from "../types.ts";
export {
  type Client,
  type ClientOptions,
  createClient,
  type WaitOptions,
  type WrapOptions,
} from "./client.ts";
export { CircuitOpenError, RateLimitedError, WeirError } from "./errors.ts";
export type { Circuit } from "./outbound/circuits.ts";
export type { LimitedFetchEvent } from "./outbound/events.ts";
export { type LimitedFetch, limitedFetch } from "./outbound/limited-fetch.ts";
export type { LimitedFetchOptions } from "./outbound/options.ts";

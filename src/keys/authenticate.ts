/** The result of verifying a caller's API key, and whether a policy accepts that result. */
import type { Policy } from "../config/model.ts";
import { turnsAway } from "../policy/request-values.ts";
import type { Caller } from "../runtime.ts";
import type { KeyHolder } from "../types.ts";

/** Why a caller is not let in: its API key is invalid, or cannot be verified just now. */
export type Denial = "unauthorized" | "unavailable";

/** Verifies the secret of an API key. It never throws. */
export type VerifyKey = (secret: string, caller: Caller) => Promise<KeyHolder | Denial>;

/** The result of verifying an API key. It is undefined for a caller who sent none. */
export type Authentication = KeyHolder | Denial | undefined;

export function holderIn(authentication: Authentication): KeyHolder | undefined {
  return typeof authentication === "object" ? authentication : undefined;
}

/**
 * Returns `found`, or a denial if the policy needs an API key or a tag that the caller lacks. Neither `mode` nor
 * `fail_open` waives this.
 */
export function authenticationUnder(policy: Policy, found: Authentication): Authentication {
  return typeof found !== "string" && turnsAway(policy, found) ? "unauthorized" : found;
}

export function hasExpired(expires: string | null | undefined, nowMs: number): boolean {
  return Boolean(expires) && Date.parse(expires as string) <= nowMs;
}

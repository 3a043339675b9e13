/** What goes wrong without anything being thrown. */
import type { Check, Decision } from "../types.ts";
import { WeirError } from "./errors.ts";

const MAX_WARNINGS = 100;

/** For the whole isolate, since a client is often made anew for each request. */
const warned = new Set<string>();

export function warnOnce(message: string): void {
  if (warned.has(message)) return;
  if (warned.size >= MAX_WARNINGS) warned.clear();
  warned.add(message);
  console.warn(`weir-limiter: ${message}`);
}

/** What a Decision shows to be wrong, though Weir did answer. */
export function troubleIn(check: Check, { key, policy, rateSource }: Decision): WeirError | undefined {
  if (rateSource === "degraded") {
    const message = "Weir could not reach the key's Durable Object. Check its log.";
    return new WeirError("unavailable", message);
  }
  if (!key || !(check.metadata || check.customer)) return undefined;
  const metadata: Check["metadata"] = {
    ...check.metadata,
    ...(check.customer && { "$api_key.customer": check.customer }),
  };
  // Beside an API key that is missing, an address is only for `when_missing: ip` to fall back on.
  if (key.includes("$api_key.")) delete metadata.$ip;
  // Weir ignores a name that the policy lacks, which is harmless as long as the others make a complete key.
  const parts = key.toLowerCase().split(";");
  const names = Object.keys(metadata).filter((name) => metadata[name]?.length);
  const unused = names.filter((name) => !parts.some((part) => part.startsWith(`${name.toLowerCase()}:`)));
  const isComplete = unused.length < names.length && !parts.some((part) => /^[^:]*:$/.test(part));
  if (unused.length === 0 || isComplete) return undefined;
  const listed = JSON.stringify(unused).slice(0, 200);
  const message = `The metadata ${listed} is not in the key. Check the metadata_keys of policy ${policy}.`;
  return new WeirError("invalid", message, undefined, { code: "unused_metadata" });
}

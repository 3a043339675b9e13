/** Checks `share_by`, and finds the policy that it names. */
import { isSlots } from "../algorithms/algorithm.ts";
import { type PolicyFinder, unknownPolicyText } from "./class-from.ts";
import type { Policy, Rule } from "./model.ts";
import { quote, type Report } from "./problems.ts";
import type { ConfigFields } from "./schema.ts";

/** `rules` are those of the policy that has `share_by`. */
export function findTenantPolicy(
  written: string,
  rules: readonly Rule[],
  config: ConfigFields,
  find: PolicyFinder,
  report: Report,
): Policy | undefined {
  const fault = (message: string): undefined => void report(["share_by"], message);
  if (!rules.some(({ plan }) => plan.limits.some(isSlots)))
    fault("needs a limit with algorithm: concurrency, because it shares that limit's slots");
  const unknown = unknownPolicyText(written, config);
  if (unknown) return fault(unknown);
  const policy = find(written);
  if (!policy) return fault("must name another policy, and one that does not depend on this one");
  if (policy.keyParts.length === 0)
    fault(`the policy ${quote(written)} has no metadata_keys, so it cannot tell tenants apart`);
  return policy;
}

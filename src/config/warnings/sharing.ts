import { type PolicyWarningCheck, writtenRules } from "./check.ts";

/** A weight is read only from the policy that a `share_by` names. */
export const unusedWeight: PolicyWarningCheck = ({ given, policy, config }, warn) => {
  if ([...config.policies.values()].some(({ shareBy }) => shareBy?.name === policy.name)) return;
  const advice = policy.shareBy
    ? `move it to the policy ${policy.shareBy.name}, whose keys are the tenants`
    : "add that to the policy whose concurrency slots are shared, or remove the weight";
  for (const { path, rule } of writtenRules(given))
    if (rule.weight !== undefined)
      warn([...path, "weight"], `has no effect, because no policy has share_by: ${policy.name}; ${advice}`);
};

/** A check can ask to wait with `maxDelayMs`, but a request to the gateway cannot. So only a policy on a route is suspect. */
export const sharedWithoutWaiting: PolicyWarningCheck = ({ policy, config }, warn) => {
  if (!policy.shareBy || policy.rules.some(({ maxDelayMs }) => maxDelayMs > 0)) return;
  if (config.routes.some(({ policies }) => policies.some(({ name }) => name === policy.name)))
    warn(
      ["share_by"],
      "has no effect on a route, because only requests that wait are given shares; add throttle_behavior: delay",
    );
};

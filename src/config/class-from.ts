/** Checks `class_from`, and finds what it names. */
import { canonicalName, keyPart, sourceOf } from "./key-part.ts";
import type { ClassSource, Policy } from "./model.ts";
import { quote, type Report } from "./problems.ts";
import type { ConfigFields, PolicyFields } from "./schema.ts";
import { didYouMean } from "./validation.ts";

/** Gives a policy of the config by name, or undefined if that policy is itself waiting for this one. */
export type PolicyFinder = (name: string) => Policy | undefined;

export function buildClassSource(
  given: PolicyFields,
  config: ConfigFields,
  find: PolicyFinder,
  report: Report,
): ClassSource | undefined {
  const written = given.class_from?.trim();
  if (written === undefined) return undefined;
  const fault = (message: string): undefined => void report(["class_from"], message);
  if (given.class_resolver) fault("cannot be used with class_resolver; choose one");
  if (Object.keys(given.classes ?? {}).length === 0) fault("needs classes in this policy");

  if (written.startsWith("$")) {
    const name = canonicalName(written);
    const source = sourceOf(name);
    if (source !== "$jwt" && source !== "$api_key")
      return fault(
        "must be a policy, $jwt.CLAIM or $api_key.TAG, because a client can invent any other part",
      );
    if (source === "$jwt" && !config.jwt) fault("needs a top-level jwt section");
    return { part: keyPart(name, 1, false, 0) };
  }
  const unknown = unknownPolicyText(written, config);
  if (unknown) return fault(unknown);
  const policy = find(written);
  if (!policy) return fault(`makes a cycle, because the class of ${quote(written)} comes from this policy`);
  if (policy.classes.size === 0) fault(`the policy ${quote(written)} has no classes`);
  return { policy };
}

/** The problem to report if the config has no policy of this name. */
export function unknownPolicyText(name: string, { policies = {} }: ConfigFields): string | undefined {
  const names = ["default", ...Object.keys(policies)];
  return names.includes(name) ? undefined : `${quote(name)} is not a policy${didYouMean(name, names)}`;
}

/** As a config writes it. */
export function classSourceName(source: ClassSource): string {
  return (source.policy ?? source.part).name;
}

/** Explains to a person which rule applies to a key. */
import { classSourceName } from "../config/class-from.ts";
import type { Policy } from "../config/model.ts";
import { quote } from "../config/problems.ts";
import type { Choice } from "./precedence.ts";

/** Returns a sentence that says which rule applies, and why no rule of higher precedence does. */
export function why(
  policy: Policy,
  choice: Choice & { isRecalled?: boolean },
  resolverFailed = false,
): string {
  const { rule, sourceKind, assigned } = choice;
  if (sourceKind === "override") {
    const position = policy.matchers.findIndex((matcher) => matcher.rule === rule);
    return position < 0
      ? "The config has an override for this key."
      : `overrides[${position}] is the first to match this key.`;
  }
  if (policy.classes.size === 0)
    return "The key has no override and the policy no classes, so its top level applies.";
  if (policy.classFrom) {
    const source = `${policy.classFrom.policy ? "the policy " : ""}${classSourceName(policy.classFrom)}`;
    if (choice.isRecalled)
      return choice.class === null
        ? `The class comes from ${source} with each request, and none is on record. These are the limits without one.`
        : `The class comes from ${source} with each request. It was last ${quote(choice.class)}.`;
    const given = assigned === undefined ? "No class" : `The class ${quote(assigned)}`;
    const instead = choice.class === null ? "the top level" : `the default class, ${quote(choice.class)},`;
    if (assigned === choice.class) return `${given} comes from ${source}.`;
    return `${given} comes from ${source}${assigned === undefined ? "" : ", but is not a class of this policy"}, so ${instead} applies.`;
  }
  if (assigned !== undefined && assigned === choice.class) {
    return resolverFailed
      ? `The class resolver failed, so the last known class, ${quote(assigned)}, applies.`
      : `The key is assigned to the class ${quote(assigned)}.`;
  }
  let cause = "The key has no class assigned";
  if (assigned !== undefined)
    cause = `The key is assigned to ${quote(assigned)}, which is not a class of this policy`;
  if (resolverFailed) cause = "The class resolver failed";
  return `${cause}, so ${choice.class === null ? "the top level" : `the default class, ${quote(choice.class)},`} applies.`;
}

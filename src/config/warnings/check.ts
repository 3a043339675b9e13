/** What a check is, and the walks that several of them share. */
import type { ExaminedConfig } from "../load.ts";
import type { Config, Policy } from "../model.ts";
import { type Path, type Report, under } from "../problems.ts";
import type { LimitFields, PolicyFields, RuleFields } from "../schema.ts";

export type WarningCheck = (reading: ExaminedConfig, warn: Report) => void;

/** Its paths are relative to the policy. */
export type PolicyWarningCheck = (
  subject: { given: PolicyFields; written: unknown; policy: Policy; config: Config },
  warn: Report,
) => void;

export function eachPolicy(check: PolicyWarningCheck): WarningCheck {
  return ({ config, given, written }, warn) => {
    for (const [name, policy] of config.policies) {
      const named = given.policies?.[name];
      const path = named ? ["policies", name] : [];
      check({ given: named ?? given, written: valueAt(written, path), policy, config }, under(warn, ...path));
    }
  };
}

export function valueAt(root: unknown, path: Path): unknown {
  return path.reduce((node, step) => Object(node)[step], root);
}

interface WrittenLimit {
  readonly path: Path;
  /** Empty for a main limit. */
  readonly name: string;
  readonly own: LimitFields;
  /** The top level's limit of that name, for one in a class or override. */
  readonly inherited: LimitFields | undefined;
}

/** Every limit that a policy writes: at its top level, in its classes and in its overrides. */
export function writtenLimits(policy: PolicyFields): WrittenLimit[] {
  const { classes = {}, overrides = {} } = policy;
  const limitsOf = (rule: RuleFields, ...path: Path): WrittenLimit[] => {
    const top = rule === policy ? undefined : policy;
    return [
      { path, name: "", own: rule, inherited: top },
      ...Object.entries(rule.limits ?? {}).map(([name, own]) => ({
        path: [...path, "limits", name],
        name,
        own,
        inherited: top?.limits?.[name],
      })),
    ];
  };
  return [
    ...limitsOf(policy),
    ...Object.entries(classes).flatMap(([name, rule]) => limitsOf(rule, "classes", name)),
    ...Object.entries(overrides).flatMap(([key, rule], index) =>
      limitsOf(rule, "overrides", Array.isArray(overrides) ? index : key),
    ),
  ];
}

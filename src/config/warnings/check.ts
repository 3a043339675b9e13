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

/** Every rule that a policy writes: its top level, its classes and its overrides. */
export function writtenRules(policy: PolicyFields): { path: Path; rule: RuleFields }[] {
  const { classes = {}, overrides = {} } = policy;
  return [
    { path: [], rule: policy },
    ...Object.entries(classes).map(([name, rule]) => ({ path: ["classes", name], rule })),
    ...Object.entries(overrides).map(([key, rule], index) => ({
      path: ["overrides", Array.isArray(overrides) ? index : key],
      rule,
    })),
  ];
}

/** Every limit of those rules. */
export function writtenLimits(policy: PolicyFields): WrittenLimit[] {
  return writtenRules(policy).flatMap(({ path, rule }) => {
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
  });
}

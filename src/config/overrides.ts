import { canonicalName, joinKey, type KeyPart, spellWritten, splitKey, valuesIn } from "./key-part.ts";
import type { Matcher, Policy, Rule } from "./model.ts";
import { type Report, under } from "./problems.ts";
import { spellRange } from "./range.ts";
import { buildRule } from "./rule.ts";
import type { PolicyFields } from "./schema.ts";
import { didYouMean } from "./validation.ts";

type Overrides = Pick<Policy, "overridesByKey" | "matchers">;

export function buildOverrides(
  policy: PolicyFields,
  parts: readonly KeyPart[],
  ipPart: KeyPart,
  report: Report,
): Overrides {
  const { overrides = {} } = policy;
  const overridesByKey = new Map<string, Rule>();
  if (Array.isArray(overrides)) {
    const matchers = overrides.map((override, index) => ({
      accepts: acceptedSpellings(override.matches, parts, under(report, index, "matches")),
      rule: buildRule(override, policy, under(report, index)),
    }));
    return { overridesByKey, matchers };
  }

  for (const [written, override] of Object.entries(overrides)) {
    const here = under(report, written);
    const rule = buildRule(override, policy, here);
    const keys = keysMeant(
      written,
      policy.when_missing === "ip" && splitKey([ipPart], written) ? [ipPart] : parts,
      here,
    );
    if (keys.some((key) => overridesByKey.has(key))) here([], "names the same key as another override");
    for (const key of keys) overridesByKey.set(key, rule);
  }
  return { overridesByKey, matchers: [] };
}

/** The unique keys that a map entry stands for. A bare value also matches a check that gives it as `key`. */
function keysMeant(written: string, parts: readonly KeyPart[], report: Report): string[] {
  if (parts.length === 0) return [written];
  const whole = splitKey(parts, written);
  if (!whole && parts.length > 1) {
    report(
      [],
      `must name every part of the key, as in ${joinKey(
        parts,
        parts.map(() => "VALUE"),
      )}`,
    );
    return [];
  }
  const values = whole?.map(valuesIn) ?? [[written]];
  const key = joinKey(
    parts,
    parts.map((part, index) => spellOrReport(part, values[index] ?? [], report)),
  );
  return whole ? [key] : [key, written];
}

function acceptedSpellings(
  matches: Record<string, string[]>,
  parts: readonly KeyPart[],
  report: Report,
): Matcher["accepts"] {
  const accepts = new Map<number, Set<string>>();
  for (const [written, values] of Object.entries(matches)) {
    const here = under(report, written);
    const position = parts.findIndex((part) => part.name === canonicalName(written));
    const part = parts[position];
    if (!part) {
      const hint = didYouMean(
        written,
        parts.map(({ name }) => name),
      );
      here([], `must be in metadata_keys, or clients with different limits would share one count${hint}`);
    } else if (accepts.has(position)) {
      here([], "is given twice");
    } else {
      const isRange = (value: string): boolean => part.source === "$ip" && value.includes("/");
      const spellings = values.map((value) =>
        isRange(value) ? spellRange(part, value, here) : spellOrReport(part, [value], here),
      );
      // Any one of the values, or all of them as one list.
      if (!values.some(isRange)) spellings.push(spellWritten(part, values));
      accepts.set(position, new Set(spellings));
    }
  }
  return accepts;
}

function spellOrReport(part: KeyPart, values: readonly string[], report: Report): string {
  const spelling = spellWritten(part, values);
  if (spelling === "" && values.some(Boolean)) {
    const hint = values.some((value) => value.includes("/"))
      ? "; a range goes in a list entry's matches"
      : "";
    report([], part.source === "$body" ? "is blank" : `is not a single IP address${hint}`);
  }
  return spelling;
}

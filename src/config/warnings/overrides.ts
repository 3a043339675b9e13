/** Overrides that no request meets. No message repeats a value, which may be a secret. */
import { canonicalName, type KeyPart, splitKey } from "../key-part.ts";
import type { Matcher } from "../model.ts";
import type { Path } from "../problems.ts";
import { didYouMean } from "../validation.ts";
import type { PolicyWarningCheck } from "./check.ts";

export const unmatchableKey: PolicyWarningCheck = ({ given: { overrides = {} }, policy }, warn) => {
  const { keyParts, ipPart, whenMissing } = policy;
  const names = keyParts.map(({ name }) => name);
  for (const key of Array.isArray(overrides) ? [] : Object.keys(overrides)) {
    if (splitKey(keyParts, key) || (whenMissing === "ip" && splitKey([ipPart], key))) continue;
    const [, name] = /^(\$?[a-z][\w.-]*) *[:=]/i.exec(key) ?? [];
    const hint = name && didYouMean(name, names);
    if (names.length === 0 && key !== "default")
      warn(
        ["overrides", key],
        "matches no gateway request, only a check that passes it as key; add metadata_keys",
      );
    else if (key.includes(","))
      warn(["overrides", key], "is one value with a comma in it; give each value an override of its own");
    else if (hint || (name && /^(\$|x-)/i.test(name)))
      warn(
        ["overrides", key],
        `is read as a value and not as a full key, because it does not begin with ${names[0]}:${hint}`,
      );
  }
};

export const unmatchableValue: PolicyWarningCheck = (
  { given: { overrides = {} }, policy: { keyParts } },
  warn,
) => {
  const check = (part: KeyPart | undefined, value: string, path: Path): void => {
    const fault = part && value !== "" && !value.startsWith("sha256=") && faultOf(part, value);
    if (fault) warn(["overrides", ...path], fault);
  };
  if (!Array.isArray(overrides)) {
    for (const key of Object.keys(overrides))
      for (const [at, value] of (splitKey(keyParts, key) ?? [key]).entries())
        check(keyParts[at], value, [key]);
    return;
  }
  for (const [index, { matches }] of overrides.entries()) {
    for (const [name, values] of Object.entries(matches)) {
      const path = [index, "matches", name];
      const part = keyParts.find((each) => each.name === canonicalName(name));
      if (values.length === 0)
        warn(["overrides", ...path], "matches only a key without this part; give a value");
      if (values.some((value) => value.includes(",")))
        warn(["overrides", ...path], "is one value with a comma in it; write several as [a, b]");
      for (const value of values) check(part, value, path);
    }
  }
};

export const hiddenOverride: PolicyWarningCheck = ({ policy: { matchers, matcherIndex } }, warn) => {
  const { ipPosition } = matcherIndex;
  for (const [index, later] of matchers.entries()) {
    const holders = [...(later.accepts.get(ipPosition) ?? [])]
      .filter((spelling) => !spelling.includes(","))
      .map((spelling) => new Set(matcherIndex.holding(spelling).flat()));
    const first = matchers.findIndex(
      (earlier, at) =>
        (!earlier.accepts.has(ipPosition) || holders.every((entries) => entries.has(at))) &&
        covers(earlier, later, ipPosition),
    );
    if (first < index)
      warn(
        ["overrides", index],
        `is never used, because overrides[${first}] matches first; move it above that one`,
      );
  }
};

function faultOf({ source }: KeyPart, value: string): string | undefined {
  if (value !== value.trim())
    return "has a space at the start or end of a value, so it matches no request; remove the space";
  if (value.includes("*")) return "has a *, which is not a wildcard here; list the values, or use a class";
  if (source === "$path" && !(value.startsWith("/") && value === value.toLowerCase() && !/.\/$/.test(value)))
    return "matches no $path; write it in lower case, with a leading slash and no trailing slash";
  if (source === "$country" && value.length !== 2) return "matches no $country; write two letters, as in DE";
  if (source === "$host" && /\/|:\d+$/.test(value))
    return "matches no $host; write it with no scheme or port";
  if (source === "$bearer" && /^bearer /i.test(value)) return "matches no $bearer; write the token alone";
  return undefined;
}

/** The values of `$ip` are left for the caller to compare, because they may be ranges. */
function covers(earlier: Matcher, later: Matcher, ipPosition: number): boolean {
  for (const [position, accepted] of earlier.accepts) {
    const wanted = later.accepts.get(position);
    if (!wanted) return false;
    if (position === ipPosition) continue;
    // A list of values also stands for all of them at once, which is not what it was written for.
    for (const spelling of wanted) if (!accepted.has(spelling) && !spelling.includes(",")) return false;
  }
  return true;
}

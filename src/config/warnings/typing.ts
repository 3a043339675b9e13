/** Slips of the hand that YAML reads as something else. */
import type { Path } from "../problems.ts";
import { configSchema } from "../schema.ts";
import type { WarningCheck } from "./check.ts";

const PAIRS = ["[]", "{}", "“”", "‘’"];

export const blankField: WarningCheck = ({ blanks }, warn) => {
  for (const path of blanks) warn(path, "has no value, so it counts as left out; give one, or remove it");
};

export const strayPunctuation: WarningCheck = ({ given }, warn) => {
  for (const [path, text] of textsIn(given, [])) {
    const isUnpaired = PAIRS.some(([open = "", close = ""]) => text.includes(open) !== text.includes(close));
    const hasLoneQuote = /^[^"']*["']$/.test(text);
    if (isUnpaired || hasLoneQuote || /^[,“‘]|,$/.test(text))
      warn(path, "has a stray comma, bracket or quote, which is read as part of the text; remove it");
  }
};

export const unexpandedVariable: WarningCheck = ({ given }, warn) => {
  for (const [path, text] of textsIn(given, [])) {
    // Only a header's value has placeholders, and an unknown one there is an error.
    if (text.includes("${") && path.at(-2) !== "upstream_headers")
      warn(path, "is read literally, because Weir does not expand variables here; write the value itself");
  }
};

export const schemeWithoutSpace: WarningCheck = ({ given }, warn) => {
  for (const [path, text] of textsIn(given, []))
    if (path.at(-2) === "upstream_headers" && /^(?:bearer|basic)(?:,|\$\{)/i.test(text))
      warn(path, "needs one space, and nothing else, between the scheme and the credential");
};

export const settingAsProcessor: WarningCheck = ({ processors }, warn) => {
  for (const name of processors.filter((each) => Object.hasOwn(configSchema.shape, each)))
    warn(
      ["processors", name],
      "is read as a separate processor, and ignored; indent it under the rate limiter",
    );
};

/** Every name and every text value. */
function* textsIn(value: unknown, path: Path): Generator<[Path, string]> {
  if (typeof value === "string") yield [path, value];
  if (typeof value !== "object" || value === null) return;
  for (const [index, [name, item]] of Object.entries(value).entries()) {
    const here = [...path, Array.isArray(value) ? index : name];
    yield [here, name];
    yield* textsIn(item, here);
  }
}

/** Finds a field of a JSON body, by names in any letter case. */
import { foldCase } from "../config/body-value.ts";
import { JsonScanner } from "../llm/json-scanner.ts";
import { InputError } from "./unique-key.ts";

/** Throws an InputError for anything but one JSON object. A lenient server might find fields in it. */
export function parseObject(text: string): object {
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    throw new InputError("The body is not valid JSON in UTF-8");
  }
  if (Array.isArray(parsed)) throw new InputError("The body must be one JSON object, not an array");
  if (typeof parsed !== "object" || parsed === null) throw new InputError("The body must be a JSON object");
  return parsed;
}

/** The value at `path` in `object`, which was parsed from `text`. A number or a boolean is given as text. */
export function jsonValues(object: object, text: string, path: string): unknown[] {
  const steps = path.split(".");
  const literal = scanFor(steps, text);
  let found: unknown = object;
  for (const step of steps) {
    if (Array.isArray(found)) return [found];
    if (typeof found !== "object" || found === null) return [];
    const name = Object.keys(found).find((each) => foldCase(each) === step);
    found = name === undefined ? undefined : Reflect.get(found, name);
  }
  if (found === undefined || found === null) return [];
  if (typeof found === "object") return [found];
  // A double cannot tell neighbouring 64-bit ids apart.
  const isLongInteger = typeof found === "number" && !Number.isSafeInteger(found) && /^-?\d+$/.test(literal);
  return [isLongInteger ? literal : String(found)];
}

/**
 * Looks for what JSON.parse hides. Throws an InputError if the field, or an object that leads to it, is named twice.
 * Returns the field's digits as written, if it is a number.
 */
function scanFor(steps: readonly string[], text: string): string {
  const namedDepths = new Set<number>();
  /** How many steps the latest key's path begins with. */
  let matched = 0;
  let literal = "";
  const scanner = new JsonScanner({
    key({ length: depth }, token) {
      matched = Math.min(matched, depth - 1);
      if (matched < depth - 1 || foldCase(token.text()) !== steps[matched]) return;
      if (namedDepths.has(depth)) throw new InputError(`$body.${steps.join(".")} is sent more than once`);
      namedDepths.add(depth);
      matched = depth;
    },
    literal(path, token) {
      if (matched === steps.length && path.length === matched) literal = token.text();
    },
    fault() {
      throw new InputError("The body is nested too deeply");
    },
    close() {},
    string() {},
  });
  scanner.scan(new TextEncoder().encode(text));
  return literal;
}

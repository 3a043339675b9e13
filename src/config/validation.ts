import { closest, distance } from "fastest-levenshtein";
import * as z from "zod";
import type { Path, Problem } from "./problems.ts";
import { quote } from "./problems.ts";

/** An object that refuses unknown fields, and can say which field was probably meant. */
export function fields<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  // The message carries the known names to `problemsOf`, which words one problem per unknown field.
  return z.strictObject(shape, {
    error: (issue) => (issue.code === "unrecognized_keys" ? Object.keys(shape).join(" ") : undefined),
  });
}

export function didYouMean(word: string, known: Iterable<string>): string {
  const candidates = [...known];
  const typed = word.slice(0, 64).toLowerCase();
  const best = candidates.length > 0 ? closest(typed, candidates) : undefined;
  if (best === undefined) return "";
  return distance(typed, best.toLowerCase()) <= Math.max(2, best.length / 3)
    ? `; did you mean ${quote(best)}?`
    : "";
}

const KINDS: Partial<Record<string, string>> = {
  string: "text",
  number: "a number",
  int: "an integer",
  boolean: "true or false",
  array: "a list",
  object: "a mapping of fields",
  record: "a mapping",
};

const plainWords: z.core.$ZodErrorMap = (issue) => {
  switch (issue.code) {
    case "invalid_type":
      return issue.input === undefined ? "is required" : `must be ${KINDS[issue.expected] ?? issue.expected}`;
    case "invalid_value": {
      const values = issue.values.map(String);
      if (typeof issue.input === "string" && values.includes(issue.input))
        return `must be ${issue.input}, without quotes`;
      const hint = typeof issue.input === "string" ? didYouMean(issue.input, values) : "";
      return `must be one of ${values.join(", ")}${hint}`;
    }
    case "too_small":
      return issue.origin === "number" ? `must be at least ${issue.minimum}` : "must not be empty";
    case "too_big":
      return `must ${issue.origin === "number" || issue.origin === "int" ? "be" : "have a length of"} at most ${issue.maximum}`;
    default:
      return undefined;
  }
};

type Validated<T> = { value: T; problems?: undefined } | { value?: undefined; problems: Problem[] };

export function validate<T>(schema: z.ZodType<T>, input: unknown): Validated<T> {
  const result = schema.safeParse(input, { error: plainWords });
  return result.success ? { value: result.data } : { problems: problemsOf(result.error.issues, []) };
}

function problemsOf(issues: readonly z.core.$ZodIssue[], prefix: Path): Problem[] {
  return issues.flatMap((issue): Problem[] => {
    const path = [...prefix, ...issue.path];
    if (issue.code === "unrecognized_keys") {
      const known = issue.message.split(" ");
      return issue.keys.map((key) => ({
        path: [...path, key],
        message: `unknown field${didYouMean(key, known)}`,
      }));
    }
    if (issue.code === "invalid_key") return problemsOf(issue.issues, path);
    // A union that is told apart by one field has no alternatives to speak of when that field is wrong.
    if (issue.code !== "invalid_union" || issue.errors.length === 0)
      return [{ path, message: issue.message }];
    // Speak of the alternative that the input was meant to be: the one whose type it has.
    const meant = issue.errors.find(([first]) => first?.code !== "invalid_type" || first.path.length > 0);
    return problemsOf(meant ?? issue.errors[0] ?? [], path);
  });
}

/**
 * Entries with no value. YAML makes one of many a slip: `{ rate: 6,000 }` holds an entry named `000`, and
 * `{ path:/status }` one named `path:/status`. So none is dropped before the schema has said what it is.
 */
import * as z from "zod";
import { isMapping } from "./document.ts";
import type { Path, Report } from "./problems.ts";
import { configSchema } from "./schema.ts";
import { didYouMean } from "./validation.ts";

type Schema = z.core.$ZodType;

/** Each narrows a route, which without it would take requests that it was not meant for. */
const CONDITIONS: Partial<Record<string, string>> = { path: "path", host: "host", methods: "method" };
/** Headings of a policy, which may well have nothing under them yet. */
const SECTIONS = ["limits", "classes", "overrides", "policies", "routes", "upstream_headers"];

/** Removes every such entry, in place, and reports the slips. Returns the paths of those that may be slips. */
export function settleBlanks(data: Record<string, unknown>, report: Report): Path[] {
  const doubtful: Path[] = [];
  const visit = (value: unknown, declared: Schema | undefined, path: Path): void => {
    if (typeof value !== "object") return;
    const schema = declared && formOf(declared, value);
    if (schema instanceof z.ZodArray && Array.isArray(value))
      for (const [index, item] of value.entries()) visit(item, schema.element, [...path, index]);
    if (!isMapping(value) || !(schema instanceof z.ZodObject || schema instanceof z.ZodRecord)) return;

    const known = schema instanceof z.ZodObject ? Object.keys(schema.shape) : undefined;
    const hasNumber = Object.values(value).some((item) => typeof item === "string" && /^\d+$/.test(item));
    for (const [name, item] of Object.entries(value)) {
      if (item !== null) {
        visit(item, schema instanceof z.ZodObject ? schema.shape[name] : schema.valueType, [...path, name]);
        continue;
      }
      delete value[name];
      const section = known ? undefined : path.at(-1);
      const slip = slipIn(name, section, hasNumber) ?? (known && faultOfField(name, known));
      // What follows a header's colon may be a secret.
      if (slip) report(section === "upstream_headers" ? path : [...path, name], slip);
      else if (section === "classes") value[name] = {};
      else if (!(known?.includes("classes") && SECTIONS.includes(name))) doubtful.push([...path, name]);
    }
  };
  visit(data, configSchema, []);
  return doubtful;
}

/** `section` is the field that holds the entry, if that is a mapping whose names people choose. */
function slipIn(name: string, section: PropertyKey | undefined, hasNumber: boolean): string | undefined {
  if (hasNumber && /^\d+[a-z]*$/.test(name))
    return "looks like part of a number with a comma in it; write the number as in 6000, 6_000 or 1.5";
  // A whole key has colons of its own.
  if (name.includes(":") && section !== "overrides") return "needs a space after the colon";
  if (section !== "matches") return undefined;
  return "has no value, so the override would match every key; give one, or several as [a, b]";
}

function faultOfField(name: string, known: readonly string[]): string | undefined {
  if (!known.includes(name)) {
    // A name in capitals is likelier a method, as in `{ methods: GET, POST }`, than a field.
    const meant = /[a-z]/.test(name) && didYouMean(name, known);
    const hint = meant || "; if it belongs to the field before, write a list as [a, b]";
    return `unknown field, with no value${hint}`;
  }
  const condition = CONDITIONS[name];
  return (
    condition && `has no value, so the route would match every ${condition}; give one, or remove the field`
  );
}

/** Looks through `optional`, and picks from a union the form that the value has. */
function formOf(schema: Schema, value: unknown): Schema | undefined {
  if (schema instanceof z.ZodOptional) return formOf(schema.unwrap(), value);
  if (!(schema instanceof z.ZodUnion)) return schema;
  return schema.options.find((option) => option instanceof (Array.isArray(value) ? z.ZodArray : z.ZodRecord));
}

/** Reads the parts of a Wrangler file that say which bindings a Worker has. */
import { extname } from "node:path";
import { type ParseError, parse as parseJsonc, printParseErrorCode } from "jsonc-parser";
import { parse as parseToml, TomlError } from "smol-toml";
import * as z from "zod";
import { encodingOf } from "../config/document.ts";
import { describe, printable } from "../config/problems.ts";
import { Failure } from "./failure.ts";
import { readAll } from "./files.ts";

const MAX_BYTES = 4 * 1024 * 1024;

const names = z.array(z.string()).default([]);
const moves = z.array(z.object({ from: z.string(), to: z.string() })).default([]);
const bindings = z.array(z.object({ binding: z.string() })).default([]);
const objectBinding = z.object({
  name: z.string(),
  class_name: z.string(),
  script_name: z.string().optional(),
});
const migration = z.object({
  new_sqlite_classes: names,
  deleted_classes: names,
  renamed_classes: moves,
  transferred_classes: moves,
});

const section = z.object({
  durable_objects: z.object({ bindings: z.array(objectBinding).default([]) }).optional(),
  kv_namespaces: bindings,
  services: bindings,
  vars: z.object({ WEIR_CONFIG: z.union([z.string(), z.looseObject({})]).optional() }).optional(),
  exports: z.record(z.string(), z.object({ storage: z.string().optional() })).optional(),
  migrations: z.array(migration).optional(),
});
const file = section.extend({ env: z.record(z.string(), section).default({}) });

/** The top level of the file, or one environment under `env`. */
export type Section = z.output<typeof section>;

/** Throws a Failure that says where the file is malformed. It never quotes the file, whose vars may be private. */
export async function readWranglerFile(path: string): Promise<z.output<typeof file>> {
  const parse = PARSERS[extname(path).toLowerCase()];
  if (!parse)
    throw new Failure(`${path} is not a Wrangler file. Its name must end in .toml, .json or .jsonc.`);
  const bytes = await readAll(path, MAX_BYTES);
  const fail = (fault: string): never => {
    throw new Failure(`${path} cannot be read: ${printable(fault)}.`);
  };
  const { data, error } = file.safeParse(parse(new TextDecoder(encodingOf(bytes)).decode(bytes), fail));
  return data ?? fail(error.issues.slice(0, 3).map(describe).join("; "));
}

type Parser = (text: string, fail: (fault: string) => never) => unknown;

const fromToml: Parser = (text, fail) => {
  try {
    return parseToml(text, { integersAsBigInt: false });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    return fail(`line ${error.line}: ${error.message.split("\n")[0]}`);
  }
};

/** Wrangler allows comments and trailing commas in a .json file too. */
const fromJson: Parser = (text, fail) => {
  const errors: ParseError[] = [];
  const data: unknown = parseJsonc(text, errors, { allowTrailingComma: true });
  const [first] = errors;
  if (!first) return data;
  const line = text.slice(0, first.offset).split("\n").length;
  return fail(`line ${line} is not valid JSON (${printParseErrorCode(first.error)})`);
};

const PARSERS: Partial<Record<string, Parser>> = { ".toml": fromToml, ".json": fromJson, ".jsonc": fromJson };

import { settleBlanks } from "./blanks.ts";
import { buildConfig } from "./build.ts";
import { unwrapCollector } from "./collector.ts";
import { type ConfigSource, type Document, isMapping, readDocument } from "./document.ts";
import type { Config } from "./model.ts";
import { ConfigError, type Path, type Problem, type Report } from "./problems.ts";
import { type ConfigFields, configSchema } from "./schema.ts";
import { validate } from "./validation.ts";

/** Checks that need more than the text, such as whether a secret is set. */
type Audit = (config: Config, report: Report) => void;

/** A valid config, with what is known of how it was written. */
export interface ExaminedConfig {
  readonly config: Config;
  readonly given: ConfigFields;
  /** The same fields as the text gave them, before any value was converted. */
  readonly written: unknown;
  /** Fields that had no value, and count as left out. */
  readonly blanks: readonly Path[];
  /** The processors of a pasted collector config. */
  readonly processors: readonly string[];
  /** Gives problems their lines and whole paths, in the order of the file. */
  place(problems: readonly Problem[]): Problem[];
}

/** Reads a config, or throws a ConfigError that lists every problem with its path and line. */
export function loadConfig(source: ConfigSource, sourceName = "The config", audit?: Audit): Config {
  return examineConfig(source, sourceName, audit).config;
}

/** As `loadConfig`, for a caller that goes on to look for warnings. */
export function examineConfig(source: ConfigSource, sourceName: string, audit?: Audit): ExaminedConfig {
  const { data, locate } = readDocument(source, sourceName);
  if (!isMapping(data)) {
    const hint = typeof data === "string" && /:\S/.test(data) ? ", each with a space after its colon" : "";
    throw new ConfigError(sourceName, [{ path: [], message: `must be a mapping of fields${hint}`, line: 1 }]);
  }

  const problems: Problem[] = [];
  const report: Report = (path, message) => problems.push({ path, message });
  const { prefix, processors } = unwrapCollector(data, report);
  const place: ExaminedConfig["place"] = (found) =>
    found.map((problem) => placed(problem, prefix, locate)).sort((a, b) => (a.line ?? 0) - (b.line ?? 0));
  // Top-level x- fields are free, as a place to define anchors.
  for (const key of Object.keys(data)) if (key.startsWith("x-")) delete data[key];
  const blanks = settleBlanks(data, report);

  const { value, problems: malformed = [] } = validate(configSchema, data);
  const given = value ?? salvage(data, malformed);
  const config = given && buildConfig(given, data, report);
  if (config) audit?.(config, report);
  if (config && malformed.length + problems.length === 0)
    return { config, given, written: data, blanks, processors, place };

  // A field that had to be dropped is not also reported as missing.
  const dropped = new Set(malformed.map(({ path }) => path.join("\0")));
  throw new ConfigError(
    sourceName,
    place([...malformed, ...problems.filter(({ path }) => !dropped.has(path.join("\0")))]),
  );
}

/** A field may have been written at the top level, or at `prefix` in a collector's wrapping. */
function placed({ path, message }: Problem, prefix: Path, locate: Document["locate"]): Problem {
  const wrapped = [...prefix, ...path];
  const isWrapped = prefix.length > 0 && (locate(wrapped).depth > prefix.length || locate(path).depth === 0);
  const whole = isWrapped ? wrapped : path;
  return { path: whole, message, line: locate(whole).line };
}

/** Drops the malformed fields, so that one run can also report what is wrong among the others. */
function salvage(
  data: Record<string, unknown>,
  malformed: readonly Problem[],
  attempts = 3,
): ConfigFields | undefined {
  for (const { path } of malformed) drop(data, path);
  const { value, problems } = validate(configSchema, data);
  return value ?? (attempts > 1 ? salvage(data, problems, attempts - 1) : undefined);
}

function drop(data: Record<string, unknown>, path: Path): void {
  if (path.length === 0) return;
  const parent = path.slice(0, -1).reduce<unknown>((node, step) => Object(node)[step], data);
  const key = String(path.at(-1));
  if (isMapping(parent) && key === "rate") parent.rate = 1;
  else if (isMapping(parent) && Object.hasOwn(parent, key)) delete parent[key];
  else if (parent !== undefined) drop(data, path.slice(0, -1));
}

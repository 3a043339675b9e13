/** Compares what a config needs with the bindings in a Wrangler file. */
import { type ExaminedConfig, examineConfig } from "../config/load.ts";
import { type BindingNeed, bindingNeeds, bindingText } from "../config/needs.ts";
import { ConfigError, listed, type Problem, printable, quote } from "../config/problems.ts";
import { Failure } from "./failure.ts";
import { readWranglerFile, type Section } from "./wrangler-file.ts";

const FIELDS = { durable_object: "durable_objects.bindings", kv: "kv_namespaces", service: "services" };

/**
 * Throws a ConfigError if the top level or an environment lacks a binding. Otherwise gives a line for each of them.
 * Where WEIR_CONFIG is a var, the Worker runs that config, so it is compared in place of `reading`.
 */
export async function requireBindings(
  reading: ExaminedConfig,
  configPath: string,
  path: string,
): Promise<string[]> {
  return (await sectionsOf(path)).map(([place, section]) => {
    const inVar = section.vars?.WEIR_CONFIG;
    const source = inVar ? `WEIR_CONFIG in ${place}` : configPath;
    const { config, place: withLines } = inVar ? examineConfig(inVar, source) : reading;
    const problems = bindingNeeds(config).flatMap((need): Problem[] => {
      const message = faultOf(need, section, place);
      return message ? [{ path: need.path, message }] : [];
    });
    const [general, ofFields] = [problems.filter(isGeneral), problems.filter((each) => !isGeneral(each))];
    const needed = `the bindings that ${inVar ? "its WEIR_CONFIG" : configPath} needs`;
    if (problems.length === 0) return `${place} has ${needed}.`;
    const error = new ConfigError(source, [...general, ...withLines(ofFields)]);
    // The config is valid by itself, so the heading names the Wrangler file.
    error.message = [`${place} does not have ${needed}:`, ...listed(error.problems)].join("\n");
    throw error;
  });
}

/** A problem that belongs to no field has no line in the config. */
function isGeneral({ path }: Problem): boolean {
  return path.length === 0;
}

/** The sections that can be deployed, each with its name for a message. CLOUDFLARE_ENV chooses one, as for Wrangler. */
async function sectionsOf(path: string): Promise<[place: string, Section][]> {
  const { env, ...top } = await readWranglerFile(path);
  const chosen = process.env.CLOUDFLARE_ENV;
  const all = Object.entries(env);
  const environments = all
    .filter(([name]) => !chosen || name === chosen)
    // An environment inherits its classes from the top level, and none of its bindings or vars.
    .map(([name, own]): [string, Section] => [
      `env.${printable(name)} of ${path}`,
      { exports: top.exports, migrations: top.migrations, ...own },
    ]);
  if (all.length === 0) return [[path, top]];
  if (environments.length === 0)
    throw new Failure(`CLOUDFLARE_ENV is ${quote(chosen ?? "")}, but ${path} has no such environment.`);
  // A top level with no Durable Object only holds what the environments share.
  return chosen || !top.durable_objects?.bindings.length ? environments : [[path, top], ...environments];
}

function faultOf(need: BindingNeed, section: Section, place: string): string | undefined {
  const missing = `needs ${bindingText(need)}; add it to ${FIELDS[need.kind]} in ${place}`;
  if (need.kind !== "durable_object") {
    const bindings = need.kind === "kv" ? section.kv_namespaces : section.services;
    return bindings.some(({ binding }) => binding === need.name) ? undefined : missing;
  }
  const bound = section.durable_objects?.bindings.find(({ name }) => name === need.name);
  if (!bound) return `Weir ${missing}, with the class_name Bucket`;
  // Another Worker's class is declared in that Worker's file.
  if (bound.script_name) return undefined;
  const declared = sqliteClasses(section);
  if (declared.has(bound.class_name)) return undefined;
  const subject = `the class ${quote(bound.class_name)} of ${need.name}`;
  const cure = 'give it storage "sqlite" under exports, or list it in new_sqlite_classes under migrations';
  if (declared.size === 0 || section.exports?.[bound.class_name])
    return `${subject} needs SQLite storage; in ${place}, ${cure}`;
  const names = [...declared].map((name) => quote(name)).join(", ");
  return `${subject} is not declared; check its class_name, since ${place} declares only ${names} with SQLite storage. If the name is right, ${cure}`;
}

/** A class that was transferred from another Worker keeps a storage that this file does not show, so it counts. */
function sqliteClasses({ exports = {}, migrations = [] }: Section): Set<string> {
  const classes = new Set<string>();
  for (const migration of migrations) {
    for (const name of migration.deleted_classes) classes.delete(name);
    for (const { from, to } of migration.renamed_classes) if (classes.delete(from)) classes.add(to);
    for (const { to } of migration.transferred_classes) classes.add(to);
    for (const name of migration.new_sqlite_classes) classes.add(name);
  }
  for (const [name, { storage }] of Object.entries(exports)) {
    if (storage === "sqlite") classes.add(name);
    else classes.delete(name);
  }
  return classes;
}

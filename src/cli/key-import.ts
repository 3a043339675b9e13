/** `weir key import`: sends the rows of a CSV file of API keys to Weir, and reports what it left alone. */
import type { ConfigView } from "../answers.ts";
import type { AdminClient } from "../client/admin.ts";
import type { WeirError } from "../client/errors.ts";
import { ConfigError, type Problem } from "../config/problems.ts";
import { hasExpired } from "../keys/authenticate.ts";
import { type DeadRow, type KeyRow, readApiKeyFile } from "./api-key-file.ts";
import { Failure } from "./failure.ts";
import { unusedNote } from "./keys.ts";
import { type Output, plural } from "./output.ts";
import { connect, type RemoteOptions } from "./remote.ts";
import { writeAll } from "./write-all.ts";

const PARALLEL_READS = 8;
const MAX_NAMED_CUSTOMERS = 5;

/** What an import did not write. */
interface LeftAlone {
  /** The lines of revoked API keys. */
  readonly revoked: Set<number>;
  /** The lines of API keys that had been updated. */
  readonly updated: Set<number>;
  /** The class that each customer kept. */
  readonly classes: Map<string, string>;
}

/** Nothing is written unless every row is valid. Writing is safe to repeat, and brings back no revoked API key. */
export async function importKeys(
  path: string,
  options: RemoteOptions & { dryRun?: boolean },
): Promise<Output> {
  const admin = connect(options);
  const config = await admin.config();
  const { rows, dead, ignored } = await readApiKeyFile(path, config.policies);
  const planned = withEachClassOnce(rows, config);
  await requireNoneWorks(admin, path, dead);
  const { revoked, updated, classes } = await writeKeys(admin, options.dryRun ? [] : planned, rows, config);
  const imported = rows.length - revoked.size - updated.size;
  const notes = [
    rows.length + dead.length === 0 && "Note: the file has a header, but no rows.",
    dead.length > 0 && `Left out ${plural(dead.length, "API key")} that the file marks as not in use.`,
    revoked.size > 0 && `Left out ${plural(revoked.size, "API key")} that had been revoked.`,
    updated.size > 0 && `Left ${plural(updated.size, "API key")} as set by weir key update.`,
    classes.size > 0 && keptClassesNote(classes),
    ignored.length > 0 &&
      `Note: these columns were ignored: ${ignored.join(", ")}. To import a tag, name its column tag.NAME.`,
    !config.apiKeys.imported &&
      "Note: API keys that Weir did not issue work once the config has api_keys.imported: true.",
  ];
  return {
    data: {
      rows: rows.length + dead.length,
      imported: options.dryRun ? 0 : imported,
      revoked: revoked.size,
      notInUse: dead.length || undefined,
      keptUpdates: updated.size || undefined,
      keptClasses: classes.size || undefined,
    },
    lines: [
      `${options.dryRun ? "Would import" : "Imported"} ${plural(imported, "API key")}.`,
      ...notes.filter((note) => note !== false),
      ...unusedNote(config),
    ],
  };
}

/** Leaving out a dead row would not stop an API key that Weir already has. Revoking is final, so the user decides. */
async function requireNoneWorks(admin: AdminClient, path: string, dead: readonly DeadRow[]): Promise<void> {
  const problems: Problem[] = [];
  for (let start = 0; start < dead.length; start += PARALLEL_READS) {
    const batch = dead.slice(start, start + PARALLEL_READS);
    const found = await Promise.all(batch.map(({ id }) => (id ? admin.findKey({ id }) : undefined)));
    for (const [at, { line, id }] of batch.entries()) {
      const key = found[at]?.key;
      if (!key || hasExpired(key.expires, Date.now())) continue;
      const message = `is marked as not in use, but works in Weir; delete the row, or run: weir key revoke ${id}`;
      problems.push({ path: [], line, message });
    }
  }
  if (problems.length > 0) throw new ConfigError(path, problems);
}

async function writeKeys(
  admin: AdminClient,
  planned: readonly KeyRow[],
  rows: readonly KeyRow[],
  config: ConfigView,
): Promise<LeftAlone> {
  const left: LeftAlone = { revoked: new Set(), updated: new Set(), classes: new Map() };
  const write = async ({ key, line }: KeyRow): Promise<void> => {
    try {
      const { keptClass, keptUpdate } = await admin.importKey(key);
      if (keptClass) left.classes.set(key.customer, keptClass);
      if (keptUpdate) left.updated.add(line);
    } catch (error) {
      if ((error as WeirError).code !== "revoked") throw error;
      left.revoked.add(line);
    }
  };
  if (planned.length > 0) await writeAll(planned, write);
  // A class that was to go with a revoked API key goes with another of its customer's.
  const unclassed = new Set(
    planned.flatMap(({ key, line }) => (key.class && left.revoked.has(line) ? key.customer : [])),
  );
  const heirs = rows.filter(
    ({ key, line }) => key.class && unclassed.has(key.customer) && !left.revoked.has(line),
  );
  if (heirs.length > 0) await writeAll(withEachClassOnce(heirs, config), write);
  return left;
}

function keptClassesNote(classes: ReadonlyMap<string, string>): string {
  const named = [...classes].slice(0, MAX_NAMED_CUSTOMERS).map(([customer, name]) => `${customer} (${name})`);
  const more = classes.size > named.length ? ", and others" : "";
  return `Kept the class that was already assigned to ${plural(classes.size, "customer")}: ${named.join(", ")}${more}. To change a class, use weir class set.`;
}

/** A class is its customer's, and KV takes one write a second to it. Under `$api_key.id` it is each key's own. */
function withEachClassOnce(rows: readonly KeyRow[], { policies }: ConfigView): readonly KeyRow[] {
  if (
    policies.some(({ classes, metadataKeys }) => classes.length > 0 && metadataKeys.includes("$api_key.id"))
  )
    return rows;
  const first = new Map<string, KeyRow>();
  return rows.map((row) => {
    if (!row.key.class) return row;
    const earlier = first.get(row.key.customer);
    if (earlier && earlier.key.class !== row.key.class)
      throw new Failure(`Line ${row.line} gives the customer of line ${earlier.line} another class.`);
    if (earlier) return { ...row, key: { ...row.key, class: undefined } };
    first.set(row.key.customer, row);
    return row;
  });
}

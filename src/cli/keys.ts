/** `weir key`: the API keys of a running Weir. */
import { text } from "node:stream/consumers";
import type { ApiKey, ConfigView } from "../answers.ts";
import type { AdminClient } from "../client/admin.ts";
import type { WeirError } from "../client/errors.ts";
import { spreadText } from "../client/words.ts";
import { durationMs } from "../config/duration.ts";
import { hasExpired } from "../keys/authenticate.ts";
import { KEY_ID } from "../keys/id.ts";
import { type KeyRow, readApiKeyFile } from "./api-key-file.ts";
import { EXIT, Failure } from "./failure.ts";
import { columns, type Output, plural } from "./output.ts";
import { allPages, connect, type RemoteOptions } from "./remote.ts";
import { writeAll } from "./write-all.ts";

const LARGEST_PAGE = 1000;

interface CreateOptions extends RemoteOptions {
  readonly name?: string;
  readonly tag: readonly (readonly [string, string])[];
  readonly expires?: string;
  readonly class?: string;
}

export async function createKey(given: string | undefined, options: CreateOptions): Promise<Output> {
  const customer = given ?? options.customer;
  if (customer === undefined || (given !== undefined && options.customer !== undefined))
    throw new Failure("Give one customer.", EXIT.usage);
  const admin = connect(options);
  // Asked first, so that nothing can fail between issuing the secret and showing it.
  const config = await admin.config();
  const key = await admin.createKey({
    customer,
    name: options.name,
    tags: Object.fromEntries(options.tag),
    expires: options.expires && timeOf(options.expires),
    class: options.class,
  });
  const rows = [
    ["Secret", key.secret],
    ["Id", key.id],
    ["Customer", key.customer],
    ["Name", key.name ?? ""],
    ["Tags", tagsText(key)],
    ["Class", key.class ?? ""],
    ["Expires", key.expires ?? ""],
  ];
  return {
    data: key,
    lines: [
      ...columns(rows.filter(([, value]) => value)),
      "The secret is shown only this once.",
      ...unusedNote(config),
    ],
  };
}

export async function listKeys(options: RemoteOptions): Promise<Output> {
  const admin = connect(options);
  const pages = await allPages((cursor) =>
    admin.keys({ customer: options.customer, cursor, limit: LARGEST_PAGE }),
  );
  const keys = pages.flatMap((page) => page.keys);
  keys.sort((a, b) => a.customer.localeCompare(b.customer) || a.created.localeCompare(b.created));
  const rows = keys.map((key) => [
    key.id,
    key.customer,
    key.name ?? "",
    tagsText(key),
    key.created,
    `${key.expires ?? ""}${hasExpired(key.expires, Date.now()) ? " (expired)" : ""}`,
  ]);
  const titles = ["Id", "Customer", "Name", "Tags", "Created", "Expires"];
  return { data: { keys }, lines: keys.length > 0 ? columns([titles, ...rows]) : ["No API key is listed."] };
}

/** `given` is an id or a secret. `-` reads it from standard input, which keeps it out of the shell's history. */
export async function revokeKey(given: string, options: RemoteOptions): Promise<Output> {
  const admin = connect(options);
  const written = (given === "-" ? await text(process.stdin) : given).trim();
  const data = await admin.revokeKey(KEY_ID.test(written) ? { id: written } : { secret: written });
  if (!data.revoked) throw new Failure("Weir knows no such API key, or it was already revoked.");
  return {
    data,
    lines: [
      `The API key is revoked. ${spreadText(data)}`,
      "To stop its customer everywhere at once, use weir block.",
    ],
  };
}

/** Nothing is written unless every row is sound. Writing is safe to repeat, and brings back no revoked key. */
export async function importKeys(
  path: string,
  options: RemoteOptions & { dryRun?: boolean },
): Promise<Output> {
  const admin = connect(options);
  const config = await admin.config();
  const { rows, ignored } = await readApiKeyFile(path, config.policies);
  const planned = withEachClassOnce(rows, config);
  const revoked = options.dryRun ? 0 : await writeKeys(admin, planned, rows, config);
  const imported = rows.length - revoked;
  const notes = [
    revoked > 0 && `Left out ${plural(revoked, "API key")} that had been revoked.`,
    ignored.length > 0 &&
      `Note: these columns were ignored: ${ignored.join(", ")}. To import a tag, name its column tag.NAME.`,
    !config.apiKeys.imported &&
      "Note: API keys that Weir did not issue work once the config has api_keys.imported: true.",
  ];
  return {
    data: { rows: rows.length, imported: options.dryRun ? 0 : imported, revoked },
    lines: [
      `${options.dryRun ? "Would import" : "Imported"} ${plural(imported, "API key")}.`,
      ...notes.filter((note) => note !== false),
      ...unusedNote(config),
    ],
  };
}

/** Writes `planned`, and gives how many of them were left out as revoked. */
async function writeKeys(
  admin: AdminClient,
  planned: readonly KeyRow[],
  rows: readonly KeyRow[],
  config: ConfigView,
): Promise<number> {
  const revoked = new Set<number>();
  const write = ({ key, line }: KeyRow): Promise<unknown> =>
    admin.importKey(key).catch((error: WeirError) => {
      if (error.code !== "revoked") throw error;
      revoked.add(line);
    });
  await writeAll(planned, write);
  // A class that was to go with a revoked key goes with another of its customer's.
  const unclassed = new Set(
    planned.flatMap(({ key, line }) => (key.class && revoked.has(line) ? key.customer : [])),
  );
  const heirs = rows.filter(
    ({ key, line }) => key.class && unclassed.has(key.customer) && !revoked.has(line),
  );
  if (heirs.length > 0) await writeAll(withEachClassOnce(heirs, config), write);
  return revoked.size;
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

/** A duration counts from now. Anything else is for Weir to read as a time. */
export function timeOf(written: string): string {
  const time = new Date(Date.now() + (durationMs(written) ?? Number.NaN));
  return Number.isNaN(time.getTime()) ? written : time.toISOString();
}

function tagsText({ tags }: ApiKey): string {
  return Object.entries(tags)
    .map(([name, value]) => `${name}=${value}`)
    .join(" ");
}

function unusedNote({ policies }: ConfigView): string[] {
  return policies.some(({ usesApiKey }) => usesApiKey)
    ? []
    : ["Note: no policy asks for an API key yet. To require one, set metadata_keys: [$api_key.customer]."];
}

/** Reads existing API keys from a sheet. Any cell may hold a secret, so no error repeats one. */
import type { PolicyView } from "../answers.ts";
import type { NewKey } from "../client/admin.ts";
import { sha256Of } from "../config/key-part.ts";
import { describe } from "../config/problems.ts";
import { didYouMean, validate } from "../config/validation.ts";
import { isKeyedByHolder, newKeySchema } from "../keys/fields.ts";
import { idOf } from "../keys/id.ts";
import { hintOf, MAX_SECRET_LENGTH } from "../keys/secret.ts";
import { InputError } from "../policy/unique-key.ts";
import { CsvFile, isNull, nameAmong, requireValid } from "./csv-file.ts";
import { isDeadRow, lettersOf, statusColumn } from "./key-status.ts";
import { isPlaceholder, isPlaceholderDigest } from "./placeholders.ts";

const SECRET_COLUMNS = ["secret", "key", "api_key"];
const EXPIRY_COLUMN = /^(?:(?:expires?|expiry|expiration)(?:at|on|date|time)?|validuntil|notafter)$/;
const DIGEST = /^[0-9a-f]{64}$/;
const TAG_COLUMN = /^(?:tags?|\$api_key)[.:](.+)$/i;
/** A time with its zone as databases export it, such as `2030-01-31 12:00:00+00`. */
const EXPORTED_TIME = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d(?:\.\d+)?) ?(?:Z|UTC|([+-]\d\d):?(\d\d)?)$/;

export interface KeyRow {
  readonly line: number;
  readonly key: NewKey & { readonly sha256: string; readonly hint: string | undefined };
}

/** A row that a column such as `enabled` marks as not in use. */
export interface DeadRow {
  readonly line: number;
  /** The id that its API key would have, if the row has a secret or a digest. */
  readonly id: string | undefined;
}

interface ApiKeyFile {
  readonly rows: readonly KeyRow[];
  readonly dead: readonly DeadRow[];
  /** The titles of the columns that mean nothing here. */
  readonly ignored: readonly string[];
}

/** Every row, with its secret digested, or an error that lists each faulty one. */
export async function readApiKeyFile(path: string, policies: readonly PolicyView[]): Promise<ApiKeyFile> {
  const csv = await CsvFile.read(path, "customer", "customer,secret");
  const secretName = SECRET_COLUMNS.find((name) => csv.has(name)) ?? "secret";
  if (!csv.has(secretName) && !csv.has("sha256"))
    csv.fault("needs a column named secret, or one named sha256");
  const [expiryName = "expires", otherExpiry] = csv.header.cells.filter((title) =>
    EXPIRY_COLUMN.test(lettersOf(title)),
  );
  if (otherExpiry) csv.fault(`has two columns for the expiry, ${expiryName} and ${otherExpiry}; delete one`);
  const fieldAts = ["customer", secretName, "sha256", "name", expiryName, "class"].map((name) =>
    csv.column(name),
  );
  const tagAts = tagColumns(csv, policies).filter(([, at]) => !fieldAts.includes(at));
  const valueAts = [...fieldAts, ...tagAts.map(([, at]) => at)];
  const statuses = csv.header.cells.flatMap((title, at) =>
    valueAts.includes(at) ? [] : (statusColumn(title, at) ?? []),
  );

  const rows = new Map<string, KeyRow>();
  const dead: DeadRow[] = [];
  const deadLines = new Map<string, number>();
  csv.eachRow(({ line, cells }) => {
    const valueAt = (at: number): string | undefined =>
      isNull(cells[at] ?? "") ? undefined : cells[at] || undefined;
    const [customer = "", secret, digest, name, expires, written] = fieldAts.map(valueAt);
    if (isDeadRow(statuses, cells)) {
      const sha256 = secret && !isPlaceholder(secret) ? sha256Of(secret) : (digest?.toLowerCase() ?? "");
      requireSameStatus(rows.get(sha256)?.line);
      deadLines.set(sha256, line);
      dead.push({ line, id: DIGEST.test(sha256) ? idOf(customer, sha256) : undefined });
      return;
    }
    const [customerCell = "", secretCell, digestCell] = fieldAts.map((at) => cells[at] || undefined);
    requireValid(
      ["customer", "secret or sha256"],
      [customerCell, secret ?? digest ?? secretCell ?? digestCell ?? ""],
    );
    const tags = Object.fromEntries(
      tagAts.flatMap(([tag, at]) => (valueAt(at) ? [[tag, cells[at] as string]] : [])),
    );
    if (secret && [customer, name, ...Object.values(tags)].some((text) => text?.includes(secret)))
      throw new InputError("repeats its secret in another column, where it would be stored");
    const sha256 = digestOf(secret, digest?.toLowerCase());
    const key = {
      customer,
      sha256,
      hint: secret && hintOf(secret),
      name,
      expires: expires && inIso(expires),
      tags,
      class: written && classNamed(written, classesFor(tags, policies)),
    };
    const { problems } = validate(newKeySchema, key);
    if (problems) throw new InputError(problems.map(describe).join("; "));
    requireSameStatus(deadLines.get(sha256));
    const earlier = rows.get(sha256);
    if (earlier && JSON.stringify({ ...earlier.key, hint: key.hint }) !== JSON.stringify(key))
      throw new InputError(`repeats the API key of line ${earlier.line} with different details`);
    rows.set(sha256, earlier ?? { line, key });
  });
  const used = [...valueAts, ...statuses.map(({ at }) => at)];
  return {
    rows: [...rows.values()],
    dead,
    ignored: csv.header.cells.filter((title, at) => title && !used.includes(at)),
  };
}

/** Those named `tag.NAME`, and those named as a tag that the config counts by. */
function tagColumns(csv: CsvFile, policies: readonly PolicyView[]): [tag: string, at: number][] {
  const counted = policies.flatMap(({ metadataKeys }) =>
    metadataKeys.flatMap((name) => /^\$api_key\.(?!id$)(.+)/.exec(name)?.[1] ?? []),
  );
  return csv.header.cells.flatMap((title): [string, number][] => {
    const written = TAG_COLUMN.exec(title)?.[1];
    const tag = nameAmong(written ?? title, [...new Set(counted)]) ?? written;
    return tag ? [[tag, csv.column(title)]] : [];
  });
}

function requireSameStatus(otherLine: number | undefined): void {
  if (otherLine)
    throw new InputError(`repeats the API key of line ${otherLine}, and only one of them is in use`);
}

function digestOf(secret: string | undefined, digest: string | undefined): string {
  if (secret === undefined ? isPlaceholderDigest(digest ?? "") : isPlaceholder(secret))
    throw new InputError(
      "has a placeholder or a masked value as its secret; give the real secret, or delete the row",
    );
  if (secret === undefined) return digest ?? "";
  if (!/^[ -~]+$/.test(secret) || secret.length > MAX_SECRET_LENGTH)
    throw new InputError("has a secret that is not printable ASCII of at most 1,024 characters");
  if (digest && digest !== sha256Of(secret))
    throw new InputError("has a sha256 that is not that of its secret");
  return sha256Of(secret);
}

function inIso(written: string): string {
  const [, date, time, hours = "+00", minutes = "00"] = EXPORTED_TIME.exec(written) ?? [];
  return date ? `${date}T${time}${hours}:${minutes}` : written;
}

/** Those that an API key with these tags can be issued in. */
function classesFor(tags: Record<string, string>, policies: readonly PolicyView[]): string[] {
  return policies
    .filter(({ metadataKeys }) => isKeyedByHolder(metadataKeys, tags))
    .flatMap(({ classes }) => classes.map(({ name }) => name));
}

function classNamed(written: string, classes: readonly string[]): string {
  const found = nameAmong(written, [...new Set(classes)]);
  if (found) return found;
  throw new InputError(
    `has a class that is in no policy that counts by customer${didYouMean(written, classes)}`,
  );
}

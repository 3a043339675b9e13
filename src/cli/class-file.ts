/** Reads class assignments from a sheet. */

import { CUSTOMER_PART } from "../config/api-keys.ts";
import { exceedsBytes, joinKey, type KeyPart, MAX_KEY_BYTES, spellWritten } from "../config/key-part.ts";
import { quote } from "../config/problems.ts";
import { didYouMean } from "../config/validation.ts";
import { holdsSecret } from "../keys/secret.ts";
import { InputError, type Keying, keyAsWritten, keyToStore } from "../policy/unique-key.ts";
import { CsvFile, nameAmong, requireValid } from "./csv-file.ts";

/** What a sheet is checked against. */
interface Vocabulary {
  /** The policies whose keys it may hold, the likeliest first. */
  readonly meant: readonly [Keying, ...Keying[]];
  readonly policies: readonly Keying[];
  readonly classes: readonly string[];
  /** The `key` column is taken as it is. */
  readonly exact: boolean | undefined;
}

interface Assignment {
  readonly line: number;
  /** As traffic has it, so with no raw secret. */
  readonly key: string;
  readonly class: string;
}

/** Every row, or an error that lists each faulty one. The columns are `class`, and `key` or each metadata key. */
export async function readClassFile(path: string, vocabulary: Vocabulary): Promise<Assignment[]> {
  const csv = await CsvFile.read(path, "class", "key,class");
  const { meant, classes } = vocabulary;
  // The column of $api_key.customer may be called customer.
  const columnOf = (name: string): string => (name === CUSTOMER_PART && !csv.has(name) ? "customer" : name);
  const hasColumns = ({ keyParts }: Keying): boolean =>
    keyParts.length > 0 && keyParts.every(({ name }) => csv.has(columnOf(name)));
  const parts = csv.has("key") ? [] : (meant.find(hasColumns) ?? meant[0]).keyParts;
  const keyNames = parts.length === 0 ? ["key"] : parts.map(({ name }) => columnOf(name));
  const [classAt = 0, ...keyAts] = ["class", ...keyNames].map((name) => {
    if (!csv.has(name))
      csv.fault(`needs a column named ${name === "key" ? name : `${name}, or one named key`}`);
    return csv.column(name);
  });

  const assignments = new Map<string, Assignment>();
  csv.eachRow(({ line, cells }) => {
    const values = keyAts.map((at) => cells[at] ?? "");
    requireValid(keyNames, values);
    if (values.some((value) => /\p{Cc}/u.test(value)))
      throw new InputError("has a line break, a tab or another control character in its key; remove it");
    const key = parts.length === 0 ? wholeKey(values[0] ?? "", vocabulary) : keyFrom(parts, values);
    if (holdsSecret(key)) throw new InputError("holds the secret of an API key; name its customer");
    const name = classNamed(cells[classAt] ?? "", classes);
    const earlier = assignments.get(key);
    if (earlier && earlier.class !== name)
      throw new InputError(`gives the key of line ${earlier.line} another class`);
    assignments.set(key, { line, key, class: name });
  });
  return [...assignments.values()];
}

function classNamed(written: string, classes: readonly string[]): string {
  const found = nameAmong(written, classes);
  if (found) return found;
  throw new InputError(
    written ? `${quote(written)} is not a class${didYouMean(written, classes)}` : "has no class",
  );
}

function wholeKey(written: string, { meant, policies, exact }: Vocabulary): string {
  if (exceedsBytes(written, MAX_KEY_BYTES)) throw new InputError("has a key of more than 1,024 bytes");
  if (exact) return written;
  const [policy = meant[0]] = meant
    .filter((each) => keyAsWritten(each, written))
    .sort((a, b) => b.keyParts.length - a.keyParts.length);
  return keyToStore(policy, policies, written);
}

function keyFrom(parts: readonly KeyPart[], values: readonly string[]): string {
  const spellings = parts.map((part, at) => spellWritten(part, values.slice(at, at + 1)));
  // Only an address can fail to be spelled.
  if (spellings.includes("")) throw new InputError("has a $ip that is not an IP address");
  return joinKey(parts, spellings);
}

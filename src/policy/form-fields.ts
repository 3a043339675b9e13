/** Finds a field of a form, whether it is URL-encoded or multipart. */
import { foldCase } from "../config/body-value.ts";
import { InputError } from "./unique-key.ts";

type Fields = Iterable<readonly [name: string, value: unknown]>;

/** The part headers that every server reads alike. Others can rename a field, or encode its value. */
const PLAIN_HEADERS = [
  /^content-disposition: *form-data; *name="[^"\\]*"(?:; *filename="[^"]*"(?:; *filename\*=[^\s;]*)?)?$/i,
  /^content-type: *[\w.+/-]+(?:; *charset="?(?:utf-8|us-ascii|iso-8859-1)"?)?$/i,
  /^content-transfer-encoding: *(?:7bit|8bit|binary)$/i,
  /^content-length: *\d+$/i,
];

/**
 * Every value at `path`. `user[email]` and `user.email` are one name. A name that goes on, such as `email[]`, makes the
 * field a list.
 */
export function formValues(fields: Fields, path: string): unknown[] {
  const values: unknown[] = [];
  for (const [written, value] of fields) {
    // PHP drops leading spaces, and ends a name at NUL. qs reads `[email]` as `email`.
    const [name = ""] = foldCase(written).trimStart().split("\0", 1);
    const dotted = name.replaceAll("]", "").replaceAll("[", ".").replace(/^\./, "");
    if (dotted === path) values.push(value);
    else if (dotted.startsWith(`${path}.`)) values.push([value]);
  }
  return values;
}

/** `text` is `bytes`, decoded. Throws an InputError unless the form is one that servers agree on. */
export async function multipartFields(bytes: Uint8Array, text: string, contentType: string): Promise<Fields> {
  const [, , boundary] =
    /^multipart\/form-data(?:; *charset=[\w-]+)?; *boundary=("?)([\w'()+./:=?-]{1,70})\1(?:; *charset=[\w-]+)?$/i.exec(
      contentType,
    ) ?? [];
  if (!boundary) throw new InputError("A multipart body must be multipart/form-data, with one boundary");
  const [preamble = "", ...parts] = `\r\n${text}`.split(`--${boundary}`);
  const isClosed = parts.pop()?.trimEnd() === "--";
  if (!isClosed || preamble.trim() !== "" || !parts.every(isPlainPart)) throw invalidMultipart();
  const headers = { "content-type": `multipart/form-data; boundary="${boundary}"` };
  return new Response(bytes, { headers }).formData().catch(() => {
    throw invalidMultipart();
  });
}

function isPlainPart(part: string): boolean {
  const headEnd = part.indexOf("\r\n\r\n");
  if (headEnd < 0 || !part.startsWith("\r\n") || !part.endsWith("\r\n")) return false;
  const lines = part.slice(2, headEnd).split(/\r\n|\r|\n/);
  const kinds = lines.map((line) => PLAIN_HEADERS.findIndex((header) => header.test(line)));
  return !kinds.includes(-1) && new Set(kinds).size === kinds.length;
}

function invalidMultipart(): InputError {
  return new InputError("The body is not a plain multipart form, with quoted names and unencoded values");
}

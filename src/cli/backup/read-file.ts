/** Reads a backup file as a stream, and says what is wrong with one that cannot be trusted. */
import { createHash } from "node:crypto";
import type * as z from "zod";
import {
  BACKUP_VERSION,
  type BackupRecord,
  endSchema,
  headerSchema,
  MAX_RECORD_BYTES,
  recordSchema,
} from "../../backup/format.ts";
import { describe } from "../../config/problems.ts";
import { validate } from "../../config/validation.ts";
import { Failure } from "../failure.ts";
import { linesOf } from "../files.ts";

const HEADER_START = '{"type":"weir_backup"';
/** An end line that has both its braces was not cut, even if it is not JSON. */
const WHOLE_END = /^\{"type":"end".*\}$/;

interface Line {
  readonly number: number;
  readonly text: string;
  readonly isLast: boolean;
}

/**
 * Yields the file's records, and throws a Failure at the first fault. The checksum is on the last line, so trust no
 * record until the file has been read to its end once.
 */
export async function* recordsIn(
  path: string,
  onBytes: (count: number) => void,
): AsyncGenerator<BackupRecord> {
  const hash = createHash("sha256");
  let records: number | undefined;
  for await (const line of filledLines(path, onBytes)) {
    const value = jsonIn(line);
    if (records === undefined) {
      requireHeader(path, line, value);
      records = 0;
    } else if (Object(value).type === "end" || WHOLE_END.test(line.text)) {
      const end = valid(path, line, endSchema, value);
      if (!line.isLast) throw damaged(path, `more follows its end, which is line ${line.number}`);
      if (end.records !== records)
        throw damaged(path, `it has ${records} records, and should have ${end.records}`);
      if (end.sha256 !== hash.digest("hex"))
        throw damaged(path, "its checksum does not match, so it has been changed since it was written");
      return;
    } else if (line.isLast) {
      break;
    } else {
      yield valid(path, line, recordSchema, value);
      records += 1;
    }
    hash.update(`${line.text}\n`);
  }
  throw records === undefined ? new Failure(`${path} is not a Weir backup: it is empty.`) : cutShort(path);
}

/** The lines that are not blank, without the space around them. */
async function* filledLines(path: string, onBytes: (count: number) => void): AsyncGenerator<Line> {
  let number = 0;
  let held: Line | undefined;
  for await (const lines of linesOf(path, onBytes))
    for (const written of lines) {
      number += 1;
      const text = written.trim();
      if (text === "") continue;
      if (held) yield held;
      held = { number, text, isLast: false };
    }
  if (held) yield { ...held, isLast: true };
}

/** Undefined if the line is not JSON. */
function jsonIn({ text }: Line): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function requireHeader(path: string, line: Line, value: unknown): void {
  const { type, version } = Object(value);
  if (value === undefined && line.isLast && line.text.startsWith(HEADER_START)) throw cutShort(path);
  if (type !== "weir_backup")
    throw new Failure(
      `${path} is not a Weir backup: it does not begin with the line that weir backup writes.`,
    );
  if (typeof version === "number" && version > BACKUP_VERSION)
    throw new Failure(
      `${path} is from a later release of Weir. Its format has version ${version}, and this release reads up to ${BACKUP_VERSION}. Upgrade Weir and the command.`,
    );
  valid(path, line, headerSchema, value);
}

function valid<T>(path: string, { number, text }: Line, schema: z.ZodType<T>, given: unknown): T {
  if (Buffer.byteLength(text) > MAX_RECORD_BYTES) throw damaged(path, `line ${number} has over 1 MB`);
  if (given === undefined) throw damaged(path, `line ${number} is not JSON`);
  const { value, problems } = validate(schema, given);
  if (problems) throw damaged(path, `line ${number}: ${problems.slice(0, 1).map(describe)}`);
  return value;
}

function damaged(path: string, cause: string): Failure {
  return new Failure(`${path} is damaged: ${cause}${cause.endsWith("?") ? "" : "."} Use another copy.`);
}

function cutShort(path: string): Failure {
  return new Failure(`${path} is cut short: the line that ends a backup is missing. Use another copy.`);
}

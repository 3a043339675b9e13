/** Reads class assignments from a CSV as a spreadsheet saves it. */
import { CsvError, type Info, parse } from "csv-parse/sync";
import { encodingOf } from "../config/encoding.ts";
import { exceedsBytes, MAX_KEY_BYTES } from "../config/key-part.ts";
import { ConfigError, type Problem, quote } from "../config/problems.ts";
import { didYouMean } from "../config/validation.ts";
import type { Subject } from "../types.ts";
import { Failure } from "./failure.ts";
import { readWhole } from "./files.ts";

const MAX_SHEET_BYTES = 32 * 1024 * 1024;
const DELIMITERS = [",", ";", "\t", "|"];
/** How far down the header may be, under titles and notes. */
const HEADER_WITHIN_LINES = 20;
/** What a spreadsheet makes of a long number, with its last digits lost. */
const ROUNDED_NUMBER = /^\d[.,]\d+E\+\d\d$/;

/** What a sheet is checked against. */
export interface Vocabulary {
  readonly metadataKeys: readonly string[];
  readonly classes: readonly string[];
}

export interface Assignment {
  readonly line: number;
  readonly subject: Pick<Subject, "key" | "metadata">;
  readonly class: string;
}

interface Row {
  readonly line: number;
  readonly cells: readonly string[];
}

/** Every row, or an error that lists each faulty one. The columns are `class`, and `key` or each metadata key. */
export async function readClassSheet(
  path: string,
  { metadataKeys, classes }: Vocabulary,
): Promise<Assignment[]> {
  const [header, ...rows] = rowsOf(path, textOf(path, await readWhole(path, MAX_SHEET_BYTES)));
  const names = header.cells.map(columnName);
  const keyNames = names.includes("key") || metadataKeys.length === 0 ? ["key"] : metadataKeys;
  const problems: Problem[] = [];
  const report = (line: number, message: string): void => void problems.push({ path: [], line, message });
  const [classAt = 0, ...keyAts] = ["class", ...keyNames].map((name) => {
    const at = names.indexOf(columnName(name));
    if (at < 0)
      report(header.line, `needs a column named ${name === "key" ? name : `${name}, or one named key`}`);
    if (at !== names.lastIndexOf(columnName(name))) report(header.line, `has two columns named ${name}`);
    return at;
  });
  if (problems.length > 0) throw new ConfigError(path, problems);

  const assignments = new Map<string, Assignment>();
  for (const { line, cells } of rows) {
    // A header is repeated where two exports were joined.
    if (cells.every((cell, at) => columnName(cell) === names[at])) continue;
    const values = keyAts.map((at) => cells[at] ?? "");
    const written = cells[classAt] ?? "";
    const name = classNamed(written, classes);
    const earlier = assignments.get(JSON.stringify(values));
    const fault = cells.slice(names.length).some(Boolean)
      ? "has more cells than the header; quote a value that holds the separator"
      : faultIn(keyNames, values);
    if (fault) report(line, fault);
    else if (!name)
      report(
        line,
        written ? `${quote(written)} is not a class${didYouMean(written, classes)}` : "has no class",
      );
    else if (earlier && earlier.class !== name)
      report(line, `gives the key of line ${earlier.line} another class`);
    else assignments.set(JSON.stringify(values), { line, subject: subjectOf(keyNames, values), class: name });
  }
  if (problems.length > 0) throw new ConfigError(path, problems);
  return [...assignments.values()];
}

function textOf(path: string, bytes: Uint8Array): string {
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    throw new Failure(
      `${path} is not UTF-8 or UTF-16, and its code page cannot be told. Save it as "CSV UTF-8".`,
    );
  }
}

/** From the header on, without blank rows. The separator is the one that gives the header a `class` cell. */
function rowsOf(path: string, text: string): [Row, ...Row[]] {
  const lines = text.split(/\r*\n|\r/);
  for (const [index, line] of lines.slice(0, HEADER_WITHIN_LINES).entries()) {
    const delimiter = DELIMITERS.find((mark) => {
      const cells = line
        .split(mark)
        .map((cell) => columnName(cell.replaceAll('"', "")))
        .filter(Boolean);
      return cells.length > 1 && cells.includes("class");
    });
    if (!delimiter) continue;
    try {
      const options = { delimiter, info: true, trim: true, relax_column_count: true, relax_quotes: true };
      // Blank lines take the place of the titles, so that line numbers stay true.
      const records = parse("\n".repeat(index) + lines.slice(index).join("\n"), options) as unknown as {
        info: Info;
        record: string[];
      }[];
      const rows: Row[] = records.map(({ info, record }) => ({
        line: info.lines,
        cells: record.map(cellText),
      }));
      return rows.filter(({ cells }) => cells.some(Boolean)) as [Row, ...Row[]];
    } catch (error) {
      throw error instanceof CsvError ? new Failure(`${path} is not valid CSV: ${error.message}`) : error;
    }
  }
  throw new Failure(`${path} needs a header row, such as: key,class`);
}

/** `="007"` is how an export keeps a spreadsheet from reading text as a number. */
function cellText(cell: string): string {
  return cell.replace(/^[\s\u200b]+|[\s\u200b]+$/g, "").replace(/^="(.*)"$/, "$1");
}

function columnName(cell: string): string {
  return cellText(cell).toLowerCase().replace(/[ _]/g, "-");
}

/** Letter case is ignored where that leaves one class. */
function classNamed(written: string, classes: readonly string[]): string | undefined {
  const alike = classes.filter((name) => name.toLowerCase() === written.toLowerCase());
  return alike.length === 1 ? alike[0] : alike.find((name) => name === written);
}

function faultIn(names: readonly string[], values: readonly string[]): string | undefined {
  const [first = ""] = values;
  if (values.includes("")) return `has no ${names[values.indexOf("")]}`;
  if (values.some((value) => ROUNDED_NUMBER.test(value)))
    return "holds a number that a spreadsheet has rounded; format the column as text";
  if (names[0] === "key" && exceedsBytes(first, MAX_KEY_BYTES)) return "has a key of more than 1,024 bytes";
  return undefined;
}

function subjectOf(names: readonly string[], values: readonly string[]): Assignment["subject"] {
  if (names[0] === "key") return { key: values[0] };
  return { metadata: Object.fromEntries(names.map((name, at) => [name, values[at] ?? ""])) };
}

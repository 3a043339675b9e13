/** Reads a CSV as a spreadsheet saves it. */
import { CsvError, type Info, parse } from "csv-parse/sync";
import { encodingOf } from "../config/document.ts";
import { ConfigError, type Problem } from "../config/problems.ts";
import { InputError } from "../policy/unique-key.ts";
import { Failure } from "./failure.ts";
import { readAll } from "./files.ts";

const MAX_CSV_BYTES = 32 * 1024 * 1024;
const DELIMITERS = [",", ";", "\t", "|"];
/** How far down the header may be, under titles and notes. */
const HEADER_WITHIN_LINES = 20;
/** What a spreadsheet makes of a long number, with its last digits lost. */
const ROUNDED_NUMBER = /^\d[.,]\d+E\+\d\d$/;
/** What databases and spreadsheets write for a missing value. */
const NULL = /^(?:null|\(null\)|<null>|\[null\]|\\N|#N\/A|#(?:REF|VALUE|NULL|NUM|DIV\/0)!|#NAME\?)$/i;

interface Row {
  readonly line: number;
  readonly cells: readonly string[];
}

export class CsvFile {
  readonly header: Row;
  readonly #path: string;
  readonly #rows: readonly Row[];
  readonly #names: readonly string[];
  readonly #problems: Problem[] = [];

  /** Its header is the first row with a column named `needed`. `example` is such a row, for an error. */
  static async read(path: string, needed: string, example: string): Promise<CsvFile> {
    const rows = rowsOf(path, textOf(path, await readAll(path, MAX_CSV_BYTES)), needed);
    if (!rows) throw new Failure(`${path} needs a header row, such as: ${example}`);
    return new CsvFile(path, rows);
  }

  private constructor(path: string, [header, ...rows]: [Row, ...Row[]]) {
    this.header = header;
    this.#path = path;
    this.#rows = rows;
    this.#names = header.cells.map(columnName);
  }

  has(name: string): boolean {
    return this.#names.includes(columnName(name));
  }

  /** Where a column is, or -1. */
  column(name: string): number {
    const at = this.#names.indexOf(columnName(name));
    if (at !== this.#names.lastIndexOf(columnName(name))) this.fault(`has two columns named ${name}`);
    return at;
  }

  /** Notes what is wrong with a line, by default the header. */
  fault(message: string, line = this.header.line): void {
    this.#problems.push({ path: [], line, message });
  }

  /** Gives each row to `read`, and then throws one error that lists every InputError. */
  eachRow(read: (row: Row) => void): void {
    for (const row of this.#problems.length > 0 ? [] : this.#rows) {
      // A header is repeated where two exports were joined.
      if (row.cells.every((cell, at) => columnName(cell) === this.#names[at])) continue;
      try {
        if (row.cells.slice(this.#names.length).some(Boolean))
          throw new InputError("has more cells than the header; quote a value that holds the separator");
        read(row);
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        this.fault(error.message, row.line);
      }
    }
    if (this.#problems.length > 0) throw new ConfigError(this.#path, this.#problems);
  }
}

/** Letter case is ignored where that leaves one name. */
export function nameAmong(written: string, names: readonly string[]): string | undefined {
  const alike = names.filter((name) => name.toLowerCase() === written.toLowerCase());
  return alike.length === 1 ? alike[0] : alike.find((name) => name === written);
}

export function isNull(cell: string): boolean {
  return NULL.test(cell);
}

export function requireValid(names: readonly string[], values: readonly string[]): void {
  if (values.includes("")) throw new InputError(`has no ${names[values.indexOf("")]}`);
  const missing = names[values.findIndex(isNull)];
  if (missing) throw new InputError(`has a placeholder, such as NULL, as its ${missing}`);
  if (values.some((value) => ROUNDED_NUMBER.test(value)))
    throw new InputError("holds a number that a spreadsheet has rounded; format the column as text");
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

/** From the header on, without blank rows. The separator is the one that gives the header the `needed` cell. */
function rowsOf(path: string, text: string, needed: string): [Row, ...Row[]] | undefined {
  const lines = text.split(/\r*\n|\r/);
  for (const [index, line] of lines.slice(0, HEADER_WITHIN_LINES).entries()) {
    const delimiter = DELIMITERS.find((mark) => {
      const cells = line
        .split(mark)
        .map((cell) => columnName(cell.replaceAll('"', "")))
        .filter(Boolean);
      return cells.length > 1 && cells.includes(needed);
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
        // The parser gives the line on which a row ends, and a quoted cell may span several.
        line: info.lines - (record.join("").split("\n").length - 1),
        cells: record.map(cellText),
      }));
      return rows.filter(({ cells }) => cells.some(Boolean)) as [Row, ...Row[]];
    } catch (error) {
      throw error instanceof CsvError ? new Failure(`${path} is not valid CSV: ${error.message}`) : error;
    }
  }
  return undefined;
}

/** `="007"` is how an export keeps a spreadsheet from reading text as a number. */
function cellText(cell: string): string {
  return cell.replace(/^[\s\u200b]+|[\s\u200b]+$/g, "").replace(/^="(.*)"$/, "$1");
}

function columnName(cell: string): string {
  return cellText(cell).toLowerCase().replace(/[ _]/g, "-");
}

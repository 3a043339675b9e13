import { stripVTControlCharacters } from "node:util";
import { MAX_LINE_CHARS } from "../../files.ts";
import type { Entry, Skip } from "../entry.ts";
import { readAlb } from "./alb.ts";
import { readCaddy } from "./caddy.ts";
import { columnsIn, readCloudFront, readCloudFrontRow, USUAL_COLUMNS } from "./cloudfront.ts";
import { readCombined } from "./combined.ts";
import { foreignLine, foreignObject } from "./foreign.ts";
import { readLogpush } from "./logpush.ts";
import { readNginx } from "./nginx.ts";
import { readTraefik } from "./traefik.ts";
import { type LogFields, unescaped } from "./values.ts";

/** What Docker Compose or syslog puts before a server's line. */
const PREFIX = /^(?:[\w.-]+ +\| |[A-Z][a-z]{2} +\d+ \d\d:\d\d:\d\d \S+ [^\s:]+: )/;

/** Tells the format line by line, so logs of several kinds may be joined. */
export class LineReader {
  #columns = USUAL_COLUMNS;

  /** Undefined for a blank line, a comment or a header. */
  read(written: string): Entry | Skip | undefined {
    if (written.length > MAX_LINE_CHARS) return "long";
    // Trimming also drops the byte-order mark of a file that was joined on.
    const line = stripVTControlCharacters(written).trim().replace(PREFIX, "");
    const columns = columnsIn(line);
    this.#columns = columns ?? this.#columns;
    if (columns || line === "" || line.startsWith("#")) return undefined;
    if (line.startsWith("{") && line !== "{") return readJson(line);
    return (
      readAlb(line) ??
      readCloudFrontRow(line, this.#columns) ??
      readCombined(line) ??
      foreignLine(line) ??
      "format"
    );
  }
}

function readJson(line: string): Entry | Skip {
  const fields = parsed(line);
  if (!fields) return "json";
  const has = (...names: string[]): boolean => names.some((name) => name in fields);
  if (has("EdgeStartTimestamp", "EdgeEndTimestamp", "ClientRequestURI")) return readLogpush(fields);
  if (has("RequestPath", "StartUTC")) return readTraefik(fields);
  if (has("cs-uri-stem")) return readCloudFront(fields);
  if (has("logger", "ts") && typeof fields.request === "object") return readCaddy(fields);
  return foreignObject(fields) ?? readNginx(fields) ?? (has("level") ? "message" : "fields");
}

function parsed(line: string): LogFields | undefined {
  // The comma is left by a job that frames its records as an array. Without escape=json, nginx writes \xNN.
  const json = line
    .replace(/,$/, "")
    .replace(/\\\\|(?:\\x[\da-f]{2})+/gi, (bytes) => JSON.stringify(unescaped(bytes)).slice(1, -1));
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

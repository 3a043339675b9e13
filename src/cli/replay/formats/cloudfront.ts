/** CloudFront's standard log, with tabs or as JSON. */
import { unescape as decoded } from "node:querystring";
import { type Entry, entryOf, type Skip } from "../entry.ts";
import { arrivalOf } from "./time.ts";
import { headersOf, integer, type LogFields, text, unescaped, withQuery } from "./values.ts";

/** The columns of a log that has lost its `#Fields` line, as far as they are of use. */
export const USUAL_COLUMNS = `date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status
  cs(Referer) cs(User-Agent) cs-uri-query cs(Cookie) x-edge-result-type x-edge-request-id x-host-header
  cs-protocol cs-bytes time-taken x-forwarded-for`.split(/\s+/);

/** The columns that a line names, if it is a header. */
export function columnsIn(line: string): string[] | undefined {
  const isHeader = /^(?:#Fields:|(?:date|timestamp)\s)/.test(line) && line.includes("cs-uri-stem");
  return isHeader ? line.replace(/^#Fields:\s*/, "").split(/\s+/) : undefined;
}

/** Undefined for a line in another format. */
export function readCloudFrontRow(line: string, columns: readonly string[]): Entry | Skip | undefined {
  if (!line.includes("\t")) return undefined;
  const cells = line.split("\t");
  const fields = Object.fromEntries(columns.map((name, at) => [name, cells[at]]));
  return text(fields["cs-uri-stem"])?.startsWith("/") ? readCloudFront(fields) : undefined;
}

export function readCloudFront(fields: LogFields): Entry | Skip {
  // The log may escape again the % of what was already escaped.
  const field = (name: string): string | undefined => text(fields[name])?.replace(/%25(?=[\da-f]{2})/gi, "%");
  const plain = (name: string): string => decoded(unescaped(field(name)));
  const end = field("timestamp(ms)") ?? field("timestamp") ?? `${field("date")}T${field("time")}`;
  return entryOf({
    atMs: arrivalOf(end, fields["time-taken"]),
    method: field("cs-method"),
    // cs(Host) is the distribution's own name, whichever the client asked for.
    host: field("x-host-header") ?? field("cs(Host)"),
    target: withQuery(field("cs-uri-stem"), field("cs-uri-query")),
    ip: field("c-ip"),
    country: field("c-country"),
    status: integer(fields["sc-status"]),
    requestBytes: integer(fields["cs-bytes"]),
    headers: headersOf([
      ["referer", field("cs(Referer)")],
      ["user-agent", plain("cs(User-Agent)")],
      ["cookie", plain("cs(Cookie)")],
      ["x-forwarded-for", plain("x-forwarded-for")],
    ]),
  });
}

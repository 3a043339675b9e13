/** Cloudflare Logpush's http_requests dataset, one JSON object to a line. */
import { type Entry, isoTime, isPlausible, type Skip } from "./entry.ts";

export function readLogpush(line: string): Entry | Skip {
  let fields: Record<string, unknown>;
  try {
    // The comma is left by a job that frames its records as an array.
    fields = JSON.parse(line.replace(/,$/, ""));
  } catch {
    return "json";
  }
  const atMs = timeOf(fields.EdgeStartTimestamp ?? fields.EdgeEndTimestamp);
  if (!isPlausible(atMs)) return "time";
  const target = text(fields.ClientRequestURI) ?? text(fields.ClientRequestPath);
  if (!target) return "request";

  const cookies = pairs(fields.Cookies).map(([name, value]) => `${name}=${value}`);
  const headers = new Map([
    ["user-agent", text(fields.ClientRequestUserAgent)],
    ["referer", text(fields.ClientRequestReferer)],
    ["cookie", text(cookies.join("; "))],
    ...pairs(fields.RequestHeaders).map(([name, value]) => [name.toLowerCase(), value] as const),
  ]);
  return {
    atMs,
    method: text(fields.ClientRequestMethod)?.toUpperCase() ?? "GET",
    host: text(fields.ClientRequestHost),
    target,
    ip: text(fields.ClientIP),
    country: text(fields.ClientCountry),
    status: whole(fields.OriginResponseStatus) || whole(fields.EdgeResponseStatus),
    requestBytes: whole(fields.ClientRequestBytes),
    headers,
  };
}

/** A job writes RFC 3339, Unix seconds or Unix nanoseconds. A number's size gives its unit. */
function timeOf(value: unknown): number {
  const number = Number(text(value));
  if (Number.isNaN(number)) return isoTime(text(value) ?? "");
  const perMicrosecond = number > 1e17 ? 1000 : number > 1e14 ? 1 : number > 1e11 ? 1e-3 : 1e-6;
  // Rounded first, because a double holds nanoseconds only to the nearest 256.
  return Math.floor(Math.round(number / perMicrosecond) / 1000);
}

function text(value: unknown): string | undefined {
  return typeof value === "string" || typeof value === "number"
    ? String(value).trim() || undefined
    : undefined;
}

function whole(value: unknown): number | undefined {
  return /^\d{1,15}$/.test(text(value) ?? "") ? Number(value) : undefined;
}

function pairs(value: unknown): [string, string][] {
  const entries = value && typeof value === "object" ? Object.entries(value) : [];
  return entries.map(([name, each]) => [name, [each].flat().map(text).join(", ")]);
}

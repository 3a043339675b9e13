/** nginx's JSON logs. Each site names its own fields: after nginx's variables, or in one of a few usual ways. */
import { type Entry, entryOf, type Skip } from "../entry.ts";
import { arrivalOf } from "./time.ts";
import {
  cookieHeader,
  headersOf,
  integer,
  type LogFields,
  pairsIn,
  requestLine,
  text,
  withQuery,
} from "./values.ts";

/** Undefined for JSON that holds no request. */
export function readNginx(written: LogFields): Entry | Skip | undefined {
  const fields = Object.fromEntries(Object.entries(written).map(([name, value]) => [snakeCase(name), value]));
  const first = (...names: string[]): string | undefined =>
    names.map((name) => text(fields[name])).find(Boolean);
  const line = requestLine(first("request", "request_line"));
  // $uri is tried last, because it is what a rewrite has left.
  const target =
    first("request_uri") ?? line.target ?? first("uri", "url", "path", "request_path", "request");
  if (!target && !("request" in fields || "request_uri" in fields)) return undefined;

  const time = first("msec", "time_iso8601", "time_local", "timestamp", "time", "ts", "datetime", "date");
  return entryOf({
    atMs: arrivalOf(time, fields.request_time),
    method: first("request_method", "method", "http_method") ?? line.method,
    host: first("host", "http_host", "vhost", "server_name"),
    target: withQuery(target, first("args", "query_string", "request_query", "query")),
    ip: first("remote_addr", "remote_ip", "client_ip", "clientip", "client", "ip"),
    user: first("remote_user", "user"),
    country: first("geoip_country_code", "geoip2_country_code", "geoip2_data_country_code"),
    status: integer(first("status", "status_code", "response_status")),
    requestBytes: integer(fields.request_length),
    headers: headersOf([
      ["user-agent", first("user_agent", "useragent", "agent")],
      ["referer", first("referer", "referrer", "http_referrer")],
      ["x-forwarded-for", first("forwarded_for", "xff")],
      ["cookie", cookieHeader(pairsIn(written, "cookie_"))],
      ...pairsIn(fields, "x_").map(([name, value]) => [`x-${name.replaceAll("_", "-")}`, value] as const),
      ...pairsIn(fields, "http_").map(([name, value]) => [name.replaceAll("_", "-"), value] as const),
    ]),
  });
}

function snakeCase(name: string): string {
  return name
    .replace(/^[@$]/, "")
    .replace(/(?<=[a-z])(?=[A-Z])|-/g, "_")
    .toLowerCase();
}

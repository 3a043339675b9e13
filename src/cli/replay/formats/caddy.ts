/** Caddy's JSON log. */
import { type Entry, entryOf, type Skip } from "../entry.ts";
import { arrivalOf } from "./time.ts";
import { fieldsIn, headersOf, integer, type LogFields, pairsIn, text } from "./values.ts";

export function readCaddy(fields: LogFields): Entry | Skip {
  // The error log and the proxy's debug log tell of the same requests again.
  if (text(fields.logger)?.startsWith("http.log.access") === false) return "message";
  const request = fieldsIn(fields.request);
  return entryOf({
    atMs: arrivalOf(fields.ts ?? fields.timestamp ?? fields.time, fields.duration),
    method: text(request.method),
    host: text(request.host),
    target: text(request.uri),
    ip: text(request.client_ip) ?? text(request.remote_ip) ?? text(request.remote_addr),
    user: text(fields.user_id),
    status: integer(fields.status),
    requestBytes: integer(fields.bytes_read),
    headers: headersOf(pairsIn(request.headers)),
  });
}

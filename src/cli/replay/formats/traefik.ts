/** Traefik's JSON access log. */
import { type Entry, entryOf, type Skip } from "../entry.ts";
import { timeOf } from "./time.ts";
import { headersOf, integer, type LogFields, pairsIn, text } from "./values.ts";

export function readTraefik(fields: LogFields): Entry | Skip {
  return entryOf({
    atMs: timeOf(fields.StartUTC ?? fields.StartLocal ?? fields.time),
    method: text(fields.RequestMethod),
    host: text(fields.RequestHost) ?? text(fields.RequestAddr),
    target: text(fields.RequestPath),
    ip: text(fields.ClientHost) ?? text(fields.ClientAddr),
    user: text(fields.ClientUsername),
    status: integer(fields.OriginStatus) || integer(fields.DownstreamStatus),
    requestBytes: integer(fields.RequestContentSize),
    headers: headersOf(pairsIn(fields, "request_")),
  });
}

/** Cloudflare Logpush's http_requests dataset. */
import { type Entry, entryOf, type Skip } from "../entry.ts";
import { timeOf } from "./time.ts";
import { cookieHeader, headersOf, integer, type LogFields, pairsIn, text } from "./values.ts";

/** The values of ClientRequestSource that a client is behind. orangeToOrange came through another zone. */
const CLIENT_SOURCES = ["eyeball", "orangetoorange", "unknown"];

export function readLogpush(fields: LogFields): Entry | Skip {
  const source = text(fields.ClientRequestSource)?.toLowerCase();
  // A job may log any one of the three fields that tell a subrequest.
  const hasParent = /[1-9a-f]/i.test(text(fields.ParentRayID) ?? "");
  if (source ? source.startsWith("edgeworker") : String(fields.WorkerSubrequest ?? hasParent) === "true")
    return "subrequest";
  if (source && !CLIENT_SOURCES.includes(source)) return "internal";
  return entryOf({
    atMs: timeOf(fields.EdgeStartTimestamp ?? fields.EdgeEndTimestamp),
    method: text(fields.ClientRequestMethod),
    host: text(fields.ClientRequestHost),
    target: text(fields.ClientRequestURI) ?? text(fields.ClientRequestPath),
    ip: text(fields.ClientIP),
    country: text(fields.ClientCountry),
    status: integer(fields.OriginResponseStatus) || integer(fields.EdgeResponseStatus),
    requestBytes: integer(fields.ClientRequestBytes),
    headers: headersOf([
      ["user-agent", fields.ClientRequestUserAgent],
      ["referer", fields.ClientRequestReferer],
      ["cookie", cookieHeader(pairsIn(fields.Cookies))],
      ...pairsIn(fields.RequestHeaders),
    ]),
  });
}

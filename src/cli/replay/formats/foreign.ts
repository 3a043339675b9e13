/** Names the formats that are not read, so that nobody looks for a fault in a sound log. */
import type { Skip } from "../entry.ts";
import type { LogFields } from "./values.ts";

/** The start of a line is enough to know it by. */
const TELLING_CHARS = 512;

const LINES: readonly (readonly [RegExp, string])[] = [
  [/^\[\s*(?:\{|$)/, "a JSON array (jq -c '.[]' gives an object a line)"],
  [/^\{$/, "indented JSON (jq -c . gives an object a line)"],
  [/^\d{4}-\S+Z \S+ \S+:\d+ \S+ -?[\d.]+ -?[\d.]+ -?[\d.]+ /, "an AWS Classic Load Balancer log"],
  [/^tls \d\.\d \S+ net\//, "an AWS Network Load Balancer log"],
  [/^\S+ \S+ \[[^\]]+\] \S+ \S+ \S+ [A-Z]+\.\w+\./, "an Amazon S3 access log"],
  [/^\d+ \d{12} eni-/, "an AWS VPC flow log"],
  [/^\d{10}\.\d{3}\t/, "a CloudFront real-time log"],
  [/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d .*\b[A-Z]{3,7} \/\S* \S+ \d+ /, "a W3C extended log, as from IIS"],
  [/:\d+ \[\d\d\/\w{3}\/[^\]]+\] \S+ \S+\/\S+ /, "an HAProxy log"],
  [/^\[\d{4}-[^\]]+\] "[A-Z-]+ /, "an Envoy log"],
  [/^\d{10}\.\d{3} +\d+ \S+ [A-Z_]+\/\d{3} /, "a Squid log"],
  [/\bat=\w+ .*\bmethod=\w+ path=/, "a Heroku router log"],
  [/\shttp\.log\.access\S*\s/, "Caddy's console format (set format json)"],
  [/^\d{4}\/\d\d\/\d\d \S+ \[\w+\] \d+#\d+/, "an nginx error log"],
  [/^\[\w{3} \w{3} [^\]]+\] \[\w*:?\w+\]/, "an Apache error log"],
  [/^\S+ std(?:out|err) [FP] /, "a container runtime's log file (kubectl logs gives the lines inside)"],
  [/^<(?:!doctype|html|\?xml)/i, "HTML or XML"],
  [/^\w+=(?:"[^"]*"|\S*)(?: \w+=(?:"[^"]*"|\S*)){2}/, "logfmt"],
  [/^(?:(?:"[^"]*"|[^,;\t"]*)[,;\t]){3}/, "a CSV or other table"],
];

/** By fields that they have together. */
const OBJECTS: readonly (readonly [readonly string[], string])[] = [
  [["log", "stream"], "Docker's json-file log (jq -j .log gives the lines inside)"],
  [["webaclId", "httpRequest"], "an AWS WAF log"],
  [["httpRequest"], "a Google Cloud log"],
  [["resourcePath", "httpMethod"], "an Amazon API Gateway log"],
  [["routeKey", "httpMethod"], "an Amazon API Gateway log"],
  [["operationName", "properties"], "an Azure resource log"],
  [["ScriptName", "Outcome"], "Logpush's workers_trace_events dataset"],
  [["scriptName", "outcome"], "the output of wrangler tail"],
  [["Datetime", "Action"], "Logpush's firewall_events dataset"],
  [["start_time", "response_code"], "an Envoy log"],
  [["started_at", "latencies"], "a Kong log"],
  [["__CURSOR", "MESSAGE"], "journald's JSON (journalctl -o cat gives the lines inside)"],
];

export function foreignLine(line: string): Skip | undefined {
  const start = line.slice(0, TELLING_CHARS);
  return unread(LINES.find(([pattern]) => pattern.test(start))?.[1]);
}

export function foreignObject(fields: LogFields): Skip | undefined {
  return unread(OBJECTS.find(([names]) => names.every((name) => name in fields))?.[1]);
}

function unread(format: string | undefined): Skip | undefined {
  return format === undefined ? undefined : `${format}, which replay does not read`;
}

/** `weir-limiter/log`: logs the events of `limitedFetch`, without their secrets. */
import { copyBody } from "./outbound/bodies.ts";
import type { LimitedFetchEvent } from "./outbound/events.ts";
import { demand } from "./outbound/options.ts";
import { Redactor } from "./outbound/redactor.ts";

/** Part of a body cannot be parsed, and so cannot be redacted. A larger or slower body is left out. */
const MAX_BODY_BYTES = 65_536;
const MAX_BODY_MS = 1000;
const MAX_TEXT_CHARS = 2000;
const MAX_HEADERS = 50;
const MAX_HEADER_CHARS = 200;

const OTHER_TYPE = "[not logged: not JSON, a form or plain text]";
const READABLE_TYPE = /^$|^text\/plain|^application\/([\w.-]+\+)?json|^application\/x-www-form-urlencoded/;
/** `fetch` labels any string as plain text, so JSON, XML and forms are also recognised by how they look. */
const LOOKS_LIKE_JSON = /^\s*[[{]/;
const LOOKS_LIKE_XML = /^\s*</;
const LOOKS_LIKE_FORM = /^[\w.%[\]-]+=\S*$/;

export interface LogEventsOptions {
  /** Also log the headers of each request and response. Default false. */
  readonly headers?: boolean;
  /** Also log JSON, form and plain text bodies of up to 64 KiB. Default false. */
  readonly body?: boolean;
  /** More names of headers, query parameters and body fields to redact. The built-in names still apply. */
  readonly redact?: readonly string[];
}

/**
 * Makes an `onEvent` for `limitedFetch` that writes one object to `console.log` for each event. Credentials, passwords and
 * card numbers are replaced by `[REDACTED]`. A body is read from a copy, and the call does not wait for it.
 *
 * @example
 * import { limitedFetch } from "weir-limiter";
 * import { logEvents } from "weir-limiter/log";
 *
 * const partner = limitedFetch(client, { onEvent: logEvents({ headers: true, redact: ["x-account"] }) });
 */
export function logEvents(options: LogEventsOptions = {}): (event: LimitedFetchEvent) => Promise<void> {
  const { redact = [] } = options;
  demand(
    Array.isArray(redact) && redact.every((name) => typeof name === "string"),
    'redact must be a list of names, such as ["x-account"].',
  );
  return async (event) => {
    const { type, requestId, key } = event;
    const request = "request" in event ? event.request : undefined;
    const redactor = new Redactor(redact, request);
    const line: Record<string, unknown> = {
      event: "outbound",
      type,
      requestId,
      key: cut(redactor.text(key)),
      ...(request && { method: request.method, url: cut(redactor.url(request.url)) }),
      ...detailsOf(event, redactor),
    };
    if (event.type === "request" || event.type === "response") {
      const message = event.type === "request" ? event.request : event.response;
      if (options.headers) line.headers = headersOf(message, redactor);
      if (options.body && message.body) line.body = cut(await bodyOf(message, redactor));
    }
    console.log(line);
  };
}

function detailsOf(event: LimitedFetchEvent, redactor: Redactor): object {
  switch (event.type) {
    case "request":
      return { attempt: event.attempt };
    case "response":
      return { attempt: event.attempt, status: event.status, durationMs: event.durationMs };
    case "error":
      return { error: cut(redactor.text(String(event.error))) };
    case "retry":
      return { attempt: event.attempt, waitMs: event.waitMs };
    case "wait":
      return { waitMs: event.waitMs };
    case "limited": {
      const { policy, reason, retryAfterMs } = event.decision;
      return { policy, reason, retryAfterMs };
    }
    case "circuit":
      return { state: event.state };
    case "deduped":
      return { sharedWith: event.sharedWith };
  }
}

function headersOf({ headers }: Request | Response, redactor: Redactor): Record<string, string> {
  const shown = redactor.headers(headers).slice(0, MAX_HEADERS);
  return Object.fromEntries(shown.map((header) => header.map((text) => cut(text, MAX_HEADER_CHARS))));
}

async function bodyOf(message: Request | Response, redactor: Redactor): Promise<string> {
  const type = message.headers.get("content-type")?.toLowerCase() ?? "";
  if (!READABLE_TYPE.test(type)) return OTHER_TYPE;
  const bytes = await copyBody(message, MAX_BODY_BYTES, MAX_BODY_MS);
  if (!bytes) return "[not logged: too large, too slow or cut short]";
  try {
    const text = new TextDecoder("utf-8", { fatal: true, ignoreBOM: false }).decode(bytes);
    if (text && (type.includes("json") || LOOKS_LIKE_JSON.test(text))) return redactor.json(text);
    if (LOOKS_LIKE_XML.test(text)) return OTHER_TYPE;
    return type.includes("form") || LOOKS_LIKE_FORM.test(text) ? redactor.form(text) : redactor.text(text);
  } catch {
    return "[not logged: not valid JSON or UTF-8]";
  }
}

/** Text is cut only after it has been redacted, so that half of a secret cannot escape. */
function cut(text: string, maxChars = MAX_TEXT_CHARS): string {
  return text.length > maxChars ? `${text.slice(0, maxChars)}[truncated]` : text;
}

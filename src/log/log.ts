/** The Worker's only way to `console`: one object for each line, which Workers Logs indexes. */
import type { Clock } from "../runtime.ts";
import { Flood } from "./flood.ts";

export type LogLevel = "errors" | "refusals" | "all";
export type LineFields = Readonly<Record<string, unknown>>;

const METHODS = {
  error: "error",
  admin: "log",
  refused: "log",
  upstream_failed: "warn",
  request: "log",
} as const;
type LogEvent = keyof typeof METHODS;

/** What failed, and for whom. */
interface Failure {
  readonly source:
    | "durable_object"
    | "resolver"
    | "kv"
    | "jwks"
    | "binding"
    | "delivery"
    | "api"
    | "internal";
  readonly message: string;
  readonly policy?: string | undefined;
  readonly key?: string | undefined;
  readonly requestId?: string | undefined;
}

/** A key fits whole. */
const MAX_TEXT_LENGTH = 1024;
const URL_QUERY = /\?[^\s=]*=\S*/g;
const URL_CREDENTIALS = /\/\/[^\s/]*@/g;
const AUTHORIZATION = /\b(Bearer|Basic) \S+/g;

/** One isolate's log. No method throws. */
export class WorkerLog {
  /** True under `log: all`. Without it, callers need not gather what only a `request` line holds. */
  readonly isVerbose: boolean;
  readonly #level: LogLevel;
  readonly #clock: Pick<Clock, "nowMs">;
  readonly #withoutSecrets: (text: string) => string;
  /** Each event has its own, so that a flood of refusals cannot hide an error or an outage. */
  readonly #floods = { error: new Flood(), refused: new Flood(), upstream_failed: new Flood() };

  /** Every text in a line passes through `withoutSecrets`. */
  constructor(level: LogLevel, clock: Pick<Clock, "nowMs">, withoutSecrets: (text: string) => string) {
    this.isVerbose = level === "all";
    this.#level = level;
    this.#clock = clock;
    this.#withoutSecrets = withoutSecrets;
  }

  /** `thrown` is what was caught, if anything was. */
  error(failure: Failure, thrown?: unknown): void {
    const { source, message, policy, key } = failure;
    this.#summarise("error", `${message} ${policy} ${key}`, () => ({
      ...failure,
      cause: causeOf(thrown, this.#withoutSecrets),
      stack: source === "internal" ? framesOf(thrown) : undefined,
    }));
  }

  /** Lines with the same `subject` are summarised together. `fields` is called only if the line is written. */
  trouble(
    event: "refused" | "upstream_failed",
    subject: string,
    fields: () => LineFields,
    nowMs?: number,
  ): void {
    if (this.#level !== "errors") this.#summarise(event, subject, fields, nowMs);
  }

  admin(fields: () => LineFields): void {
    this.#write("admin", fields);
  }

  request(fields: () => LineFields): void {
    if (this.isVerbose) this.#write("request", fields);
  }

  #summarise(
    event: "error" | "refused" | "upstream_failed",
    subject: string,
    fields: () => LineFields,
    nowMs?: number,
  ): void {
    const skipped = this.isVerbose ? {} : this.#floods[event].admit(subject, nowMs ?? this.#clock.nowMs());
    if (skipped) this.#write(event, () => ({ ...fields(), ...skipped }));
  }

  #write(event: LogEvent, fields: () => LineFields): void {
    try {
      // The round trip also drops the fields that are undefined.
      const text = JSON.stringify(fields(), (_name, value: unknown) =>
        typeof value === "string" ? this.#withoutSecrets(value).slice(0, MAX_TEXT_LENGTH) : value,
      );
      console[METHODS[event]]({ event, ...JSON.parse(text) });
    } catch {
      // A lost line must not fail a request, and there is nowhere else to report it.
    }
  }
}

/** An error's message, without the parts that tend to quote a request or a reply. */
function causeOf(thrown: unknown, withoutSecrets: (text: string) => string): string | undefined {
  if (thrown === undefined) return undefined;
  if (!(thrown instanceof Error)) return "something other than an Error was thrown";
  // A parser's message quotes the text that it could not read.
  if (thrown.name === "SyntaxError") return thrown.name;
  return withoutSecrets(thrown.message)
    .slice(0, MAX_TEXT_LENGTH)
    .replace(URL_QUERY, "?(query)")
    .replace(URL_CREDENTIALS, "//(secret)@")
    .replace(AUTHORIZATION, "$1 (secret)");
}

function framesOf(thrown: unknown): string | undefined {
  return thrown instanceof Error ? thrown.stack?.match(/^ {4}at .*/gm)?.join("\n") : undefined;
}

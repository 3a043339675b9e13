/** Reads the Worker's secrets and bindings as they are now. Cloudflare may change them and keep the isolate. */

import { type BindingNeed, BUCKETS, bindingText } from "../config/needs.ts";
import { HttpError } from "../http/problem.ts";
import { holdsSecret } from "../keys/secret.ts";
import { type LogLevel, WorkerLog } from "../log/log.ts";
import { systemClock } from "../runtime.ts";
import type { Bucket } from "./bucket.ts";

/** Besides these, a config can name service bindings and secrets of its own. */
export interface Env {
  readonly BUCKETS?: DurableObjectNamespace<Bucket>;
  readonly CLASSES?: KVNamespace;
  readonly METRICS?: AnalyticsEngineDataset;
  readonly WEIR_CONFIG?: string | object;
}

/** The secrets and vars that Weir reads whatever the config says. */
const OWN_SECRETS = [
  "CHECK_TOKEN",
  "ADMIN_TOKEN",
  "ANALYTICS_ACCOUNT_ID",
  "ANALYTICS_TOKEN",
  "ANALYTICS_DATASET",
];
/** A method by which each kind of binding is told from a var of the same name. */
const METHODS = { durable_object: "getByName", kv: "get", service: "fetch" };
const HIDDEN = "(secret)";
const NAMED_ADMIN_TOKEN = /^ADMIN_TOKEN_\w+$/;
/** A secret looks like any other var. One that Weir does not use is kept out of the log if it is this long. */
const MIN_FOREIGN_SECRET_LENGTH = 16;

type Binding = Pick<BindingNeed, "kind" | "name">;

/** The `env` that the module imported, together with the last one that a request brought. */
export class Environment {
  readonly log: WorkerLog;
  readonly #imported: Env;
  readonly #secretsAtStart: ReadonlyMap<string, unknown>;
  #latest: Env;

  /** Reads the secrets, and no binding. `secretNames` are those that the config names. */
  constructor(imported: Env, secretNames: readonly string[], logLevel: LogLevel = "errors") {
    this.#imported = imported;
    this.#latest = imported;
    this.#secretsAtStart = new Map(
      [...OWN_SECRETS, ...secretNames, ...this.namedAdminTokens()].map((name) => [
        name,
        Reflect.get(imported, name),
      ]),
    );
    this.log = new WorkerLog(logLevel, systemClock, (text) => this.#fitToLog(text));
  }

  /** Takes a request's `env`. A caller of `weir.fetch` may pass anything, so one without BUCKETS is ignored. */
  adopt(given: unknown): void {
    if (given !== this.#latest && typeof given === "object" && given && BUCKETS in given)
      this.#latest = given as Env;
  }

  /**
   * A secret exactly as it is set, or "" if it is not. A change may show in only one `env`, so a value that
   * differs from the one at start-up is the current one. `own` is a Durable Object's `env`, which is asked last.
   */
  untrimmedSecret(name: string, own: Env = this.#imported): string {
    const atStart = this.#secretsAtStart.get(name);
    let value: unknown = Reflect.get(this.#latest, name);
    if (value === atStart) value = Reflect.get(this.#imported, name);
    if (value === atStart) value = Reflect.get(own, name);
    return typeof value === "string" ? value : "";
  }

  /** Trimmed, since a secret that was piped in ends in a line break. */
  secret(name: string, own?: Env): string {
    return this.untrimmedSecret(name, own).trim();
  }

  /** The names of the secrets ADMIN_TOKEN_NAME. One that was just deleted may be listed, and then has no value. */
  namedAdminTokens(): string[] {
    return this.#names().filter((name) => NAMED_ADMIN_TOKEN.test(name));
  }

  #names(): string[] {
    return [...new Set([...Object.keys(this.#imported), ...Object.keys(this.#latest)])];
  }

  /** The longest secrets are replaced first, since one may contain another. */
  #fitToLog(text: string): string {
    const known = [...this.#secretsAtStart.keys(), ...this.namedAdminTokens()].filter(
      (name) => name !== "ANALYTICS_DATASET",
    );
    const foreign = this.#names()
      .map((name) => this.secret(name))
      .filter(({ length }) => length >= MIN_FOREIGN_SECRET_LENGTH);
    const secrets = [...known.map((name) => this.secret(name)), ...foreign];
    const rest = hide(
      text,
      secrets.sort((a, b) => b.length - a.length),
    );
    return holdsSecret(rest) ? HIDDEN : rest;
  }

  /** Replaces the value of each known secret in a text from elsewhere. */
  withoutSecrets(text: string): string {
    return hide(
      text,
      [...this.#secretsAtStart.keys()].map((name) => this.secret(name)),
    );
  }

  get metrics(): Env["METRICS"] {
    return this.#latest.METRICS;
  }

  /** Undefined if the binding is missing. Never call this at start-up: Cloudflare checks an upload without bindings. */
  find<T>({ kind, name }: Binding): T | undefined {
    const value = Reflect.get(this.#latest, name);
    return typeof value?.[METHODS[kind]] === "function" ? value : undefined;
  }

  /** As `find`, but a missing binding is logged by name, and thrown as a 503. */
  require<T>(binding: Binding): T {
    const value = this.find<T>(binding);
    if (value) return value;
    this.log.error({ source: "binding", message: missingText(binding) });
    throw new HttpError(503, "Weir lacks a binding that this request needs. The Worker's log names it.");
  }
}

function hide(text: string, secrets: readonly string[]): string {
  return secrets.reduce((rest, secret) => (secret ? rest.replaceAll(secret, HIDDEN) : rest), text);
}

export function missingText(binding: Binding): string {
  return `Weir needs ${bindingText(binding)}. Add it to the Wrangler file, and deploy again.`;
}

/** Reads the Worker's secrets and bindings as they are now. Cloudflare may change them and keep the isolate. */
import { type BindingNeed, BUCKETS, bindingText } from "../config/needs.ts";
import { HttpError } from "../http/problem.ts";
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
const LOG_EVERY_MS = 10_000;

type Binding = Pick<BindingNeed, "kind" | "name">;

/** The `env` that the module imported, together with the last one that a request brought. */
export class Environment {
  readonly #imported: Env;
  readonly #secretsAtStart: ReadonlyMap<string, unknown>;
  readonly #loggedAtMs = new Map<string, number>();
  #latest: Env;

  /** Reads the secrets, and no binding. `secretNames` are those that the config names. */
  constructor(imported: Env, secretNames: readonly string[]) {
    this.#imported = imported;
    this.#latest = imported;
    this.#secretsAtStart = new Map(
      [...OWN_SECRETS, ...secretNames].map((name) => [name, Reflect.get(imported, name)]),
    );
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

  /** Replaces the value of each known secret in a text from elsewhere. */
  withoutSecrets(text: string): string {
    return [...this.#secretsAtStart.keys()]
      .map((name) => this.secret(name))
      .reduce((rest, secret) => (secret ? rest.replaceAll(secret, "(secret)") : rest), text);
  }

  get metrics(): Env["METRICS"] {
    return this.#latest.METRICS;
  }

  /** Undefined if the binding is missing. Never call this at start-up: Cloudflare checks an upload without bindings. */
  find<T>({ kind, name }: Binding): T | undefined {
    const value = Reflect.get(this.#latest, name);
    return typeof value?.[METHODS[kind]] === "function" ? value : undefined;
  }

  /** As `find`, but a missing binding is logged by name, at most once in ten seconds, and thrown as a 503. */
  require<T>(binding: Binding): T {
    const value = this.find<T>(binding);
    if (value) return value;
    const nowMs = Date.now();
    if (nowMs >= (this.#loggedAtMs.get(binding.name) ?? -Infinity) + LOG_EVERY_MS) {
      this.#loggedAtMs.set(binding.name, nowMs);
      console.error(missingText(binding));
    }
    throw new HttpError(503, "Weir lacks a binding that this request needs. The Worker's log names it.");
  }
}

export function missingText(binding: Binding): string {
  return `Weir needs ${bindingText(binding)}. Add it to the Wrangler file, and deploy again.`;
}

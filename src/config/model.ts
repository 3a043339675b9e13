/** A config once it is valid: defaults filled in, inheritance done, durations in milliseconds. */
import type { Plan } from "../ledger/ledger.ts";
import type { BreakerOptions, HeaderStyle } from "../types.ts";
import type { KeyPart } from "./key-part.ts";
import type { Llm } from "./llm.ts";
import type { MatcherIndex } from "./matcher-index.ts";
import type { ConfigFields, JwtFields, PolicyFields } from "./schema.ts";
import type { Strategy } from "./strategy.ts";

/** The limits of a policy's top level, of a class or of an override. */
export interface Rule {
  readonly plan: Plan;
  /** What each of the plan's limits counts, in the same order. */
  readonly strategies: readonly Strategy[];
  readonly mode: "enforce" | "shadow" | "block";
  /** The longest that a check waits for room, unless the check sets its own `maxDelayMs`. */
  readonly maxDelayMs: number;
  /** The models that may be called. Undefined if any may. */
  readonly models?: readonly { readonly pattern: string }[] | undefined;
  /** The seller's own words for a refusal. */
  readonly message?: string | undefined;
  /** How long a key is refused after it goes over a limit. Never 0. */
  readonly lockoutMs?: number | undefined;
  /** The key's share of the slots of a policy with `share_by`. Undefined means 1. */
  readonly weight?: number | undefined;
}

export interface Matcher {
  /** The values that match, by the position of the key part. Those of `$ip` may be ranges. */
  readonly accepts: ReadonlyMap<number, ReadonlySet<string>>;
  readonly rule: Rule;
}

/** What `class_from` names. */
export type ClassSource =
  | { readonly policy: Policy; readonly part?: undefined }
  | { readonly part: KeyPart; readonly policy?: undefined };

export interface Policy {
  readonly name: string;
  readonly type: "durable" | "volatile" | "local" | "global";
  /** A guard charges 1 for every attempt, and that charge is never adjusted or refunded. */
  readonly guard: boolean;
  readonly shards: number;
  readonly locationHint: PolicyFields["location_hint"];
  readonly jurisdiction: PolicyFields["jurisdiction"];
  readonly keyParts: readonly KeyPart[];
  /** Every part that is read from a request: those of the key, and those that `class_from` and `share_by` need. */
  readonly readParts: readonly KeyPart[];
  /** The part that `when_missing: ip` falls back on. */
  readonly ipPart: KeyPart;
  readonly whenMissing: "shared" | "ip" | "pass" | "reject";
  /** True if the policy reads an `$api_key` part. An invalid API key is then refused. */
  readonly usesApiKey: boolean;
  /** True if a request that has no API key is refused too. */
  readonly requiresApiKey: boolean;
  readonly topLevel: Rule;
  readonly classes: ReadonlyMap<string, Rule>;
  readonly defaultClass: string | undefined;
  readonly classFrom: ClassSource | undefined;
  /** The policy whose keys are the tenants that share this one's slots. */
  readonly shareBy: Policy | undefined;
  /** True if any rule has `models`. */
  readonly limitsModels: boolean;
  readonly overridesByKey: ReadonlyMap<string, Rule>;
  readonly matchers: readonly Matcher[];
  readonly matcherIndex: MatcherIndex;
  /** Every rule of the policy: the top level's, and those of each class and override. */
  readonly rules: readonly Rule[];
  /** Every name under `limits`, in any of the policy's rules. */
  readonly limitNames: ReadonlySet<string>;
  /** True if a limit has `history`, which it then has in every rule. */
  readonly hasHistory: boolean;
  readonly webhook: ConfigFields["webhook"];
  /** `kv` or a binding's name. Undefined if there is nothing to look up. */
  readonly classResolver: string | undefined;
  readonly multiplierResolver: string | undefined;
  /** The length of a dynamic window. Undefined unless `dynamic_limits` is enabled. */
  readonly windowMs: number | undefined;
  readonly resolverCacheTtlMs: number;
  readonly failOpen: boolean;
  readonly timeoutMs: number;
  readonly retryDelayMs: number;
}

export type Upstream =
  | { readonly kind: "echo" | "origin" }
  /** Weir answers by itself, with the usage under this policy. */
  | { readonly kind: "usage"; readonly policy: Policy }
  /** Weir answers by itself, with a 404. */
  | { readonly kind: "not_found" }
  /** `base` has no trailing slash. */
  | { readonly kind: "url"; readonly base: string }
  | { readonly kind: "service"; readonly binding: string };

/** A header's value, as the pieces that are joined for each request. */
export type Template = readonly (
  | { readonly kind: "text"; readonly text: string }
  | { readonly kind: "secret"; readonly name: string }
  | { readonly kind: "class" }
  | { readonly kind: "part"; readonly part: KeyPart }
)[];

export interface Route {
  /** As written, such as `POST /login`. */
  readonly label: string;
  /** Matches a normalised path. Its named groups are the route's parameters. */
  readonly path: RegExp;
  readonly host: string | undefined;
  readonly methods: ReadonlySet<string> | undefined;
  /** The route's policies in the order in which they are checked, with guards first. */
  readonly policies: readonly Policy[];
  /** The classes that may use the route, and the policy whose class counts. Undefined if any may. */
  readonly classes: { readonly policy: Policy; readonly names: readonly string[] } | undefined;
  readonly upstream: Upstream;
  /** The templates by lower-case header name, including those that the route inherits. */
  readonly upstreamHeaders: ReadonlyMap<string, Template>;
  readonly upstreamTimeoutMs: number | undefined;
  readonly upstreamCache: boolean;
  /** Whether a GET or HEAD may go to the upstream while its limits are being checked. */
  readonly overlaps: boolean;
  /** A normalised path in lower case, or "" if nothing is stripped. */
  readonly stripPrefix: string;
  readonly cost: number;
  readonly costs: ReadonlyMap<string, number>;
  /** Whether Weir may add `stream_options` to a call to a language model. */
  readonly asksForUsage: boolean;
  readonly freeStatuses: ReadonlySet<number>;
  readonly breaker: BreakerOptions | undefined;
}

export interface ApiKeySettings {
  /** True if a policy or an upstream header has an `$api_key` part. */
  readonly isUsed: boolean;
  /** The headers that may carry an API key, in lower case. */
  readonly headers: readonly string[];
  readonly prefix: string;
  readonly imported: boolean;
}

export interface Config {
  readonly policies: ReadonlyMap<string, Policy>;
  readonly routes: readonly Route[];
  /** By policy, the names of the limits whose rate is written as money. */
  readonly moneyRates: ReadonlyMap<string, readonly string[]>;
  /** The route for a request that matches none of `routes`. */
  readonly defaultRoute: Route;
  readonly headers: readonly HeaderStyle[];
  readonly cors: ConfigFields["cors"];
  readonly ipHeader: string;
  readonly log: NonNullable<ConfigFields["log"]>;
  readonly webhook: ConfigFields["webhook"];
  readonly jwt: JwtFields | undefined;
  readonly apiKeys: ApiKeySettings;
  readonly llm: Llm;
}

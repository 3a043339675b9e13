/** The fields of limits.yaml. The descriptions reach editors through the generated JSON Schema. */
import * as z from "zod";
import { keyName } from "./key-part.ts";
import { llmSchema } from "./llm.ts";
import { STRATEGIES } from "./strategy.ts";
import { fields } from "./validation.ts";
import {
  algorithm,
  allowance,
  amount,
  binding,
  decimal,
  duration,
  flag,
  integer,
  list,
  name,
  period,
  text,
  timezone,
} from "./values.ts";

const rate = allowance.describe(
  "The units allowed in each period. A limit with history can also have 0 or unlimited.",
);

const limitShape = {
  rate: rate.optional(),
  per: period
    .optional()
    .describe(
      "The period of the rate, such as 500ms, 1m30s, 7d or month. Default 1s. Under concurrency, when an unreleased slot expires (default 5m).",
    ),
  throttle_interval: period.optional().describe("Another name for per."),
  burst: amount(0)
    .optional()
    .describe("The most units that a token_bucket or leaky_bucket holds. Defaults to rate."),
  algorithm: algorithm
    .optional()
    .describe("How units are counted. Use fixed_window for a quota. Default token_bucket."),
  timezone: timezone
    .optional()
    .describe("The time zone in which a fixed_window per day, week, month or year resets. Default UTC."),
  start: z
    .enum(["aligned", "first_hit"])
    .optional()
    .describe(
      "When a fixed_window begins: aligned to the clock (the default), or at the key's first request.",
    ),
  history: flag
    .optional()
    .describe(
      "Record each period's usage, so that you can bill for it. Needs a fixed_window. Default false.",
    ),
  alerts: list(decimal(0.001, 100_000), 16)
    .optional()
    .describe("Send a webhook when usage reaches each of these percentages of rate. Needs history."),
  low_credit: amount(0)
    .optional()
    .describe("Send a webhook when a key's credit falls to this amount or below. Needs history."),
  strategy: z.enum(STRATEGIES).optional().describe("What the gateway counts. Default requests."),
};

const ruleShape = {
  ...limitShape,
  limits: z
    .record(name, fields(limitShape))
    .optional()
    .describe(
      "Up to 8 more limits, by name. A request must fit all of them. If one refuses, none is charged.",
    ),
  mode: z
    .enum(["enforce", "shadow", "block"])
    .optional()
    .describe(
      "enforce (the default) refuses requests over a limit. shadow reports them but lets them pass. block refuses every request.",
    ),
  models: list(text.pipe(z.string().min(1).max(256)), 1000)
    .optional()
    .describe(
      "The language models that may be called. * stands for any text. Others get 403. By default, any.",
    ),
  message: text
    .pipe(z.string().trim().min(1).max(500))
    .optional()
    .describe("Your own words, added to the message of each 429 and 403. Up to 500 characters."),
  throttle_behavior: z
    .enum(["error", "delay"])
    .optional()
    .describe(
      "error (the default) refuses a request over the limit. delay makes it wait until there is room.",
    ),
  max_delay: duration("0", "5m")
    .optional()
    .describe("The longest that a request waits for room, up to 5m. Default 5s, or 5m with a leaky_bucket."),
  lockout: duration("0", "365d")
    .optional()
    .describe("After a key goes over a limit, refuse it for this long. Default 0s, which is no lock-out."),
  weight: integer(1, 1000)
    .optional()
    .describe("This key's share of the slots of a policy whose share_by names this one. Default 1."),
  disable_dynamic: flag
    .optional()
    .describe("Keep the configured rate, despite dynamic_limits or adaptive. Default false."),
  static_only: flag.optional().describe("Another name for disable_dynamic."),
};

const rule = fields(ruleShape);
const matchRule = fields({
  ...ruleShape,
  matches: z
    .record(z.string(), list(text, 10_000))
    .describe(
      "The key parts that must match, each with one value or a list of values. $ip also takes CIDR ranges.",
    ),
});

const dynamicLimits = fields({
  enabled: flag.optional().describe("Must be true for the other settings to apply. Default false."),
  window_duration: period.optional().describe("How often the rate is recalculated. Default 2m."),
  window_multiplier: decimal(1, 1e6)
    .optional()
    .describe("The allowed rate, as a multiple of the previous window's traffic. Default 1.3."),
  default_window_multiplier: decimal(1, 1e6).optional().describe("Another name for window_multiplier."),
  min_rate: amount(1)
    .optional()
    .describe("The lowest rate, for a key whose own multiplier is below 1. Defaults to rate."),
  max_rate: amount(1).optional().describe("The highest rate allowed. By default there is no maximum."),
  window_configurator: binding
    .optional()
    .describe(
      "Where to look up a key's own multiplier: kv, or a service binding with multiplier(key, windowMs).",
    ),
});

const adaptive = fields({
  min_burst: amount(1).describe("The smallest burst."),
  max_burst: amount(1).describe("The largest burst."),
  step: amount(1).describe("How much the burst changes at a time."),
  interval: period.describe("How often the burst can change."),
  rejection_threshold: decimal(0, 100).describe("The percentage of refusals above which the burst grows."),
});

const LOCATIONS = [
  "wnam",
  "enam",
  "sam",
  "weur",
  "eeur",
  "apac",
  "apac-ne",
  "apac-se",
  "oc",
  "afr",
  "me",
] as const;

const policyShape = {
  ...ruleShape,
  rate,
  type: z
    .enum(["durable", "gubernator", "volatile", "local", "global"])
    .optional()
    .describe(
      "Where counts are kept. durable (the default) is exact. volatile skips short-lived writes, global suits a very busy key, and local counts in each isolate.",
    ),
  guard: flag
    .optional()
    .describe(
      "Count one for every attempt, and never refund it. A route checks its guards first. Default false.",
    ),
  shards: integer(1, 64)
    .optional()
    .describe("Under type: global, how many Durable Objects share each key's limit. Default 1."),
  location_hint: z
    .enum(LOCATIONS)
    .optional()
    .describe("The region in which a key's Durable Object is first created."),
  jurisdiction: z
    .enum(["eu", "us", "fedramp", "fedramp-high"])
    .optional()
    .describe("Where the Durable Objects must stay. Changing it starts every key's count from zero."),
  metadata_keys: list(keyName, 8)
    .optional()
    .describe(
      "What to count by: header names, or parts such as $ip and $api_key.customer. With none, all requests share one count.",
    ),
  secret_keys: list(keyName, 16)
    .optional()
    .describe(
      "More key parts to store only as a digest. Credentials and cookies already are, unless this is [].",
    ),
  when_missing: z
    .enum(["shared", "ip", "pass", "reject"])
    .optional()
    .describe(
      "What happens to a request that lacks a key part: share a count, count by ip, pass uncounted, or reject. Default shared, or reject with an $api_key part.",
    ),
  classes: z
    .record(z.string().min(1).max(64), rule)
    .optional()
    .describe("Tiers, by name. A class takes what it leaves out from the policy."),
  default_class: text.optional().describe("The class of a key that has none assigned."),
  class_from: text
    .optional()
    .describe("Take the class from another policy, or from a verified key part such as $jwt.plan."),
  share_by: text
    .optional()
    .describe("Share the concurrency slots fairly among the keys of this other policy."),
  class_resolver: binding
    .optional()
    .describe(
      "Where to look up a key's class: kv (the default), or a service binding with resolveClass(key).",
    ),
  resolver_cache_ttl: duration("0", "1d")
    .optional()
    .describe(
      "How long an isolate remembers a key's class or multiplier. At the top level, also an API key. Default 30s.",
    ),
  overrides: z
    .union([z.record(z.string(), rule), z.array(matchRule).max(10_000)])
    .optional()
    .describe(
      "Limits for particular keys, whatever their class: a map by key, or a list of entries with matches.",
    ),
  dynamic_limits: dynamicLimits
    .optional()
    .describe("Let each key's rate grow with its traffic, but not spike."),
  adaptive: adaptive
    .optional()
    .describe(
      "Grow the burst and rate while many requests are refused, and shrink them when the room is not needed.",
    ),
  fail_open: flag
    .optional()
    .describe(
      "If the key's Durable Object fails, decide from the isolate's memory instead of refusing. Default false.",
    ),
  timeout: duration("1ms", "30s")
    .optional()
    .describe("How long to wait for the key's Durable Object. Default 2s."),
  retry_delay: duration("0", "1d")
    .optional()
    .describe("The shortest Retry-After that the gateway sends when this policy refuses."),
};

const policy = fields(policyShape);

const upstreamShape = {
  upstream: z
    .string()
    .optional()
    .describe(
      "Where the gateway sends requests: a URL, a service binding's name, origin or echo. At the top level, the default is echo.",
    ),
  upstream_headers: z
    .record(z.string(), text)
    .optional()
    .describe(
      "Headers to set on the request to the upstream, by name. A value can hold placeholders for secrets, the class and key parts.",
    ),
  upstream_timeout: duration("1ms", "1d")
    .optional()
    .describe("The longest wait for the upstream's response headers. After that the client gets 504."),
};

const circuitBreaker = fields({
  failures: integer(1, 1000)
    .optional()
    .describe("Open the circuit after this many failures in a row. Default 5."),
  failure_percent: decimal(1, 100)
    .optional()
    .describe(
      "Open the circuit when this percentage of recent requests has failed. Use it instead of failures.",
    ),
  window: integer(1, 1000)
    .optional()
    .describe("How many recent requests failure_percent looks at. Default 20."),
  open_for: duration("1ms", "1d")
    .optional()
    .describe("How long the circuit stays open. Then one request may try the upstream. Default 30s."),
});

const route = fields({
  path: z
    .string()
    .startsWith("/", "must start with /")
    .optional()
    .describe("The path to match. :name matches one segment, and a final * matches the rest. Default /*."),
  host: z
    .string()
    .regex(/^(\*\.)?[\w.-]+$/, "must be a host name with no port, such as api.example.com or *.example.com")
    .optional()
    .describe("The host to match, such as api.example.com or *.example.com. By default, any host."),
  methods: list(z.string().regex(/^[A-Za-z-]+$/, "must be an HTTP method"), 16)
    .optional()
    .describe("The HTTP methods to match. GET also matches HEAD. By default, any method."),
  policy: list(z.string(), 8)
    .optional()
    .describe("A policy's name, a list of names, or none for no limit. By default, the top-level policy."),
  classes: list(text, 1000)
    .optional()
    .describe("The classes that may use this route. Others get 403. By default, any."),
  respond: z
    .enum(["usage", "not_found"])
    .optional()
    .describe(
      "usage makes Weir answer with the client's own usage, and not_found with a 404. Both are free of charge.",
    ),
  ...upstreamShape,
  strip_prefix: z
    .string()
    .regex(/^\/[^*?#:]*$/, "must be a plain path that starts with /")
    .optional()
    .describe("Segments to remove from the start of the path before it goes to the upstream."),
  upstream_cache: flag
    .optional()
    .describe("Let Cloudflare's cache serve this route's responses to every client. Only for public files."),
  overlap: flag
    .optional()
    .describe(
      "Send a GET or HEAD to the upstream while its limits are being checked. The client gets the reply only if they pass.",
    ),
  cost: amount(0).optional().describe("The units that a request costs. Default 1."),
  costs: z
    .record(name, amount(0))
    .optional()
    .describe("Costs for single limits, by their name under limits. Each replaces cost for that limit."),
  ask_for_usage: flag
    .optional()
    .describe(
      "false stops Weir from adding stream_options to a model call, for servers that refuse it. Default true.",
    ),
  free_statuses: list(integer(100, 599), 500)
    .optional()
    .describe("Response statuses for which the request is refunded."),
  circuit_breaker: circuitBreaker
    .optional()
    .describe("Answer 503 while the upstream keeps failing, instead of sending it more requests."),
});

const JWT_ALGORITHMS = [
  ...(["HS256", "HS384", "HS512", "RS256", "RS384", "RS512"] as const),
  ...(["PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"] as const),
];

const headerName = z
  .string()
  .trim()
  .regex(/^\w[\w.-]{0,63}$/, "must be the name of one header");

const jwt = fields({
  secret: binding
    .optional()
    .describe(
      "The name of the Worker secret that holds a shared signing secret. Use it instead of jwks_url.",
    ),
  jwks_url: z
    .url({ protocol: /^https?$/, error: "must be an https URL" })
    .optional()
    .describe("The URL of the issuer's public keys (its JWKS)."),
  header: headerName
    .optional()
    .describe("The header that holds the token, such as cf-access-jwt-assertion. Default authorization."),
  algorithms: list(z.enum(JWT_ALGORITHMS), 13).describe("The signing algorithms to accept."),
  issuer: list(z.string(), 16).optional().describe("The accepted values of the iss claim. By default, any."),
  audience: list(text, 16).optional().describe("The accepted values of the aud claim. By default, any."),
});

const apiKeys = fields({
  headers: list(keyName, 8)
    .optional()
    .describe(
      "The headers in which the gateway looks for an API key. Default [authorization, x-api-key, x-goog-api-key].",
    ),
  prefix: z
    .string()
    .regex(/^[A-Za-z](\w{0,22}[A-Za-z\d])?$/, "must be up to 24 letters, digits and inner underscores")
    .optional()
    .describe("What a new API key starts with, before an underscore. Default wk."),
  imported: flag
    .optional()
    .describe("Also accept API keys that were imported from another system. Default false."),
});

const webhook = fields({
  url: z
    .url({ protocol: /^https?$/, error: "must be an http or https URL" })
    .describe("The URL that receives the events."),
  secret: binding.describe(
    "The name of the Worker secret that signs the events. Its value is whsec_ followed by base64.",
  ),
  service: binding
    .optional()
    .describe(
      "The service binding that events go through, for a receiver that is a Worker on the same zone.",
    ),
});

const cors = fields({
  origins: list(z.string(), 1000).describe(
    "The allowed origins, such as https://app.example.com or https://*.example.com, or * for all.",
  ),
  expose_headers: list(headerName, 64)
    .optional()
    .describe("Further response headers that scripts may read, besides Weir's own."),
  credentials: flag.optional().describe("Allow requests with cookies. Default false."),
});

export const configSchema = fields({
  $schema: z.string().optional(),
  ...policyShape,
  policies: z
    .record(name, policy)
    .optional()
    .describe("More policies, by name. They inherit nothing from the top level."),
  ...upstreamShape,
  routes: z
    .array(route)
    .max(1000)
    .optional()
    .describe(
      "Which policies apply to which requests. The first match applies. With no match, the top-level policy does.",
    ),
  headers: list(z.enum(["ietf", "draft7", "legacy"]), 3)
    .optional()
    .describe("The styles of rate limit header to send. Default [ietf, legacy]."),
  cors: cors
    .optional()
    .describe("Answer preflight requests, and let browser scripts read refusals and rate limit headers."),
  log: z
    .enum(["errors", "refusals", "all"])
    .optional()
    .describe("What the Worker logs, besides its own errors and admin changes. Default refusals."),
  ip_header: keyName
    .optional()
    .describe(
      "The header that $ip comes from. Change it only behind a proxy that you trust. Default cf-connecting-ip.",
    ),
  ipv6_prefix: integer(1, 128)
    .optional()
    .describe("How many leading bits of an IPv6 address identify a client. Default 64."),
  webhook: webhook.optional().describe("Where to send usage events, for limits with history."),
  llm: llmSchema
    .optional()
    .describe("Prices and estimates for limits on a language model's tokens or spend."),
  jwt: jwt.optional().describe("How bearer tokens are verified, for $jwt key parts."),
  api_keys: apiKeys.optional().describe("How API keys are sent and issued, for $api_key key parts."),
});

export type ConfigFields = z.output<typeof configSchema>;
/** With the one top-level field that a policy's limits depend on. */
export type PolicyFields = z.output<typeof policy> & Pick<ConfigFields, "webhook">;
export type RuleFields = z.output<typeof rule>;
export type LimitFields = Pick<RuleFields, keyof typeof limitShape>;
export type RouteFields = z.output<typeof route>;
export type JwtFields = z.output<typeof jwt>;

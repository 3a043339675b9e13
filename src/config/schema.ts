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

const rate = allowance.describe("Units per period. With history, also 0 or unlimited.");

const limitShape = {
  rate: rate.optional(),
  per: period.optional().describe("The period: 500ms, 1m30s, 7d, or second to year. Default 1s."),
  throttle_interval: period.optional().describe("Another name for per."),
  burst: amount(0).optional().describe("A bucket's capacity. Default: rate."),
  algorithm: algorithm.optional().describe("Default token_bucket."),
  timezone: timezone.optional().describe("The calendar of a fixed window per day, week, month or year."),
  start: z.enum(["aligned", "first_hit"]).optional().describe("Where a fixed window begins."),
  history: flag.optional().describe("Keep what a fixed window has used, period by period, to bill by."),
  alerts: list(decimal(0.001, 100_000), 16).optional().describe("Percentages of rate that send a webhook."),
  strategy: z.enum(STRATEGIES).optional().describe("What the gateway counts."),
};

const ruleShape = {
  ...limitShape,
  limits: z.record(name, fields(limitShape)).optional().describe("Further limits. All are charged, or none."),
  mode: z.enum(["enforce", "shadow", "block"]).optional().describe("shadow only reports; block refuses all."),
  throttle_behavior: z.enum(["error", "delay"]).optional().describe("delay waits for a turn."),
  max_delay: duration("0", "5m").optional().describe("The longest wait for a turn. Default 5s."),
  disable_dynamic: flag.optional().describe("Keep the static rate, under dynamic_limits or adaptive."),
  static_only: flag.optional().describe("Another name for disable_dynamic."),
};

const rule = fields(ruleShape);
const matchRule = fields({ ...ruleShape, matches: z.record(z.string(), list(text, 10_000)) });

const dynamicLimits = fields({
  enabled: flag.optional().describe("Default false."),
  window_duration: period.optional().describe("Default 2m."),
  window_multiplier: decimal(1, 1e6).optional().describe("Growth per window. Default 1.3."),
  default_window_multiplier: decimal(1, 1e6).optional().describe("Another name for window_multiplier."),
  min_rate: amount(1).optional().describe("The floor under a multiplier below 1. Default: the static rate."),
  max_rate: amount(1).optional().describe("The ceiling."),
  window_configurator: binding
    .optional()
    .describe("kv, or a service binding with multiplier(key, windowMs)."),
});

const adaptive = fields({
  min_burst: amount(1),
  max_burst: amount(1),
  step: amount(1),
  interval: period,
  rejection_threshold: decimal(0, 100).describe(
    "The refused share, in percent, above which the burst grows.",
  ),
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
    .describe("Where state is kept."),
  guard: flag.optional().describe("Count attempts, one each, and never refund them."),
  shards: integer(1, 64).optional().describe("Owners per key, under type global."),
  location_hint: z.enum(LOCATIONS).optional().describe("Where a key's owner is first created."),
  jurisdiction: z
    .enum(["eu", "us", "fedramp", "fedramp-high"])
    .optional()
    .describe("Where owners must stay."),
  metadata_keys: list(keyName, 8).optional().describe("Header names and $ sources that make up the key."),
  secret_keys: list(keyName, 16).optional().describe("Key parts to digest, besides credentials and cookies."),
  when_missing: z.enum(["shared", "ip", "pass", "reject"]).optional().describe("If a key part is absent."),
  classes: z.record(z.string().min(1).max(64), rule).optional().describe("Customer tiers."),
  default_class: text.optional().describe("The class of a key that has none assigned."),
  class_resolver: binding.optional().describe("kv, or a service binding with resolveClass(key)."),
  resolver_cache_ttl: duration("0", "1d").optional().describe("Default 30s."),
  overrides: z
    .union([z.record(z.string(), rule), z.array(matchRule).max(10_000)])
    .optional()
    .describe("Limits for particular keys: a map by key, or a list with matches."),
  dynamic_limits: dynamicLimits.optional().describe("A rate that follows demand."),
  adaptive: adaptive.optional().describe("A burst that follows refusals."),
  fail_open: flag.optional().describe("Decide in the isolate if the owner fails. Default false."),
  timeout: duration("1ms", "30s").optional().describe("How long to wait for the owner. Default 2s."),
  retry_delay: duration("0", "1d").optional().describe("The least Retry-After that the gateway sends."),
};

const policy = fields(policyShape);

const upstreamShape = {
  upstream: z.string().optional().describe("A URL, a service binding's name, origin or echo."),
  upstream_headers: z
    .record(z.string(), text)
    .optional()
    .describe(
      "Headers to set on the upstream request, by name. A value may hold secrets, the class and key parts.",
    ),
  upstream_timeout: duration("1ms", "1d").optional().describe("The longest wait for the reply's headers."),
};

const circuitBreaker = fields({
  failures: integer(1, 1000).optional().describe("Open after this many failures in a row. Default 5."),
  failure_percent: decimal(1, 100)
    .optional()
    .describe("Or open once this share of the last calls has failed."),
  window: integer(1, 1000).optional().describe("How many calls failure_percent looks at. Default 20."),
  open_for: duration("1ms", "1d").optional().describe("How long until one request may try. Default 30s."),
});

const route = fields({
  path: z.string().startsWith("/", "must start with /").optional().describe("May hold :name and *."),
  host: z
    .string()
    .regex(/^(\*\.)?[\w.-]+$/, "must be a host name with no port, such as api.example.com or *.example.com")
    .optional(),
  methods: list(z.string().regex(/^[A-Za-z-]+$/, "must be an HTTP method"), 16).optional(),
  policy: list(z.string(), 8).optional().describe("A policy, a list of them, or none."),
  respond: z.enum(["usage"]).optional().describe("Answer with the caller's own usage, uncharged."),
  ...upstreamShape,
  strip_prefix: z
    .string()
    .regex(/^\/[^*?#:]*$/, "must be a plain path that starts with /")
    .optional()
    .describe("Taken off the path before forwarding."),
  upstream_cache: flag.optional().describe("Let Cloudflare's cache serve this route. Only for public files."),
  cost: amount(0).optional().describe("What a request costs. Default 1."),
  costs: z.record(name, amount(0)).optional().describe("By name under limits, in place of cost."),
  free_statuses: list(integer(100, 599), 500).optional().describe("Upstream statuses that are refunded."),
  circuit_breaker: circuitBreaker.optional().describe("Answer 503 while the upstream keeps failing."),
});

const JWT_ALGORITHMS = [
  ...(["HS256", "HS384", "HS512", "RS256", "RS384", "RS512"] as const),
  ...(["PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"] as const),
];

const jwt = fields({
  secret: binding.optional().describe("The name of the Worker secret that holds the shared key."),
  jwks_url: z.url({ protocol: /^https?$/, error: "must be an https URL" }).optional(),
  algorithms: list(z.enum(JWT_ALGORITHMS), 13).describe("The only algorithms to accept."),
  issuer: list(z.string(), 16).optional(),
  audience: list(text, 16).optional(),
});

const apiKeys = fields({
  headers: list(keyName, 8)
    .optional()
    .describe("Where the gateway looks for a key. Default [authorization, x-api-key, x-goog-api-key]."),
  prefix: z
    .string()
    .regex(/^[A-Za-z](\w{0,22}[A-Za-z\d])?$/, "must be up to 24 letters, digits and inner underscores")
    .optional()
    .describe("What new secrets start with, before an underscore. Default wk."),
  imported: flag.optional().describe("Admit imported keys, which have no checksum. Default false."),
});

const webhook = fields({
  url: z.url({ protocol: /^https?$/, error: "must be an http or https URL" }),
  secret: binding.describe("The name of the Worker secret that signs them: whsec_ and base64."),
});

export const configSchema = fields({
  $schema: z.string().optional(),
  ...policyShape,
  policies: z.record(name, policy).optional().describe("Further policies. They inherit nothing."),
  ...upstreamShape,
  routes: z.array(route).max(1000).optional().describe("The first match wins."),
  headers: list(z.enum(["ietf", "draft7", "legacy"]), 3)
    .optional()
    .describe("Default [ietf, legacy]."),
  cors: fields({ origins: list(z.string(), 1000), credentials: flag.optional() }).optional(),
  ip_header: keyName.optional().describe("Default cf-connecting-ip. Another only behind a trusted proxy."),
  ipv6_prefix: integer(1, 128).optional().describe("Default 64."),
  webhook: webhook.optional().describe("Where events of limits with history are sent."),
  llm: llmSchema.optional().describe("Prices and estimates for token and spend limits."),
  jwt: jwt.optional().describe("How bearer tokens are verified for $jwt keys."),
  api_keys: apiKeys.optional().describe("How API keys are sent and issued, for $api_key keys."),
});

export type ConfigFields = z.output<typeof configSchema>;
/** With the one top-level field that a policy's limits depend on. */
export type PolicyFields = z.output<typeof policy> & Pick<ConfigFields, "webhook">;
export type RuleFields = z.output<typeof rule>;
export type LimitFields = Pick<RuleFields, keyof typeof limitShape>;
export type RouteFields = z.output<typeof route>;
export type JwtFields = z.output<typeof jwt>;

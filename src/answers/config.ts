/** The effective config, with secrets hidden. */
import * as z from "zod";
import { byKind } from "../llm/kinds.ts";
import { count, unit } from "./fields.ts";

const rates = byKind("view", () => z.number());

export const rule = z.object({
  mode: z.enum(["enforce", "shadow", "block"]),
  maxDelayMs: count,
  models: z.array(z.string()).optional().describe("Absent if any model may be called."),
  message: z.string().optional(),
  weight: count.optional(),
  lockoutMs: count.optional(),
  limits: z.array(
    z.object({
      name: z.string(),
      algorithm: z.string(),
      rate: count.describe("As configured, before dynamic_limits or adaptive moves it."),
      periodMs: count,
      burst: count,
      strategy: z.string(),
      unit,
      start: z.string().optional().describe("first_hit, or the calendar unit of a fixed window."),
      timezone: z.string().optional(),
      history: z.literal(true).optional(),
    }),
  ),
  dynamic: z.object({ windowMs: count, multiplier: count, minRate: count, maxRate: count }).optional(),
  adaptive: z
    .object({ minBurst: count, maxBurst: count, step: count, intervalMs: count, thresholdPercent: count })
    .optional(),
});

const policy = z.object({
  name: z.string(),
  type: z.string(),
  guard: z.boolean(),
  hasHistory: z.boolean(),
  shards: count,
  locationHint: z.string().optional(),
  jurisdiction: z.string().optional(),
  metadataKeys: z.array(z.string()),
  secretKeys: z.array(z.string()),
  whenMissing: z.string(),
  usesApiKey: z.boolean(),
  requiresApiKey: z.boolean().describe("A request with no API key, or without the tag, gets 401."),
  ipv6Prefix: z.number(),
  topLevel: rule,
  classes: z.array(z.object({ name: z.string(), rule })),
  classFrom: z.string().optional().describe("A policy or a key part."),
  shareBy: z.string().optional().describe("The policy whose keys share the slots."),
  defaultClass: z.string().optional(),
  overrides: z.array(
    z.object({
      key: z.string().optional(),
      matches: z.record(z.string(), z.array(z.string())).optional(),
      rule,
    }),
  ),
  moneyRates: z
    .array(z.string())
    .optional()
    .describe("The limits whose rate is written as money, such as $20."),
  classResolver: z.string().optional(),
  multiplierResolver: z.string().optional(),
  resolverCacheTtlMs: count,
  failOpen: z.boolean(),
  timeoutMs: count,
  retryDelayMs: count,
});

const route = z.object({
  match: z.string(),
  classes: z.array(z.string()).optional().describe("Absent if any class may use the route."),
  policies: z.array(z.string()),
  upstream: z.string(),
  respond: z.enum(["usage", "not_found"]).optional().describe("Present if Weir answers by itself."),
  upstreamHeaders: z.array(z.string()).describe("The headers' names, without their values."),
  secretHeaders: z.array(z.string()).optional().describe("The names of the headers that hold a secret."),
  upstreamTimeoutMs: count.optional(),
  upstreamCache: z.boolean(),
  overlap: z.literal(true).optional().describe("Present if the route has overlap: true."),
  stripPrefix: z.string(),
  cost: count,
  costs: z.record(z.string(), count),
  askForUsage: z.literal(false).optional().describe("Present if the route has ask_for_usage: false."),
  freeStatuses: z.array(count),
  circuitBreaker: z.looseObject({}).optional(),
});

export const config = z.object({
  policies: z.array(policy),
  routes: z.array(route).describe("The last route is for requests that match no other."),
  headers: z.array(z.string()),
  cors: z.object({ origins: z.array(z.string()) }).optional(),
  ipHeader: z.string(),
  jwt: z.looseObject({ algorithms: z.array(z.string()) }).optional(),
  apiKeys: z.object({
    isUsed: z.boolean().describe("A policy or an upstream header has an $api_key part."),
    headers: z.array(z.string()),
    prefix: z.string(),
    imported: z.boolean(),
  }),
  llm: z.object({
    defaultOutputTokens: z.number(),
    prices: z
      .array(
        z.object({
          pattern: z.string(),
          ...rates,
          above: z.object({ tokens: z.number(), ...rates }).optional(),
          tiers: z.record(z.string(), z.number()),
          reported: z.boolean(),
        }),
      )
      .describe(
        "In currency units for a million tokens, or a thousand searches. The first that matches applies.",
      ),
  }),
});

export type RuleView = z.infer<typeof rule>;
export type PolicyView = z.infer<typeof policy>;
export type RouteView = z.infer<typeof route>;
export type ConfigView = z.infer<typeof config>;

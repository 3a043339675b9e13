/** A config as plain data for an operator: inheritance done, and no secret in it. */

import type { ConfigView, PolicyView, RouteView, RuleView } from "../answers.ts";
import { byKind, type ViewName } from "../llm/kinds.ts";
import { type Price, type Rates, unscaled } from "../llm/price.ts";
import { classSourceName } from "./class-from.ts";
import { reportedName } from "./limit.ts";
import type { Config, Policy, Route, Rule } from "./model.ts";
import { unitOf } from "./strategy.ts";

export function configView({
  policies,
  routes,
  defaultRoute,
  headers,
  cors,
  ipHeader,
  jwt,
  apiKeys,
  llm,
  moneyRates,
}: Config): ConfigView {
  const jwks = jwt?.jwks_url && new URL(jwt.jwks_url);
  return {
    policies: [...policies.values()].map((policy) => ({
      ...policyView(policy),
      moneyRates: [...(moneyRates.get(policy.name) ?? [])],
    })),
    routes: [...routes, defaultRoute].map(routeView),
    headers: [...headers],
    cors,
    ipHeader,
    jwt: jwt && { ...jwt, ...(jwks ? { jwks_url: jwks.origin + jwks.pathname } : { secret: "(hidden)" }) },
    apiKeys: { ...apiKeys, headers: [...apiKeys.headers] },
    llm: { ...llm, prices: llm.prices.map(priceView) },
  };
}

/** Those of every policy, each once. */
export function classNames({ policies }: Config): string[] {
  return [...new Set([...policies.values()].flatMap(({ classes }) => [...classes.keys()]))];
}

export function routeView({
  label,
  classes,
  policies,
  upstream,
  upstreamHeaders,
  upstreamTimeoutMs,
  upstreamCache,
  overlaps,
  stripPrefix,
  cost,
  costs,
  asksForUsage,
  freeStatuses,
  breaker,
}: Route): RouteView {
  return {
    match: label,
    classes: classes && [...classes.names],
    policies: policies.map(({ name }) => name),
    upstream:
      upstream.kind === "url"
        ? upstream.base
        : upstream.kind === "service"
          ? upstream.binding
          : upstream.kind,
    respond: upstream.kind === "usage" || upstream.kind === "not_found" ? upstream.kind : undefined,
    upstreamHeaders: [...upstreamHeaders.keys()],
    secretHeaders: [...upstreamHeaders]
      .filter(([, template]) => template.some(({ kind }) => kind === "secret"))
      .map(([name]) => name),
    upstreamTimeoutMs,
    upstreamCache,
    overlap: overlaps || undefined,
    stripPrefix,
    cost,
    costs: Object.fromEntries(costs),
    askForUsage: asksForUsage ? undefined : false,
    freeStatuses: [...freeStatuses],
    circuitBreaker: breaker && { ...breaker },
  };
}

export function ruleView(
  policy: Policy,
  { plan, strategies, mode, maxDelayMs, models, message, lockoutMs, weight }: Rule,
): RuleView {
  const limits = plan.limits.map(
    ({ name, algorithm, rate, perMs, burst, start, timezone, history }, index) => ({
      name: reportedName(policy.name, name),
      algorithm,
      rate,
      periodMs: perMs,
      burst,
      strategy: strategies[index] ?? "requests",
      unit: unitOf(strategies[index]),
      start,
      timezone,
      history,
    }),
  );
  return {
    mode,
    maxDelayMs,
    lockoutMs,
    weight,
    limits,
    models: models?.map(({ pattern }) => pattern),
    message,
    dynamic: plan.dynamic,
    adaptive: plan.adaptive,
  };
}

function priceView({ pattern, rates, above, tiers, isReported }: Price): ConfigView["llm"]["prices"][number] {
  return {
    pattern,
    ...ratesView(rates),
    above: above && { tokens: above.tokens, ...ratesView(above.rates) },
    tiers: Object.fromEntries([...tiers].map(([name, factor]) => [name, unscaled(factor)])),
    reported: isReported,
  };
}

function ratesView(rates: Rates): Record<ViewName, number> {
  return byKind("view", ({ field }) => unscaled(rates[field]));
}

function policyView(policy: Policy): PolicyView {
  const {
    keyParts,
    ipPart,
    topLevel,
    classes,
    overridesByKey,
    matchers,
    matcherIndex,
    rules,
    limitNames,
    webhook,
    windowMs,
    readParts,
    limitsModels,
    classFrom,
    shareBy,
    ...settings
  } = policy;
  // An override's first key has its secrets digested. A second is the bare value as written, so it is left out.
  const firstKeys = new Map<Rule, string>();
  for (const [key, rule] of overridesByKey) if (!firstKeys.has(rule)) firstKeys.set(rule, key);
  return {
    ...settings,
    classFrom: classFrom && classSourceName(classFrom),
    shareBy: shareBy?.name,
    metadataKeys: keyParts.map(({ name }) => name),
    secretKeys: keyParts.filter(({ secret }) => secret).map(({ name }) => name),
    ipv6Prefix: ipPart.ipv6Prefix,
    topLevel: ruleView(policy, topLevel),
    classes: [...classes].map(([name, rule]) => ({ name, rule: ruleView(policy, rule) })),
    overrides: [
      ...[...firstKeys].map(([rule, key]) => ({ key, rule: ruleView(policy, rule) })),
      ...matchers.map(({ accepts, rule }) => ({
        matches: Object.fromEntries(
          [...accepts].map(([position, values]) => [keyParts[position]?.name, [...values]]),
        ),
        rule: ruleView(policy, rule),
      })),
    ],
  };
}

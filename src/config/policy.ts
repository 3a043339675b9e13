import { isOfApiKey, secretHeaders } from "./api-keys.ts";
import { buildClassSource, type PolicyFinder } from "./class-from.ts";
import { isCredential, keyPart } from "./key-part.ts";
import { either } from "./limit.ts";
import { MatcherIndex } from "./matcher-index.ts";
import type { Policy, Rule } from "./model.ts";
import { buildOverrides } from "./overrides.ts";
import { quote, type Report, under } from "./problems.ts";
import { buildRule, dynamicWindowMs } from "./rule.ts";
import type { ConfigFields, PolicyFields } from "./schema.ts";
import { findTenantPolicy } from "./share-by.ts";
import { didYouMean } from "./validation.ts";

export function buildPolicy(
  name: string,
  given: PolicyFields,
  config: ConfigFields,
  find: PolicyFinder,
  report: Report,
): Policy {
  checkKeys(given, config, report);
  checkMovement(given, report);
  checkPlacement(given, report);

  const { metadata_keys: keyNames = [], secret_keys: secrets, dynamic_limits: dynamic } = given;
  // A list adds to the credentials, so that naming one secret cannot expose another. Only [] exposes them.
  const isSecret = (key: string): boolean =>
    secretHeaders(config).includes(key) ||
    (secrets?.length !== 0 && (isCredential(key) || !!secrets?.includes(key)));
  const ipv6Prefix = config.ipv6_prefix ?? 64;
  const keyParts = keyNames.map((key) => keyPart(key, keyNames.length, isSecret(key), ipv6Prefix));
  const ipPart = keyPart("$ip", 1, isSecret("$ip"), ipv6Prefix);
  const classFrom = buildClassSource(given, config, find, report);

  const topLevel = buildRule(given, given, report);
  const classes = new Map(
    Object.entries(given.classes ?? {}).map(([className, fields]): [string, Rule] => {
      const rule = buildRule(fields, given, under(report, "classes", className));
      return [className, { ...rule, plan: { ...rule.plan, class: className } }];
    }),
  );
  const defaultClass = given.default_class;
  if (defaultClass !== undefined && !classes.has(defaultClass)) {
    report(
      ["default_class"],
      `${quote(defaultClass)} is not under classes${didYouMean(defaultClass, classes.keys())}`,
    );
  }
  const { overridesByKey, matchers } = buildOverrides(given, keyParts, ipPart, under(report, "overrides"));
  const rules = [
    topLevel,
    ...classes.values(),
    ...overridesByKey.values(),
    ...matchers.map(({ rule }) => rule),
  ];
  const shareBy =
    given.share_by === undefined
      ? undefined
      : findTenantPolicy(given.share_by.trim(), rules, config, find, report);
  const readParts = keyParts.concat(
    classFrom?.policy?.readParts ?? classFrom?.part ?? [],
    shareBy?.readParts ?? [],
  );

  return {
    name,
    type: given.type === "gubernator" ? "durable" : (given.type ?? "durable"),
    guard: given.guard ?? false,
    shards: given.shards ?? 1,
    locationHint: given.location_hint,
    jurisdiction: given.jurisdiction,
    keyParts,
    ipPart,
    whenMissing: given.when_missing ?? "shared",
    readParts,
    usesApiKey: readParts.some(isOfApiKey),
    requiresApiKey: keyParts.some(isOfApiKey) && (given.when_missing ?? "reject") === "reject",
    topLevel,
    rules,
    classes,
    defaultClass,
    classFrom,
    shareBy,
    limitsModels: rules.some(({ models }) => models),
    overridesByKey,
    matchers,
    matcherIndex: new MatcherIndex(matchers, keyParts),
    limitNames: new Set(rules.flatMap(({ plan }) => plan.limits.slice(1).map((limit) => limit.name))),
    hasHistory: topLevel.plan.limits.some(({ history }) => history),
    webhook: given.webhook,
    classResolver: given.class_resolver ?? (classes.size > 0 && !classFrom ? "kv" : undefined),
    multiplierResolver: dynamic?.enabled ? dynamic.window_configurator : undefined,
    windowMs: dynamic?.enabled ? dynamicWindowMs(dynamic) : undefined,
    resolverCacheTtlMs: given.resolver_cache_ttl?.ms ?? 30_000,
    failOpen: given.fail_open ?? false,
    timeoutMs: given.timeout?.ms ?? 2000,
    retryDelayMs: given.retry_delay?.ms ?? 0,
  };
}

function checkKeys(given: PolicyFields, { jwt }: ConfigFields, report: Report): void {
  const { metadata_keys: keyNames = [], secret_keys: secrets = [] } = given;
  for (const [index, key] of keyNames.entries()) {
    if (keyNames.indexOf(key) < index) report(["metadata_keys", index], `${quote(key)} is given twice`);
    if (key.startsWith("$jwt.") && !jwt) report(["metadata_keys", index], "needs a top-level jwt section");
  }
  for (const [index, key] of secrets.entries()) {
    if (!keyNames.includes(key) && !isCredential(key) && key !== "$ip") {
      report(["secret_keys", index], `${quote(key)} is not in metadata_keys${didYouMean(key, keyNames)}`);
    }
  }
}

function checkMovement({ dynamic_limits: dynamic = {}, adaptive }: PolicyFields, report: Report): void {
  const here = under(report, "dynamic_limits");
  either<number, "window_multiplier" | "default_window_multiplier">(
    dynamic,
    "window_multiplier",
    "default_window_multiplier",
    here,
  );
  if ((dynamic.min_rate ?? 0) > (dynamic.max_rate ?? Infinity))
    here(["min_rate"], "must not be above max_rate");
  if (!adaptive) return;
  if (dynamic.enabled) report(["adaptive"], "cannot be used with dynamic_limits; choose one");
  if (adaptive.min_burst > adaptive.max_burst)
    report(["adaptive", "min_burst"], "must not be above max_burst");
}

function checkPlacement(given: PolicyFields, report: Report): void {
  for (const field of ["location_hint", "jurisdiction"] as const) {
    if (given.type === "local" && given[field])
      report(
        [field],
        "says where Durable Objects run, but type: local uses none; remove it, or change the type",
      );
  }
  if ((given.shards ?? 1) === 1) return;
  if (given.type !== "global") report(["shards"], "needs type: global");
  if (given.dynamic_limits?.enabled || given.adaptive) {
    report(
      ["shards"],
      "cannot be used with dynamic_limits or adaptive, which need one Durable Object to see all of a key's traffic",
    );
  }
}

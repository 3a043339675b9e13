/** What a config needs of its Worker. Start-up, `weir validate`, the health route and requests all read these lists. */
import type { Hooks } from "../types.ts";
import type { Config, Policy, Route } from "./model.ts";
import type { Path } from "./problems.ts";

export const BUCKETS = "BUCKETS";
export const CLASSES = "CLASSES";

const KIND_NAMES = { durable_object: "Durable Object", kv: "KV", service: "service" };

/** One use of a Durable Object, KV or service binding. */
export interface BindingNeed {
  readonly kind: keyof typeof KIND_NAMES;
  readonly name: string;
  /** The field of the config that asks for it. */
  readonly path: Path;
  /** The policy whose checks cannot be decided without it, if there is one. */
  readonly policy?: Policy;
}

/** One use of a secret. */
export interface SecretNeed {
  readonly kind: "header" | "jwt" | "webhook";
  readonly name: string;
  readonly path: Path;
}

/** Every config needs this binding, since any check may bring a limit of its own. */
export const BUCKETS_NEED: BindingNeed = { kind: "durable_object", name: BUCKETS, path: [] };

/** For example, `a KV binding named CLASSES`. */
export function bindingText({ kind, name }: Pick<BindingNeed, "kind" | "name">): string {
  return `a ${KIND_NAMES[kind]} binding named ${name}`;
}

/** Lists a binding once for each field that uses it. A hook takes the place of a resolver's binding. */
export function bindingNeeds(config: Config, hooks: Hooks = {}): BindingNeed[] {
  const needs = [BUCKETS_NEED];
  const add = (source: string, path: Path, policy?: Policy): void => {
    const isKv = source === "kv";
    needs.push({ kind: isKv ? "kv" : "service", name: isKv ? CLASSES : source, path, policy });
  };
  for (const policy of config.policies.values()) {
    const { name, classResolver, multiplierResolver, classes, hasHistory } = policy;
    const at = name === "default" ? [] : ["policies", name];
    if (hasHistory) add("kv", [...at, "history"], policy);
    if (classResolver && !hooks.resolveClass && (classes.size > 0 || classResolver !== "kv"))
      add(classResolver, [...at, classResolver === "kv" ? "classes" : "class_resolver"], policy);
    if (multiplierResolver && !hooks.multiplier)
      add(multiplierResolver, [...at, "dynamic_limits", "window_configurator"], policy);
  }
  if (config.apiKeys.isUsed) add("kv", ["api_keys"]);
  if (config.webhook?.service)
    needs.push({ kind: "service", name: config.webhook.service, path: ["webhook", "service"] });
  for (const { route, at, inherited } of placedRoutes(config))
    if (route.upstream.kind === "service" && route.upstream !== inherited?.upstream)
      needs.push({ kind: "service", name: route.upstream.binding, path: [...at, "upstream"] });
  return needs;
}

/** Lists a secret once for each field that names it. */
export function secretNeeds(config: Config): SecretNeed[] {
  const needs: SecretNeed[] = [];
  for (const { route, at, inherited } of placedRoutes(config))
    for (const [header, template] of route.upstreamHeaders) {
      if (template === inherited?.upstreamHeaders.get(header)) continue;
      for (const piece of template)
        if (piece.kind === "secret")
          needs.push({ kind: "header", name: piece.name, path: [...at, "upstream_headers", header] });
    }
  if (config.webhook)
    needs.push({ kind: "webhook", name: config.webhook.secret, path: ["webhook", "secret"] });
  if (config.jwt?.secret) needs.push({ kind: "jwt", name: config.jwt.secret, path: ["jwt", "secret"] });
  return needs;
}

/** Each route, with its place in the config and the route that it inherits from. */
function placedRoutes({ defaultRoute, routes }: Config): { route: Route; at: Path; inherited?: Route }[] {
  return [
    { route: defaultRoute, at: [] },
    ...routes.map((route, index) => ({ route, at: ["routes", index], inherited: defaultRoute })),
  ];
}

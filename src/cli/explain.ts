import type { RuleView } from "../answers.ts";
import { amountText, durationText, limitText } from "../client/words.ts";
import { httpUrl } from "../config/address.ts";
import type { Config } from "../config/model.ts";
import { quote } from "../config/problems.ts";
import { isAnsweredByWeir } from "../config/route.ts";
import { didYouMean } from "../config/validation.ts";
import { classNames, routeView, ruleView } from "../config/view.ts";
import { idOf } from "../keys/id.ts";
import { holdsSecret } from "../keys/secret.ts";
import { modelInPath } from "../llm/endpoint.ts";
import { RequestFault, readRequest } from "../llm/request.ts";
import { readBodyFields, unreadableFields } from "../policy/body-fields.ts";
import { chooseOffline } from "../policy/class-origin.ts";
import { costFor, strategiesAt } from "../policy/costs.ts";
import { mayOverlap } from "../policy/overlap.ts";
import {
  classOriginOf,
  identifyRequest,
  type RequestFacts,
  tenantOf,
  turnsAway,
} from "../policy/request-values.ts";
import { notInPlan } from "../policy/rights.ts";
import { isOwnPath, type RoutePolicy, routeOf } from "../policy/routing.ts";
import { InputError, MissingKey } from "../policy/unique-key.ts";
import { why } from "../policy/why.ts";
import type { Decision, KeyHolder, LimitStatus, NotInPlan } from "../types.ts";
import { EXIT, Failure } from "./failure.ts";
import { readConfig } from "./files.ts";
import { columns, type Output } from "./output.ts";

interface ExplainOptions {
  readonly config: string;
  readonly method: string;
  readonly header: readonly (readonly [string, string])[];
  readonly claim: readonly (readonly [string, string])[];
  readonly ip: string;
  readonly country?: string;
  readonly class?: string;
  readonly customer?: string;
  readonly tag: readonly (readonly [string, string])[];
  readonly model?: string;
  readonly body?: string;
}

interface Met extends Pick<Decision, "policy" | "key" | "class" | "sourceKind" | "notInPlan"> {
  readonly why: string;
  /** The key parts that the request lacks. */
  readonly missing: string[];
  /** It passes uncounted, under `when_missing: pass`. */
  readonly skipped: boolean;
  readonly rule: RuleView;
  /** Whose share of the slots the request uses, under `share_by`. */
  readonly tenant: { readonly policy: string; readonly key: string; readonly weight: number } | undefined;
  /** One for each limit. Null if it depends on the body. */
  readonly costs: (number | null)[];
}

type Explained = Met | { readonly policy: string; readonly rejected: string; readonly status?: 401 };

/** The route, keys and limits that a request would meet. */
export async function explain(target: string, options: ExplainOptions): Promise<Output> {
  const config = await readConfig(options.config);
  requireClass(config, options.class);
  const method = options.method.toUpperCase();
  const headers = headersOf(options.header);
  const address = httpUrl(
    target.startsWith("/") ? `http://${headers.get("host") ?? "localhost"}${target}` : target,
  );
  if (!address) throw new Failure("Give the request as a URL, or as a path that starts with /.", EXIT.usage);
  if (!headers.has(config.ipHeader)) headers.set(config.ipHeader, options.ip);

  const { url, path, route, routePolicies } = routeOf(config, method, address.href);
  if (isOwnPath(path))
    return { data: { route: null, policies: [] }, lines: ["That is one of Weir's own routes."] };
  const body = new TextEncoder().encode(options.body ?? "");
  const request = {
    method,
    url,
    path,
    header: (name: string) => headers.get(name),
    country: () => options.country,
    model: () => modelInPath(path) ?? options.model ?? modelInBody(body),
    bodyField: await readBodyFields(body, headers.get("content-type") ?? "", url).catch(unreadableFields),
    claims: () => Object.fromEntries(options.claim),
    holder: holderOf(options),
  };
  const view = routeView(route);
  const policies = routePolicies.map((routePolicy) =>
    meet(routePolicy, { ...request, params: routePolicy.params }, config, options.class),
  );
  const overlap = mayOverlap({ route, routePolicies }, { method, headers })
    ? "the upstream is called while the limits are checked"
    : "does not apply to this request, which is checked first";
  const rows = [
    ["Route", view.match],
    view.respond
      ? ["Answer", view.respond === "usage" ? "the caller's own usage" : "404 Not Found"]
      : ["Upstream", view.upstream],
    ...(route.overlaps ? [["Overlap", overlap]] : []),
    ...policies.flatMap(rowsOf),
  ];
  const claimed = routePolicies.map(({ policy }) => policy.classFrom?.part).find(Boolean);
  return {
    data: { route: view, policies },
    notes:
      options.class !== undefined && claimed
        ? [
            `Note: --class does not apply to a policy whose class is ${claimed.name}. Give that with --claim or --tag.`,
          ]
        : [],
    lines: columns(routePolicies.length > 0 ? rows : [...rows, ["Policy", "none"]]),
  };
}

function modelInBody(body: Uint8Array): string | undefined {
  try {
    return readRequest(body)?.model;
  } catch (error) {
    throw error instanceof RequestFault ? new InputError(error.message) : error;
  }
}

function meet(
  routePolicy: RoutePolicy,
  request: RequestFacts,
  config: Config,
  assigned: string | undefined,
): Explained {
  const { policy, route } = routePolicy;
  if (turnsAway(policy, request.holder)) {
    const rejected = request.holder
      ? "the API key lacks a tag that the policy counts by; give it with --tag"
      : "an API key is required; none is looked up here, so give its --customer";
    return { policy: policy.name, rejected, status: 401 };
  }
  try {
    const { key, skipped, missing } = identifyRequest(policy, request, config.ipHeader);
    const classOrigin = classOriginOf(policy, request, config.ipHeader);
    const choice = chooseOffline({ policy, key, skipped, classOrigin }, () => assigned);
    const models = isAnsweredByWeir(route) ? [] : [request.model?.() ?? []].flat();
    const strategies = strategiesAt(routePolicy, choice.rule);
    const tenant = tenantOf(policy, request, config.ipHeader);
    return {
      policy: policy.name,
      key,
      class: choice.class,
      sourceKind: choice.sourceKind,
      why: why(policy, choice),
      notInPlan: notInPlan(policy, choice, { classes: routePolicy.classes, models }),
      missing: missing.map(({ name }) => name),
      skipped,
      rule: ruleView(policy, choice.rule),
      tenant: tenant && {
        policy: tenant.policy.name,
        key: tenant.key,
        weight: chooseOffline(tenant, () => assigned).rule.weight ?? 1,
      },
      costs: choice.rule.plan.limits.map((limit, at) =>
        strategies[at] === "requests" ? costFor(policy, limit, route) : null,
      ),
    };
  } catch (error) {
    const needsToken = error instanceof MissingKey && error.parts.some(({ source }) => source === "$jwt");
    if (needsToken && Object.keys(request.claims?.() ?? {}).length === 0) {
      const rejected = "a valid token is required; none is verified here, so give its claims with --claim";
      return { policy: policy.name, rejected, status: 401 };
    }
    if (error instanceof InputError) return { policy: policy.name, rejected: error.message };
    throw error;
  }
}

function rowsOf(met: Explained): string[][] {
  const head = [[], ["Policy", met.policy]];
  if ("rejected" in met) return [...head, ["Answer", `${met.status ?? 400}: ${met.rejected}`]];
  const { rule, missing, tenant } = met;
  const notes = [
    missing.length > 0 && [
      "Missing",
      `${missing.join(", ")}${met.skipped ? ", so the request passes uncounted" : ""}`,
    ],
    rule.limits.some(({ history }) => history) && [
      "Unknown",
      "the key's own terms, credit and anchor; see weir usage",
    ],
    rule.models && ["Models", rule.models.join(", ") || "none"],
    met.notInPlan &&
      rule.mode !== "block" && [rule.mode === "shadow" ? "Waived" : "Answer", lackText(met.notInPlan)],
    rule.message !== undefined && ["Message", rule.message],
    rule.mode !== "enforce" && ["Mode", rule.mode],
    rule.maxDelayMs > 0 && ["Waits", `up to ${durationText(rule.maxDelayMs)}`],
    tenant && ["Tenant", `${tenant.key} under the policy ${tenant.policy}, with weight ${tenant.weight}`],
    rule.lockoutMs && ["Lock-out", `${durationText(rule.lockoutMs)} after going over a limit`],
    (rule.dynamic || rule.adaptive) && ["Moves", `with ${rule.dynamic ? "dynamic_limits" : "adaptive"}`],
  ];
  return [
    ...head,
    ["Key", met.key],
    ["Rule", met.why],
    ...rule.limits.map((limit, at) => [
      "Limit",
      `${limit.name}: ${limitText(limit)}, cost ${costText(met.costs[at] ?? null, limit.unit)}`,
    ]),
    ...notes.filter((note) => Array.isArray(note)),
  ];
}

function lackText({ model, classes }: NotInPlan): string {
  const what = model === undefined ? "the route" : `the model ${quote(model)}`;
  return `403 not_in_plan: ${what} is for ${classes.join(", ") || "no class"}`;
}

function costText(cost: number | null, unit: LimitStatus["unit"]): string {
  if (cost !== null) return unit === "money" ? amountText(cost, unit) : String(cost);
  return unit === "money" || unit === "tokens" ? "by the reply's usage" : "by body";
}

function holderOf({ customer, tag }: ExplainOptions): KeyHolder | undefined {
  if (customer === undefined && tag.length > 0) throw new Failure("--tag needs --customer.", EXIT.usage);
  if (customer === undefined) return undefined;
  if (holdsSecret(`${customer} ${tag}`))
    throw new Failure("Give the customer of an API key, and not its secret.");
  return { id: idOf(customer, "0".repeat(64)), customer, tags: Object.fromEntries(tag) };
}

function headersOf(given: ExplainOptions["header"]): Headers {
  const headers = new Headers();
  for (const [name, value] of given) {
    try {
      headers.append(name, value);
    } catch {
      throw new Failure(`The header ${quote(name)} cannot be sent as given.`, EXIT.usage);
    }
  }
  return headers;
}

function requireClass(config: Config, name: string | undefined): void {
  const known = classNames(config);
  if (name !== undefined && !known.includes(name))
    throw new Failure(`${quote(name)} is not a class${didYouMean(name, known)}`);
}

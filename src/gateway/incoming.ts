/** Reads from a client's request what its policies need: the key to count it by, and its cost. */
import { isOfApiKey } from "../config/api-keys.ts";
import type { KeyPart } from "../config/key-part.ts";
import type { Llm } from "../config/llm.ts";
import type { ApiKeySettings, Policy, Rule } from "../config/model.ts";
import { isAnsweredByWeir } from "../config/route.ts";
import { countsTokens } from "../config/strategy.ts";
import { HttpError } from "../http/problem.ts";
import { type Authentication, authenticationUnder, holderIn, type VerifyKey } from "../keys/authenticate.ts";
import type { PolicyCheck } from "../limiter/chain.ts";
import type { Amount, CheckRequest } from "../limiter/check-request.ts";
import { costFor, strategiesAt } from "../policy/costs.ts";
import {
  classOriginOf,
  identifyRequest,
  type RequestFacts,
  requestValues,
  tenantOf,
} from "../policy/request-values.ts";
import type { Wanted } from "../policy/rights.ts";
import type { RoutePolicy, Routing } from "../policy/routing.ts";
import { waive } from "../policy/shadow.ts";
import { MissingKey } from "../policy/unique-key.ts";
import type { Caller } from "../runtime.ts";
import type { KeyHolder } from "../types.ts";
import { OfferedApiKey } from "./api-key.ts";
import { Body } from "./body.ts";
import { type Claims, TokenRequired, tokenIn, type Verify } from "./jwt.ts";
import { ModelCall } from "./model-call.ts";

/** The settings and verifiers needed to identify a caller and to price a call to a language model. */
export interface Identification {
  readonly ipHeader: string;
  readonly tokenHeader: string;
  readonly verify: Verify | undefined;
  readonly apiKeys: ApiKeySettings;
  readonly verifyKey: VerifyKey;
  readonly llm: Llm;
}

export interface GatewayCaller extends Caller {
  readonly requestId: string;
}

/** A client's request. Expensive facts (API key, JWT, model) are looked up on first use, and then remembered. */
export class Incoming {
  readonly request: Request;
  readonly requestId: string;
  /** Set only under `log: all`, because reading the clock slows a busy key. */
  startedAtMs: number | undefined;
  readonly routing: Routing;
  readonly body: Body;
  /** Undefined if the config uses no API keys. */
  readonly apiKey: OfferedApiKey | undefined;
  readonly #identification: Identification;
  #call: ModelCall | undefined;
  #model: { readonly name?: string | undefined; readonly fault?: unknown } | undefined;
  #holder: KeyHolder | undefined;
  #token: { readonly claims?: Claims | undefined; readonly outage?: unknown } | undefined;

  constructor(request: Request, routing: Routing, identification: Identification, caller: GatewayCaller) {
    const { apiKeys, verifyKey } = identification;
    this.request = request;
    this.requestId = caller.requestId;
    this.routing = routing;
    this.body = new Body(request, routing.path);
    this.apiKey = apiKeys.isUsed ? new OfferedApiKey(request.headers, apiKeys, verifyKey, caller) : undefined;
    this.#identification = identification;
  }

  /** The request as a call to a language model. Undefined until a limit has estimated its tokens. */
  get meteredCall(): ModelCall | undefined {
    return this.#call?.estimate ? this.#call : undefined;
  }

  /** Describes the check that one route policy makes of this request. Nothing is looked up until the check runs. */
  policyCheck(routePolicy: RoutePolicy): PolicyCheck {
    const { policy } = routePolicy;
    const authenticate = policy.usesApiKey ? () => this.#authenticate(policy) : undefined;
    return { policy, authenticate, checkRequest: () => this.#checkRequest(routePolicy) };
  }

  #checkRequest(routePolicy: RoutePolicy): CheckRequest | Promise<CheckRequest> {
    if (!this.body.field && routePolicy.policy.readParts.some(isOfBody))
      return this.body.readFields().then(() => this.#checkRequest(routePolicy));
    const { readParts } = routePolicy.policy;
    if (!readParts.some(isClaim) && !readParts.some(isModel)) return this.#identify(routePolicy);
    const reading = [
      readParts.some(isClaim) && this.#verifyToken(),
      readParts.some(isModel) && this.#readModel(),
    ];
    return Promise.all(reading)
      .then(() => this.#identify(routePolicy))
      .catch((error: unknown) => {
        throw this.#lacksToken(error) ? new TokenRequired(Boolean(this.#offeredToken())) : error;
      });
  }

  #identify(routePolicy: RoutePolicy): CheckRequest {
    const { policy, params } = routePolicy;
    const facts = this.#facts(params, policy.failOpen);
    const { key, skipped } = identifyRequest(policy, facts, this.#identification.ipHeader);
    const isRestricted = routePolicy.classes || (policy.limitsModels && !isAnsweredByWeir(routePolicy.route));
    return {
      policy,
      key,
      skipped,
      classOrigin: classOriginOf(policy, facts, this.#identification.ipHeader),
      tenant: tenantOf(policy, facts, this.#identification.ipHeader),
      amountUnder: (rule) => this.#amount(routePolicy, rule),
      wantedUnder: isRestricted ? (rule) => this.#wanted(routePolicy, rule) : undefined,
    };
  }

  /** The body is read only under a rule with `models`. */
  async #wanted({ classes }: RoutePolicy, rule: Rule): Promise<Wanted> {
    if (!rule.models) return { classes, models: [] };
    const naming = this.#modelCall().namedModels();
    return { classes, models: await naming.catch((fault: unknown) => waive(rule, fault, [])) };
  }

  /** Returns a key part's value for an upstream header. The value is as it was sent, neither hashed nor escaped. */
  async value(part: KeyPart): Promise<string> {
    if (isModel(part)) return (await this.#readModel()) ?? "";
    // If a policy counts by a JWT claim, it has already let this request pass any JWKS outage. The header follows it.
    const mayFailOpen = this.routing.routePolicies.some(({ policy }) => policy.readParts.some(isClaim));
    if (isOfBody(part)) await this.body.readFields();
    if (isClaim(part)) await this.#verifyToken();
    if (isOfApiKey(part) && (await this.#authenticate()) === "unavailable")
      throw new HttpError(503, "The API key could not be looked up.");
    const facts = this.#facts(this.routing.params, mayFailOpen);
    return requestValues(facts, this.#identification.ipHeader, part).join(",");
  }

  #amount(routePolicy: RoutePolicy, rule: Rule): Amount | Promise<Amount> {
    const isOwnAnswer = isAnsweredByWeir(routePolicy.route);
    const isMeasured = !isOwnAnswer && rule.strategies.some((strategy) => strategy !== "requests");
    const costs = rule.plan.limits.map((limit) =>
      costFor(routePolicy.policy, limit, routePolicy.route, isMeasured),
    );
    if (isOwnAnswer) return { costs, isLook: !costs.some(Boolean) };
    return isMeasured ? this.#measure(routePolicy, rule, costs) : { costs };
  }

  /** Replaces the entries of `costs` whose limits count something in the body: bytes, records, tokens or money. */
  async #measure(routePolicy: RoutePolicy, rule: Rule, costs: number[]): Promise<Amount> {
    const strategies = strategiesAt(routePolicy, rule);
    const hasFlatPrice = rule.strategies.some((own, index) => own === "spend" && strategies[index] !== own);
    for (const [index, strategy] of strategies.entries()) {
      if (strategy === "requests") continue;
      const cost = countsTokens(strategy)
        ? this.#modelCall().reserve(strategy, hasFlatPrice)
        : this.body.measure(strategy);
      costs[index] = await cost.catch((fault: unknown) => waive(rule, fault, 0));
    }
    const isGuessed = this.meteredCall && strategies.some(countsTokens);
    return isGuessed ? { costs, guesses: strategies.map(countsTokens) } : { costs };
  }

  /** Verifies the request's API key. Given a policy, also applies that policy's requirements for API keys. */
  async #authenticate(policy?: Policy): Promise<Authentication> {
    const authentication = await this.apiKey?.authenticate();
    this.#holder = holderIn(authentication);
    return policy ? authenticationUnder(policy, authentication) : authentication;
  }

  #modelCall(): ModelCall {
    this.#call ??= new ModelCall(this.request.headers, this.body, this.routing, this.#identification.llm);
    return this.#call;
  }

  /** Reads the model's name once. An error is saved, and thrown only when a policy uses the name. */
  async #readModel(): Promise<string | undefined> {
    this.#model ??= await this.#modelCall()
      .model()
      .then(
        (name) => ({ name }),
        (fault: unknown) => ({ fault }),
      );
    return this.#model.name;
  }

  #offeredToken(): string | undefined {
    return tokenIn(this.request.headers, this.#identification.tokenHeader);
  }

  /** False if the token is valid but lacks the claim, or if the JWKS is down. A fresh token would help in neither case. */
  #lacksToken(error: unknown): boolean {
    return (
      error instanceof MissingKey && error.parts.some(isClaim) && !this.#token?.claims && !this.#token?.outage
    );
  }

  /** Verifies the JWT once. An outage is saved, because each policy decides for itself whether to fail open. */
  async #verifyToken(): Promise<void> {
    this.#token ??= await this.#identification.verify?.(this.#offeredToken()).then(
      (claims) => ({ claims }),
      (outage: unknown) => ({ outage }),
    );
  }

  #facts(params: RoutePolicy["params"], failOpen: boolean): RequestFacts {
    const { request, routing } = this;
    return {
      method: request.method,
      url: routing.url,
      path: routing.path,
      params,
      holder: this.#holder,
      header: (name) => request.headers.get(name),
      country: () => request.cf?.country as string | undefined,
      model: () => {
        if (this.#model?.fault) throw this.#model.fault;
        return this.#model?.name;
      },
      bodyField: (path) => this.body.field?.(path),
      claims: () => {
        if (this.#token?.outage && !failOpen) throw this.#token.outage;
        return this.#token?.claims;
      },
    };
  }
}

function isClaim({ source }: KeyPart): boolean {
  return source === "$jwt";
}

function isOfBody({ source }: KeyPart): boolean {
  return source === "$body";
}

function isModel({ source }: KeyPart): boolean {
  return source === "$model";
}

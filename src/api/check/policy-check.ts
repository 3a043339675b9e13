/** Validates a check as a caller sent it, and converts it into the form that `checkChain` decides. */
import { isOfApiKey, valueIn } from "../../config/api-keys.ts";
import { canonicalName } from "../../config/key-part.ts";
import type { Config, Policy } from "../../config/model.ts";
import type { Path } from "../../config/problems.ts";
import { type Authentication, authenticationUnder, type VerifyKey } from "../../keys/authenticate.ts";
import type { PolicyCheck } from "../../limiter/chain.ts";
import type { CheckRequest } from "../../limiter/check-request.ts";
import { costFor } from "../../policy/costs.ts";
import { holderField } from "../../policy/request-values.ts";
import type { Caller } from "../../runtime.ts";
import { parse, reject, type SubjectFields } from "../input.ts";
import {
  inlineRule,
  inlineSubjectOf,
  namedCosts,
  policyNamed,
  spelledOut,
  subjectOf,
  withNoSecret,
} from "../subject.ts";
import { type CheckFields, checkSchema } from "./schema.ts";

export interface ApiCheck extends PolicyCheck {
  checkRequest(): CheckRequest;
}

/**
 * Throws an InputError for any mistake in the input, so that deciding the check later cannot. An invalid API key is not
 * such a mistake: it leads to an `unauthorized` decision.
 */
export function apiCheckOf(
  config: Config,
  verify: VerifyKey,
  input: unknown,
  at: Path,
  caller: Caller,
): ApiCheck {
  const check = spelledOut(parse(checkSchema, input, at), at);
  const policy = policyNamed(config, check.policy, at);
  const { apiKey } = check;
  if (apiKey === undefined && !lacksHolder(policy, check)) {
    const checkRequest = checkRequestOf(config, check, at);
    return { policy, checkRequest: () => checkRequest };
  }

  if (apiKey !== undefined && (check.key !== undefined || holderNames(check).length > 0))
    reject([...at, "apiKey"], "cannot be given together with key, customer or $api_key metadata");
  const checkRequestWith = (fieldOf: (field: string) => string | undefined): CheckRequest => {
    const parts = policy.readParts.filter(isOfApiKey).map(({ name, field }) => [name, fieldOf(field) ?? []]);
    return checkRequestOf(
      config,
      { ...check, metadata: { ...check.metadata, ...Object.fromEntries(parts) } },
      at,
    );
  };
  // The request is first built with a placeholder, so that bad input is found before any API key is looked up.
  let checkRequest = checkRequestWith(() => "anyone");
  const authenticate = async (): Promise<Authentication> => {
    // An empty `apiKey` is unauthorized, unless the policy counts by API keys and its `when_missing` allows that.
    if (!apiKey && !policy.usesApiKey) return "unauthorized";
    const found = authenticationUnder(policy, apiKey ? await verify(apiKey, caller) : undefined);
    if (typeof found !== "string") checkRequest = checkRequestWith((field) => holderField(found, field));
    return found;
  };
  return { policy, authenticate, checkRequest: () => checkRequest };
}

/**
 * True if the policy requires an API key, and the caller gave neither `key` nor all the `$api_key` parts in its place.
 */
function lacksHolder({ requiresApiKey, keyParts }: Policy, given: SubjectFields): boolean {
  if (!requiresApiKey || given.key !== undefined) return false;
  const names = holderNames(given);
  return keyParts.some((part) => isOfApiKey(part) && !names.includes(part.name));
}

function holderNames({ metadata = {} }: SubjectFields): string[] {
  return Object.entries(metadata)
    .flatMap(([name, values]) => ([values].flat().some(Boolean) ? canonicalName(name) : []))
    .filter((name) => name.startsWith("$api_key."));
}

/** A check names its model as `$model`, in its metadata or its key. */
function modelsIn({ key, metadata = {} }: SubjectFields): string[] {
  if (key !== undefined) return [valueIn(key, "$model") ?? []].flat();
  return Object.entries(metadata)
    .flatMap(([name, values]) => (canonicalName(name) === "$model" ? values : []))
    .filter(Boolean);
}

function checkRequestOf(config: Config, check: CheckFields, at: Path): CheckRequest {
  const { cost = 1, limit, maxDelayMs, hold } = check;
  const subject: ReturnType<typeof subjectOf> = limit
    ? inlineSubjectOf(config, check, at)
    : subjectOf(config, check, at, true);
  const costs = namedCosts(check.costs, limit ? new Set() : subject.policy.limitNames, at);
  if (subject.tenant && config.apiKeys.isUsed) withNoSecret(subject.tenant, at);
  // A cost of 0 only reads, on a guard too.
  const guard = subject.policy.guard && !limit && cost > 0;
  return {
    ...(config.apiKeys.isUsed ? withNoSecret(subject, at) : subject),
    ...(limit && inlineRule(limit, at)),
    amountUnder({ plan }) {
      const charged = plan.limits.map((each) => costFor({ guard }, each, { cost, costs }, hold));
      return { costs: charged, hold, isLook: !hold && !charged.some(Boolean) };
    },
    wantedUnder: subject.policy.limitsModels ? () => ({ models: modelsIn(check) }) : undefined,
    maxDelayMs: maxDelayMs === undefined ? undefined : Math.floor(maxDelayMs),
  };
}

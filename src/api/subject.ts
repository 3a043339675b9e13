/** Works out the policy and the key from a call's `policy`, `key`, `metadata` and `customer` fields. */
import type { Limit } from "../algorithms/algorithm.ts";
import { CUSTOMER_PART } from "../config/api-keys.ts";
import { canonicalName, joinKey, type KeyPart, spell } from "../config/key-part.ts";
import { buildLimit } from "../config/limit.ts";
import type { Config, Policy, Rule } from "../config/model.ts";
import { type Path, quote } from "../config/problems.ts";
import { defaultDelayMs } from "../config/rule.ts";
import { didYouMean } from "../config/validation.ts";
import { holdsSecret } from "../keys/secret.ts";
import { type Classed, type ClassOrigin, originInRequest } from "../policy/class-origin.ts";
import { tenantIn } from "../policy/tenant.ts";
import { type Identity, identify, keyAsWritten, keyToStore } from "../policy/unique-key.ts";
import { type InlineFields, reject, type SubjectFields, type WrittenSubjectFields } from "./input.ts";

export function policyNamed({ policies }: Config, name = "default", at: Path = []): Policy {
  return (
    policies.get(name) ??
    reject([...at, "policy"], `${quote(name)} is not a policy${didYouMean(name, policies.keys())}`)
  );
}

/** The same subject, with `customer` as the metadata that it is short for. */
export function spelledOut<Given extends SubjectFields>(given: Given, at: Path = []): Given {
  const { customer, key, metadata = {} } = given;
  if (customer === undefined) return given;
  if (key !== undefined) reject([...at, "key"], "cannot be given together with customer");
  if (Object.hasOwn(metadata, CUSTOMER_PART)) reject([...at, "customer"], "is also given under metadata");
  return { ...given, customer: undefined, metadata: { ...metadata, [CUSTOMER_PART]: customer } };
}

/** Refuses a subject whose key would put the secret of an API key into answers, metrics or KV. */
export function withNoSecret<Found extends Pick<Identity, "key">>(subject: Found, at: Path = []): Found {
  if (!holdsSecret(subject.key)) return subject;
  return reject(
    [...at, "key"],
    "holds the secret of an API key; name its customer, or in a check give it as apiKey",
  );
}

/**
 * Finds a call's policy and key. With `isTraffic`, it also finds the class for `class_from` and the tenant for `share_by`.
 * An admin call must not set it, because its metadata holds only the parts of the key.
 */
export function subjectOf(
  config: Config,
  fields: SubjectFields,
  at: Path = [],
  isTraffic = false,
): Identity & { policy: Policy; classOrigin?: ClassOrigin | undefined; tenant?: Classed | undefined } {
  const given = spelledOut(fields, at);
  const policy = policyNamed(config, given.policy, at);
  if (given.key !== undefined && given.metadata)
    reject([...at, "key"], "cannot be given together with metadata");
  if (given.key !== undefined) return { policy, key: given.key, missing: [], skipped: false };

  const metadata = new Map<string, string[]>();
  for (const [written, values] of Object.entries(given.metadata ?? {})) {
    if (metadata.has(canonicalName(written))) reject([...at, "metadata", written], "is given twice");
    metadata.set(canonicalName(written), [values].flat());
  }
  const valuesOf = (part: KeyPart): string[] => {
    const values = metadata.get(part.name) ?? [];
    if (part.source === "$body" && values.length > 1)
      reject([...at, "metadata", part.name], "must be a single value");
    const isBadAddress =
      part.source === "$ip" && values.some((value) => value !== "" && spell(part, [value]) === "");
    return isBadAddress ? reject([...at, "metadata", part.name], "is not an IP address") : values;
  };
  const subject = { policy, ...identify(policy, valuesOf) };
  return isTraffic && (policy.classFrom ?? policy.shareBy)
    ? { ...subject, classOrigin: originInRequest(policy, valuesOf), tenant: tenantIn(policy, valuesOf) }
    : subject;
}

/**
 * Like `subjectOf`, but a missing key is an error. Traffic may lack a key, and `when_missing` handles that. In a call
 * that acts on one key it is a mistake, and would affect the key that all such traffic shares.
 */
export function namedSubjectOf(config: Config, fields: SubjectFields): Identity & { policy: Policy } {
  const given = spelledOut(fields);
  const policy = policyNamed(config, given.policy);
  if (given.key !== undefined) return subjectOf(config, given);
  const names = Object.keys(given.metadata ?? {}).map(canonicalName);
  const isComplete = policy.keyParts.every(({ name }) => names.includes(name));
  if (!isComplete || policy.keyParts.length === 0) requireParts(policy, given, "every");

  const { keyParts, ipPart } = policy;
  const found = subjectOf(config, given);
  const isBlank = [keyParts, [ipPart]].some(
    (parts) =>
      found.key ===
      joinKey(
        parts,
        parts.map(() => ""),
      ),
  );
  if (isBlank && keyParts.length > 0)
    reject(["key"], `is required, or metadata with ${keyParts.map(({ name }) => name).join(" and ")}`);
  return found;
}

/** As `namedSubjectOf`, with the key as a person writes it. */
export function writtenSubjectOf(config: Config, given: WrittenSubjectFields): Identity & { policy: Policy } {
  const subject = namedSubjectOf(config, given);
  if (given.key === undefined || given.exact) return withNoSecret(subject);
  return withNoSecret({
    ...subject,
    key: keyToStore(subject.policy, [...config.policies.values()], given.key),
  });
}

/**
 * Like `writtenSubjectOf`, but more lenient, because programs reset with the same subject that they check with. Only an
 * API key's secret is refused. A reset that names a limit may omit the key, as a check may.
 */
export function resetSubjectOf(
  config: Config,
  given: WrittenSubjectFields,
  limitName: string | undefined,
): Identity & { policy: Policy } {
  const subject = (limitName && !spelledOut(given).metadata ? subjectOf : namedSubjectOf)(config, given);
  if (given.key === undefined || given.exact) return withNoSecret(subject);
  return withNoSecret({ ...subject, key: keyAsWritten(subject.policy, given.key) ?? given.key });
}

/**
 * The subject of an inline limit. It may have no key, but metadata that matches no key part is refused as a mistake.
 */
export function inlineSubjectOf(
  config: Config,
  given: SubjectFields,
  at: Path = [],
): Identity & { policy: Policy } {
  requireParts(policyNamed(config, given.policy, at), spelledOut(given, at), "some", at);
  return subjectOf(config, given, at);
}

/** Refuses metadata unless some, or every one, of its names is a part of the key. */
function requireParts(
  policy: Policy,
  { metadata = {} }: SubjectFields,
  howMany: "some" | "every",
  at: Path = [],
): void {
  const known = [...policy.keyParts, ...(policy.whenMissing === "ip" ? [policy.ipPart] : [])].map(
    ({ name }) => name,
  );
  const isKnown = (name: string): boolean => known.includes(canonicalName(name));
  const stray = Object.keys(metadata).find((name) => !isKnown(name));
  if (stray !== undefined && !Object.keys(metadata)[howMany](isKnown))
    reject([...at, "metadata", stray], `is not in the policy's metadata_keys${didYouMean(stray, known)}`);
}

/** A limit that came with the call. Its rate and burst may change without its state being lost. */
export function inlineRule(given: InlineFields, at: Path = []): { rule: Rule; scope: string } {
  const limit = buildLimit("", given, {}, (path, message) => reject([...at, "limit", ...path], message));
  const kind = `inline ${limit.algorithm} ${limit.start ?? limit.perMs}`;
  return { rule: ruleFor(limit), scope: given.name === undefined ? kind : `${kind} ${given.name}` };
}

export function ruleFor(limit: Limit): Rule {
  return {
    plan: { limits: [limit] },
    strategies: ["requests"],
    mode: "enforce",
    maxDelayMs: defaultDelayMs([limit], false),
  };
}

/** Refuses a name that is under `limits` in none of the policy's rules. */
export function requireLimit(known: ReadonlySet<string>, name: string, at: Path): void {
  if (!known.has(name)) reject(at, `${quote(name)} is not a name under limits${didYouMean(name, known)}`);
}

export function namedCosts(
  given: Record<string, number> | undefined,
  known: ReadonlySet<string>,
  at: Path,
): Map<string, number> | undefined {
  if (!given) return undefined;
  for (const name of Object.keys(given)) requireLimit(known, name, [...at, "costs"]);
  return new Map(Object.entries(given));
}

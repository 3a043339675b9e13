/** Reads the values of key parts, such as a header, a cookie or `$ip`, from a request. */
import { parseCookie } from "cookie";
import { isOfApiKey } from "../config/api-keys.ts";
import type { KeyPart } from "../config/key-part.ts";
import type { Policy } from "../config/model.ts";
import { modelInPath } from "../llm/endpoint.ts";
import type { KeyHolder } from "../types.ts";
import { type Classed, type ClassOrigin, originInRequest } from "./class-origin.ts";
import { tenantIn } from "./tenant.ts";
import { type Identity, InputError, identify } from "./unique-key.ts";

/** What a key can be made from: a live request, or a line of an access log. */
export interface RequestFacts {
  readonly method: string;
  readonly url: string;
  /** The path as routes see it. */
  readonly path: string;
  readonly params: Readonly<Record<string, string>> | undefined;
  header(name: string): string | null;
  country(): string | undefined;
  /** The language model that the request names. If this method is absent, the model is read from the path. */
  model?(): string | undefined;
  /** A field of the body. This method is absent if the body is not known, as in a log. */
  bodyField?(path: string): string | undefined;
  /** The claims of the request's JWT, if it has been verified. */
  claims?(): Readonly<Record<string, unknown>> | undefined;
  /** The holder of the request's API key, if that API key is valid. */
  readonly holder?: KeyHolder | undefined;
}

export function identifyRequest(policy: Policy, request: RequestFacts, ipHeader: string): Identity {
  return identify(policy, (part) => requestValues(request, ipHeader, part));
}

export function classOriginOf(
  policy: Policy,
  request: RequestFacts,
  ipHeader: string,
): ClassOrigin | undefined {
  return policy.classFrom && originInRequest(policy, (part) => requestValues(request, ipHeader, part));
}

export function tenantOf(policy: Policy, request: RequestFacts, ipHeader: string): Classed | undefined {
  return policy.shareBy && tenantIn(policy, (part) => requestValues(request, ipHeader, part));
}

/** A part's values as the request gives them. Throws an InputError for one that must not be sent twice. */
export function requestValues(request: RequestFacts, ipHeader: string, part: KeyPart): string[] {
  const found = readPart(request, ipHeader, part);
  if (found === null || found === undefined) return [];
  return Array.isArray(found) ? found.map(asText) : [asText(found)];
}

/** A JWT claim can be any JSON value. Anything but a well-formed string is written as JSON, to keep values distinct. */
function asText(value: unknown): string {
  return typeof value === "string" && value.isWellFormed() ? value : JSON.stringify(value);
}

/** The value of `$api_key.FIELD`. */
export function holderField(holder: KeyHolder | undefined, field: string): string | undefined {
  if (!holder) return undefined;
  if (field === "id" || field === "customer") return holder[field];
  return Object.hasOwn(holder.tags, field) ? holder.tags[field] : undefined;
}

/**
 * True if the policy requires an API key and the request has none, or its API key lacks a tag that the policy counts
 * by. `holder` is undefined for a request without an API key.
 */
export function turnsAway({ requiresApiKey, keyParts }: Policy, holder: KeyHolder | undefined): boolean {
  return requiresApiKey && keyParts.some((part) => isOfApiKey(part) && !holderField(holder, part.field));
}

export function bearerToken(authorization: string | null | undefined): string | undefined {
  return /^bearer\s+(.+)$/i.exec(authorization ?? "")?.[1];
}

export function hostOf(url: string): string {
  return new URL(url).hostname.replace(/\.$/, "");
}

function readPart(request: RequestFacts, ipHeader: string, { source, field, name }: KeyPart): unknown {
  switch (source) {
    case "header":
      return request.header(field);
    case "$ip":
      // A proxy appends the address that it saw. The client may have forged anything before that.
      return request.header(ipHeader)?.split(",").at(-1)?.trim();
    case "$bearer":
      return bearerToken(request.header("authorization"));
    case "$method":
      return request.method;
    case "$host":
      return hostOf(request.url);
    case "$path":
      return request.path.toLowerCase();
    case "$country":
      return request.country();
    case "$model":
      return request.model ? request.model() : modelInPath(request.path);
    case "$body":
      return request.bodyField?.(field);
    case "$query":
      return single(name, new URL(request.url).searchParams.getAll(field));
    case "$cookie":
      return single(name, cookies(request.header("cookie") ?? "", field));
    case "$param":
      return request.params?.[field];
    case "$jwt":
      return claimAt(request.claims?.(), field);
    case "$api_key":
      return holderField(request.holder, field);
  }
}

/** A dot leads into a nested claim, unless it is in a claim's own name. The longest name is tried first. */
function claimAt(claims: unknown, path: string): unknown {
  if (typeof claims !== "object" || claims === null) return undefined;
  for (let end = path.length; end > 0; end = path.lastIndexOf(".", end - 1)) {
    const name = path.slice(0, end);
    const claim: unknown = Object.hasOwn(claims, name) ? Reflect.get(claims, name) : undefined;
    const found = end === path.length ? claim : claimAt(claim, path.slice(end + 1));
    if (found !== undefined) return found;
  }
  return undefined;
}

/**
 * Rejects a value that is sent twice. Servers disagree on which of the two counts, so the upstream might use a
 * different one from the one that Weir counted by.
 */
function single(name: string, values: readonly string[]): readonly string[] {
  if (values.length > 1) throw new InputError(`${name} is sent more than once`);
  return values;
}

// The header is parsed pair by pair, because the parser keeps only the first cookie of each name. Repeated Cookie
// headers arrive joined by ", ".
function cookies(header: string, name: string): string[] {
  return header.split(/;|, /).flatMap((pair) => parseCookie(pair)[name]?.replace(/^"(.*)"$/, "$1") ?? []);
}

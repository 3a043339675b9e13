/** The `api_keys` section, and what a config can say of a key. */
import { canonicalName, type KeyPart, sourceOf, valuesIn } from "./key-part.ts";
import type { ApiKeySettings, Policy, Route } from "./model.ts";
import { type Report, under } from "./problems.ts";
import type { ConfigFields } from "./schema.ts";

const DEFAULT_HEADERS = ["authorization", "x-api-key", "x-goog-api-key"];

export const CUSTOMER_PART = "$api_key.customer";

/** The value of a key's part of this name. Undefined if the key has no such part, or holds only its digest. */
export function valueIn(key: string, partName: string): string | undefined {
  const spelling = key
    .split(";")
    .find((piece) => piece.startsWith(`${partName}:`))
    ?.slice(partName.length + 1);
  return spelling && !spelling.startsWith("sha256=") ? valuesIn(spelling).join(",") : undefined;
}

/** The name of the customer that a key counts, as it was issued. */
export function customerIn(key: string): string | undefined {
  return valueIn(key, CUSTOMER_PART);
}

export function isOfApiKey({ source }: KeyPart): boolean {
  return source === "$api_key";
}

export function buildApiKeys(
  given: ConfigFields,
  policies: readonly Policy[],
  routes: readonly Route[],
  report: Report,
): ApiKeySettings {
  const { headers = DEFAULT_HEADERS, prefix = "wk", imported = false } = given.api_keys ?? {};
  const here = under(report, "api_keys", "headers");
  if (headers.length === 0) here([], "must not be empty");
  for (const [index, name] of headers.entries())
    if (sourceOf(name) !== "header") here([index], "must be a header name");
  const pieces = routes.flatMap(({ upstreamHeaders }) => [...upstreamHeaders.values()].flat());
  const isUsed =
    policies.some(({ usesApiKey }) => usesApiKey) ||
    pieces.some((piece) => piece.kind === "part" && isOfApiKey(piece.part));
  return { isUsed, headers, prefix, imported };
}

/** The headers that carry API keys, and so are never part of a key undigested. None unless a policy uses such keys. */
export function secretHeaders(config: ConfigFields): readonly string[] {
  const names = [config, ...Object.values(config.policies ?? {})].flatMap((each) => [
    ...(each.metadata_keys ?? []),
    canonicalName(each.class_from?.trim() ?? ""),
  ]);
  if (!names.some((name) => sourceOf(name) === "$api_key")) return [];
  const headers = config.api_keys?.headers ?? DEFAULT_HEADERS;
  return headers.includes("authorization") ? [...headers, "$bearer"] : headers;
}

/** Guards come first, and of those the ones that can count a request whose API key is bad. */
export function byCheckOrder(a: Policy, b: Policy): number {
  const turn = ({ guard, usesApiKey }: Policy): number => (guard ? Number(usesApiKey) : 2);
  return turn(a) - turn(b);
}

/** How the command gets through Cloudflare Access, where that stands in front of Weir's own routes. */
import { WeirError } from "../client/errors.ts";
import type { HttpConnection } from "../client/transport.ts";
import { EXIT, Failure } from "./failure.ts";

const ID = "CLOUDFLARE_ACCESS_CLIENT_ID";
const SECRET = "CLOUDFLARE_ACCESS_CLIENT_SECRET";

/**
 * A `fetch` for calls to Weir, and to nothing else. It adds the service token that `env` holds, if any.
 * It throws a WeirError that says what to do when Access answers in Weir's place.
 */
export function fetchThroughAccess(env: NodeJS.ProcessEnv): NonNullable<HttpConnection["fetch"]> {
  const token = serviceTokenIn(env);
  const advice = token
    ? `Cloudflare Access refused the service token. Check ${ID} and ${SECRET}, and that the Access application has a Service Auth policy for that token.`
    : `Cloudflare Access asks for a login at this URL. Set ${ID} and ${SECRET} to a service token.`;
  return async (url, init) => {
    const headers = new Headers(init.headers);
    for (const [name, value] of Object.entries(token ?? {})) headers.set(name, value);
    // Following a redirect would carry the service token to wherever it points.
    const response = await fetch(url, { ...init, headers, redirect: "manual" });
    if (!isFromAccess(response)) return response;
    await response.body?.cancel();
    throw new WeirError("invalid", advice, response.status, { code: "not_weir" });
  };
}

/** Whether a reply is Access's redirect to its login page, or its own page of refusal. */
export function isFromAccess({ status, headers, url }: Response): boolean {
  if (status === 401 || status === 403)
    return headers.has("cf-access-domain") || headers.has("cf-access-aud");
  const target = status >= 300 && status < 400 ? URL.parse(headers.get("location") ?? "", url) : null;
  if (!target) return false;
  return target.hostname.endsWith(".cloudflareaccess.com") || target.pathname.startsWith("/cdn-cgi/access/");
}

/** The headers of the service token, or undefined if neither variable is set. */
function serviceTokenIn(env: NodeJS.ProcessEnv): Record<string, string> | undefined {
  const [id, secret] = [ID, SECRET].map((name) => {
    const value = env[name]?.trim() ?? "";
    // Checked here because the error from `Headers` would quote the value.
    if (/[^ -~]/.test(value)) throw new Failure(`${name} must be one line of plain text.`, EXIT.usage);
    return value;
  });
  if (id && secret) return { "cf-access-client-id": id, "cf-access-client-secret": secret };
  if (!id && !secret) return undefined;
  const [given, missing] = id ? [ID, SECRET] : [SECRET, ID];
  throw new Failure(
    `${given} is set, but ${missing} is not. An Access service token needs both. Set both, or neither.`,
    EXIT.usage,
  );
}

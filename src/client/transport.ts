import type { LimiterBinding } from "../types.ts";
import { WeirError } from "./errors.ts";

export type Verb = keyof LimiterBinding;

/** Gives Weir's answer, or throws. */
export type Transport<Route = Verb> = (route: Route, input: unknown, signal: AbortSignal) => Promise<unknown>;

export interface HttpConnection {
  readonly url: string | URL;
  readonly token: string;
  readonly fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

/** Where Weir is: behind a service binding to its `Limiter` entrypoint, or at a URL. */
export type Connection = { readonly binding: LimiterBinding | { fetch: unknown } } | HttpConnection;

/** Under older compatibility dates an error's name arrives as part of its message. */
const CALLERS_FAULT = /^(?:Error: )?InputError: |^TypeError: (?=.*does not implement)/;

export function transportTo(connection: Connection): Transport {
  if (!("binding" in connection)) {
    const http = httpTo(connection);
    return (verb, input, signal) => http(verb === "checkMany" ? "check" : verb, input, signal);
  }
  const binding = connection.binding as Record<Verb, (input: unknown) => Promise<unknown>>;
  if (!binding) throw new WeirError("invalid", "The binding is undefined. Check its name in wrangler.toml.");
  return async (verb, input) => {
    try {
      return await binding[verb](input);
    } catch (error) {
      const said = String(error);
      throw CALLERS_FAULT.test(said) ? new WeirError("invalid", said.replace(CALLERS_FAULT, "")) : error;
    }
  };
}

/** Calls the routes under /_weir/v1/: with GET if there is no input. */
export function httpTo({ url, token, fetch: send = fetch }: HttpConnection): Transport<string> {
  if (!/^https?:\/\/\S/i.test(String(url)))
    throw new WeirError("invalid", "The url must start with https:// or http://.");
  const base = new URL(url).href.replace(/\/*(_weir\/*)?$/, "");
  // Checked here because the error from `fetch` would quote it.
  if (!/^[ -~]+$/.test(token?.trim() ?? ""))
    throw new WeirError("invalid", "The token is empty or not plain text.");
  const headers = { authorization: `Bearer ${token.trim()}`, "content-type": "application/json" };
  return async (route, input, signal) => {
    // A BigInt would throw here, and pass for an outage. As text, Weir names its field.
    const body = JSON.stringify(input, (_name, value) => (typeof value === "bigint" ? String(value) : value));
    const method = body ? "POST" : "GET";
    const response = await send(`${base}/_weir/v1/${route}`, {
      method,
      headers,
      body,
      redirect: "manual",
      signal,
    });
    if (response.ok) return response.json();
    const { status } = response;
    const { detail = "" } = Object(await response.json().catch(() => {}));
    const isOutage = status >= 500 || status === 408 || status === 429;
    throw new WeirError(
      isOutage ? "unavailable" : "invalid",
      `Weir answered ${status}. ${detail}`.trim(),
      status,
    );
  };
}

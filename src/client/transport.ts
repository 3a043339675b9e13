import type { LimiterBinding, UntilLeft } from "../types.ts";
import { WeirError } from "./errors.ts";
import { codeFor, faultIn } from "./uncoded.ts";

export type Verb = keyof LimiterBinding;

const ROUTES: Partial<Record<Verb, string>> = { checkMany: "check", checkAll: "check-all" };

/**
 * Gives Weir's answer, or throws. `mayLeave` marks a check that its caller may give up while it waits. Over a binding,
 * `onWait` is called if such a check does begin to wait.
 */
export type Transport<Route = Verb> = (
  route: Route,
  input: unknown,
  signal: AbortSignal,
  mayLeave?: boolean,
  onWait?: () => void,
) => Promise<unknown>;

export interface HttpConnection {
  readonly url: string | URL;
  readonly token: string;
  readonly fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

/** Where Weir is: behind a service binding to its `Limiter` entrypoint, or at a URL. */
export type Connection = { readonly binding: LimiterBinding | { fetch: unknown } } | HttpConnection;

export function transportTo(connection: Connection): Transport {
  if (!("binding" in connection)) {
    const http = httpTo(connection);
    return (verb, input, signal) => http(ROUTES[verb] ?? verb, input, signal);
  }
  const binding = connection.binding as Record<
    Verb,
    (input: unknown, untilLeft?: UntilLeft) => Promise<unknown>
  >;
  if (!binding) throw new WeirError("invalid", "The binding is undefined. Check its name in wrangler.toml.");
  return async (verb, input, signal, mayLeave, onWait) => {
    let end = (_hasLeft: boolean): void => {};
    const ending = new Promise<boolean>((resolve) => {
      end = resolve;
    });
    const untilLeft: UntilLeft = () => {
      onWait?.();
      return ending;
    };
    if (mayLeave) signal.addEventListener("abort", () => end(true));
    try {
      // A function costs the call a little, so it is sent only if it may be needed.
      return await (mayLeave ? binding[verb](input, untilLeft) : binding[verb](input));
    } catch (error) {
      throw fromBinding(error);
    } finally {
      end(false);
    }
  };
}

/** A WeirError if the caller is at fault, and otherwise the error as it came. */
function fromBinding(cause: unknown): unknown {
  const said = String(cause);
  const detail = faultIn(said);
  if (!detail) return cause;
  return new WeirError("invalid", detail, undefined, { code: Object(cause).code ?? codeFor(said), cause });
}

/** Calls the routes under /_weir/v1/: with GET if there is no input. */
export function httpTo({ url, token, fetch: send = fetch }: HttpConnection): Transport<string> {
  if (!/^https?:\/\/\S/i.test(String(url)))
    throw new WeirError("invalid", "The url must start with https:// or http://.");
  // Without any password, which the error from `fetch` would quote.
  const { origin, pathname } = new URL(url);
  const base = (origin + pathname).replace(/\/*(_weir\/*)?$/, "");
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
    const { ok, status } = response;
    const answer = await response.json().catch(() => {});
    const { detail, error, allowed, length } = Object(answer);
    // Another server's JSON must not pass for a Decision, or a list of them.
    if (route === "admin/health") {
      // A failed check comes as a report with status 503.
      if ((ok || status === 503) && Array.isArray(Object(answer).checks)) return answer;
    } else if (ok && (route.startsWith("check") ? (allowed ?? length) : answer) !== undefined) return answer;
    const isOutage = status >= 500 || status === 408 || status === 429;
    const code = isOutage ? "unavailable" : detail ? codeFor(detail, status) : "not_weir";
    const isForeign = code === "not_weir";
    const message = isForeign
      ? `The answer (status ${status}) is not from Weir. Check the url.`
      : `Weir answered ${status}. ${detail ?? ""}`.trim();
    throw new WeirError(isOutage || ok ? "unavailable" : "invalid", message, status, {
      code: isForeign ? code : (error?.code ?? code),
      detail,
    });
  };
}

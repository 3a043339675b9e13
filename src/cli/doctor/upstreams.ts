/** Calls each URL upstream directly, as a caller who wants to bypass Weir would. */
import type { RouteView } from "../../answers.ts";
import { httpUrl } from "../../config/address.ts";
import { isFromAccess } from "../access.ts";
import { type DoctorCheck, type Finding, findingsOf, reasonFor } from "./check.ts";

const TIMEOUT_MS = 10_000;
const AT_ONCE = 8;
const SECRET_NAME = /secret|token|password|signature|credential|verif|auth|key$/;
const TRY_ANOTHER_PATH = "Use --path to try a path that your API serves.";

const { ok, warn, fail } = findingsOf("upstream");

interface Upstream {
  /** The URL to try. */
  readonly url: string;
  /** The names of the headers that carry a secret to it, on any of its routes. */
  readonly secrets: readonly string[];
  /** The names of the headers that may carry one, as far as the running Weir tells. */
  readonly possibleSecrets: readonly string[];
}

export const upstreams: DoctorCheck = {
  name: "upstream",
  async run({ config, path }) {
    const routes = config.routes.filter(({ upstream }) => httpUrl(upstream));
    const waiting = [...new Set(routes.map(({ upstream }) => upstream))].map((base) =>
      upstreamOf(
        base + path,
        routes.filter(({ upstream }) => upstream === base),
      ),
    );
    if (waiting.length === 0) return [ok("The config has no URL upstream to try.")];
    const findings: Finding[] = [];
    while (waiting.length > 0) findings.push(...(await Promise.all(waiting.splice(0, AT_ONCE).map(probe))));
    return findings;
  },
};

/** Weir 0.2.0 lists a route's headers, but does not say which hold a secret. There, the name has to tell. */
function upstreamOf(url: string, routes: readonly RouteView[]): Upstream {
  const unexplained = routes.flatMap(({ secretHeaders, upstreamHeaders }) =>
    secretHeaders ? [] : upstreamHeaders,
  );
  const secrets = [
    ...routes.flatMap(({ secretHeaders = [] }) => secretHeaders),
    ...unexplained.filter((name) => SECRET_NAME.test(name)),
  ];
  return { url, secrets: [...new Set(secrets)], possibleSecrets: [...new Set(unexplained)] };
}

/** Sends one GET with no credentials of any kind, follows no redirect, and reads no body. */
async function probe(upstream: Upstream): Promise<Finding> {
  let response: Response;
  try {
    response = await fetch(upstream.url, { redirect: "manual", signal: AbortSignal.timeout(TIMEOUT_MS) });
  } catch (error) {
    return fail(
      `${upstream.url} could not be reached from here: ${reasonFor(error)}.`,
      "Check its URL, and that it is running. If its firewall admits only Cloudflare, try a request through Weir.",
    );
  }
  await response.body?.cancel().catch(() => {});
  return judge(upstream, response);
}

function judge({ url, secrets, possibleSecrets }: Upstream, response: Response): Finding {
  const { status } = response;
  const answers = `${url} answers ${status}`;
  // From 502 on, the answer usually comes from a proxy whose server is down.
  if (status >= 502) return fail(`${answers}.`, "Check that the server behind that URL is running.");
  if (status >= 500) return warn(`${answers}, a server error.`, `Read its log. ${TRY_ANOTHER_PATH}`);

  if (secrets.length === 0) {
    if (!response.ok) return ok(`${answers}.`);
    if (possibleSecrets.length === 0)
      return warn(
        `${answers}, and the config sends it no secret header. Callers can bypass Weir unless the upstream has its own authentication.`,
        "Send a secret in upstream_headers, and make the upstream refuse requests that lack it.",
      );
    return warn(
      `${answers} without ${possibleSecrets.join(" or ")}.`,
      "If the config puts a secret there, callers can bypass Weir: make the upstream refuse requests that lack it.",
    );
  }

  const without = `${answers} without ${secrets.join(" or ")}`;
  if (response.ok)
    return fail(
      `${without}, so callers can bypass Weir.`,
      "Make the upstream refuse requests that lack the secret. If this path is meant to be public, choose another with --path.",
    );
  if (status === 401 || status === 403 || isFromAccess(response))
    return ok(
      `${without}, so it refuses direct calls. This does not test that it accepts Weir's secret: to test that, send a request through Weir.`,
    );
  const target = status < 400 && URL.parse(response.headers.get("location") ?? "", url);
  // The query is left out, since a redirect to a login page may have a token there.
  const redirect = target ? ` (a redirect to ${target.origin}${target.pathname})` : "";
  return warn(`${without}${redirect}, which does not show whether it checks the secret.`, TRY_ANOTHER_PATH);
}

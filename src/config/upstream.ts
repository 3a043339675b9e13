/** Where requests go, and the headers that they take along. */

import { httpUrl } from "./address.ts";
import { canonicalName, keyPart, sourceOf } from "./key-part.ts";
import type { Template, Upstream } from "./model.ts";
import { quote, type Report, under } from "./problems.ts";
import type { ConfigFields } from "./schema.ts";
import { didYouMean } from "./validation.ts";
import { binding } from "./values.ts";

const MAX_HEADERS = 32;
const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const SET_BY_RUNTIME = ["host", "connection", "content-length", "transfer-encoding", "upgrade"];
const PLACEHOLDERS = ["secret.NAME", "class", "ip", "jwt.CLAIM", "api_key.customer"];

export function buildUpstream(written: string, report: Report): Upstream {
  if (written === "echo" || written === "origin") return { kind: written };
  if (binding.safeParse(written).success) return { kind: "service", binding: written };
  const url = httpUrl(written);
  if (!url) report([], "must be an http or https URL, a service binding's name, origin or echo");
  else if (url.username || url.password || url.search || url.hash)
    report([], "must not have credentials, a query or a fragment; send credentials with upstream_headers");
  return { kind: "url", base: url ? url.origin + url.pathname.replace(/\/+$/, "") : "" };
}

/** No problem repeats a value, since one may be a secret that was pasted in. */
export function buildHeaders(
  given: Record<string, string>,
  config: ConfigFields,
  report: Report,
): Map<string, Template> {
  const headers = new Map<string, Template>();
  for (const [written, value] of Object.entries(given)) {
    const [name, here] = [written.toLowerCase(), under(report, written)];
    if (!HEADER_NAME.test(name)) here([], "is not a header name");
    if (SET_BY_RUNTIME.includes(name))
      here([], "cannot be set, because the Workers runtime sets it; remove it");
    if (headers.has(name)) here([], "is given twice");
    // Splitting leaves each placeholder's name at an odd index.
    const pieces = value.split(/\$\{([^{}]*)\}/);
    headers.set(
      name,
      pieces.map((piece, index) =>
        index % 2 === 1 ? placeholder(piece.trim(), config, here) : literal(piece, here),
      ),
    );
  }
  if (headers.size > MAX_HEADERS) report([], `may hold at most ${MAX_HEADERS} headers`);
  return headers;
}

function literal(text: string, report: Report): Template[number] {
  if (text.includes("${")) report([], "has a placeholder with no closing brace");
  return { kind: "text", text };
}

function placeholder(written: string, { jwt }: ConfigFields, report: Report): Template[number] {
  if (written === "class") return { kind: "class" };
  const [, secret] = /^secret\.([A-Za-z_]\w*)$/.exec(written) ?? [];
  if (secret) return { kind: "secret", name: secret };
  const name = canonicalName(`$${written.replace(/^\$/, "")}`);
  const [source = ""] = written.split(/[.:]/);
  if (!sourceOf(name)) {
    const hint = didYouMean(
      source,
      PLACEHOLDERS.map((known) => known.replace(/\..*/, "")),
    );
    report(
      [],
      `has an unknown placeholder; use ${PLACEHOLDERS.map(quote).join(", ")} or another $ key part${hint}`,
    );
  }
  if (sourceOf(name) === "$jwt" && !jwt) report([], "needs a top-level jwt section");
  return { kind: "part", part: keyPart(name, 1, false, 128) };
}

/** Builds the headers of the request that goes to the upstream. */

import type { KeyPart } from "../config/key-part.ts";
import type { Config, Template } from "../config/model.ts";
import { REQUEST_ID_HEADER } from "../log/request-id.ts";
import type { Decision } from "../types.ts";
import type { UpstreamAddress } from "./address.ts";
import type { Incoming } from "./incoming.ts";
import { tokenHeaderOf } from "./jwt.ts";

/** Frameworks read the public address from these headers, so a client must not be able to set them. */
const ADDRESS_HEADERS = [
  "forwarded",
  ...["host", "port", "prefix", "proto", "protocol", "scheme", "server", "ssl"].map(
    (name) => `x-forwarded-${name}`,
  ),
];
const UNSENDABLE = /[^ -~]+/gu;
/** HTTP trims spaces around a header's value. They are escaped, or " alice" would arrive as "alice". */
const OUTER_SPACE = /^ +| +$/g;

/** Copies the client's headers, removes those that only Weir may set, and adds the route's `upstream_headers`. */
export class UpstreamHeaders {
  readonly #withheld: ReadonlySet<string>;
  readonly #tokenHeader: string;
  readonly #secret: (name: string) => string;

  constructor({ routes, defaultRoute, jwt }: Config, secret: (name: string) => string) {
    const configured = [defaultRoute, ...routes].flatMap(({ upstreamHeaders }) => [
      ...upstreamHeaders.keys(),
    ]);
    // Connection is withheld because a client could list Weir's headers in it, and the next proxy would drop them.
    this.#withheld = new Set(
      ["connection", REQUEST_ID_HEADER, ...ADDRESS_HEADERS, ...configured].map(asServersRead),
    );
    this.#tokenHeader = tokenHeaderOf(jwt);
    this.#secret = secret;
  }

  /** `decisions` has one entry for each of the request's route policies, in the same order. */
  async for(
    incoming: Incoming,
    { publicOrigin }: UpstreamAddress,
    decisions: readonly Decision[],
  ): Promise<Headers> {
    const { request, routing } = incoming;
    const headers = new Headers(request.headers);
    for (const name of request.headers.keys())
      if (this.#withheld.has(asServersRead(name))) headers.delete(name);
    for (const part of routing.routePolicies.flatMap(({ policy }) => policy.readParts)) {
      const name = headerReadBy(part, this.#tokenHeader);
      const value = name && headers.get(name);
      // The key was made from a repeated header's joined value, so the upstream gets that one value too.
      if (name && value?.includes(",")) headers.set(name, value);
    }

    const values = await Promise.all(
      [...routing.route.upstreamHeaders].map(async ([name, template]) => {
        const pieces = await Promise.all(template.map((piece) => this.#fill(piece, incoming, decisions)));
        return [name, sendable(pieces.join(""))] as const;
      }),
    );
    // The API key is removed only now, because filling in a template may be the step that verifies it.
    for (const name of incoming.apiKey?.headersToWithhold() ?? []) headers.delete(name);

    const [scheme = "", host = ""] = publicOrigin.split("://");
    headers.set("x-forwarded-proto", scheme);
    headers.set("x-forwarded-host", host);
    for (const [name, value] of values) {
      if (value.trim()) headers.set(name, value);
      else headers.delete(name);
    }
    headers.set(REQUEST_ID_HEADER, incoming.requestId);
    return headers;
  }

  async #fill(piece: Template[number], incoming: Incoming, decisions: readonly Decision[]): Promise<string> {
    switch (piece.kind) {
      case "text":
        return piece.text;
      case "secret":
        return this.#secret(piece.name);
      case "class": {
        const index = incoming.routing.routePolicies.findIndex(({ policy }) => policy.classes.size > 0);
        return decisions[index]?.class ?? "";
      }
      case "part":
        return (await incoming.value(piece.part)).replace(OUTER_SPACE, encodeURIComponent);
    }
  }
}

/** Names the header that a key part takes its value from, if there is one. */
function headerReadBy({ source, field }: KeyPart, tokenHeader: string): string | undefined {
  if (source === "header") return field;
  if (source === "$jwt") return tokenHeader;
  return source === "$bearer" ? "authorization" : undefined;
}

/** Normalises a header's name as CGI does. Frameworks that follow CGI cannot tell `x_plan` from `x-plan`. */
function asServersRead(name: string): string {
  return name.replaceAll("_", "-");
}

/** Percent-encodes every character outside printable ASCII, so that the text is a valid header value. */
function sendable(text: string): string {
  return text.toWellFormed().replace(UNSENDABLE, encodeURIComponent);
}

import type { Config, Template } from "../config/model.ts";
import type { Decision } from "../types.ts";
import type { UpstreamAddress } from "./address.ts";
import type { Incoming } from "./incoming.ts";

/** What frameworks take for the public address. */
const ADDRESS_HEADERS = [
  "forwarded",
  ...["host", "port", "prefix", "proto", "protocol", "scheme", "server", "ssl"].map(
    (name) => `x-forwarded-${name}`,
  ),
];
const UNSENDABLE = /[^ -~]+/gu;
/** A header's value would lose it, and so pass for another. */
const OUTER_SPACE = /^ +| +$/g;

/** Makes the headers of upstream requests: the client's, less those that only Weir may set, and then Weir's. */
export class UpstreamHeaders {
  readonly #withheld: ReadonlySet<string>;
  readonly #secret: (name: string) => string;

  constructor({ routes, defaultRoute }: Config, secret: (name: string) => string) {
    const configured = [defaultRoute, ...routes].flatMap(({ upstreamHeaders }) => [
      ...upstreamHeaders.keys(),
    ]);
    // Connection can name headers for the next proxy to drop.
    this.#withheld = new Set(["connection", ...ADDRESS_HEADERS, ...configured].map(asServersRead));
    this.#secret = secret;
  }

  /** `decisions` has one for each of the request's gates. */
  async for(
    incoming: Incoming,
    { publicOrigin }: UpstreamAddress,
    decisions: readonly Decision[],
  ): Promise<Headers> {
    const { request, routing } = incoming;
    const headers = new Headers(request.headers);
    for (const name of request.headers.keys())
      if (this.#withheld.has(asServersRead(name))) headers.delete(name);
    for (const { source, field } of routing.routePolicies.flatMap(({ policy }) => policy.keyParts)) {
      const name =
        source === "header" ? field : source === "$bearer" || source === "$jwt" ? "authorization" : undefined;
      const value = name && headers.get(name);
      // A repeated header was keyed as one joined value, so it travels as one.
      if (name && value?.includes(",")) headers.set(name, value);
    }

    const values = await Promise.all(
      [...routing.route.upstreamHeaders].map(async ([name, template]) => {
        const pieces = await Promise.all(template.map((piece) => this.#fill(piece, incoming, decisions)));
        return [name, sendable(pieces.join(""))] as const;
      }),
    );
    // Only now, since filling in a value may be what finds the key.
    for (const name of incoming.apiKey?.carriers() ?? []) headers.delete(name);

    const [scheme = "", host = ""] = publicOrigin.split("://");
    headers.set("x-forwarded-proto", scheme);
    headers.set("x-forwarded-host", host);
    for (const [name, value] of values) {
      if (value.trim()) headers.set(name, value);
      else headers.delete(name);
    }
    return headers;
  }

  async #fill(piece: Template[number], incoming: Incoming, decisions: readonly Decision[]): Promise<string> {
    switch (piece.kind) {
      case "text":
        return piece.text;
      case "secret":
        return this.#secret(piece.name);
      case "class":
        return (
          decisions[incoming.routing.routePolicies.findIndex(({ policy }) => policy.classes.size > 0)]
            ?.class ?? ""
        );
      case "part":
        return (await incoming.value(piece.part)).replace(OUTER_SPACE, encodeURIComponent);
    }
  }
}

/** CGI and the frameworks that follow it cannot tell `x_plan` from `x-plan`. */
function asServersRead(name: string): string {
  return name.replaceAll("_", "-");
}

function sendable(text: string): string {
  return text.toWellFormed().replace(UNSENDABLE, encodeURIComponent);
}

/** Reads what another service says of its quota. A malformed field says nothing. */

const PREFIXES = ["x-ratelimit-", "ratelimit-", "x-stripe-ratelimit-"];
/** A reset this large is a Unix time, in seconds or in milliseconds, and not a delay. */
const UNIX_SECONDS = 1e9;
const UNIX_MS = 1e12;

export interface Stated {
  /** Infinity if the reply does not say. */
  readonly remaining: number;
  /** Undefined unless the reply asks for a wait, or says that nothing is left until a reset. */
  readonly waitMs: number | undefined;
}

export function statedQuota({ status, headers }: Response, localNowMs: number): Stated {
  // Times are compared with the sender's clock, unless it agrees with ours as far as its whole seconds can tell.
  const theirNowMs = Date.parse(headers.get("date") ?? "");
  const nowMs = Math.abs(theirNowMs - localNowMs) > 2000 ? theirNowMs : localNowMs;
  const isCached = figure(headers.get("age")) > 0;
  const quotas = (isCached ? [] : pairsIn(headers))
    .map((pair) => pair.map(figure) as [number, number])
    .filter(([remaining]) => remaining >= 0);

  const retryAfter = (status >= 400 && headers.get("retry-after")) || "";
  const askedMs = /[a-z]{3} /i.test(retryAfter)
    ? Date.parse(retryAfter.replace(/( GMT)?$/, " GMT")) - nowMs
    : figure(retryAfter) * 1000;
  const resetsMs = quotas
    .filter(([remaining, reset]) => remaining < 1 && reset >= 0)
    .map(([, reset]) => (reset < UNIX_SECONDS ? reset * 1000 : reset * (reset < UNIX_MS ? 1000 : 1) - nowMs));
  const waitsMs = Number.isNaN(askedMs) ? resetsMs : [askedMs];
  return {
    remaining: Math.floor(Math.min(...quotas.map(([remaining]) => remaining))),
    waitMs: waitsMs.length > 0 ? Math.ceil(Math.max(0, ...waitsMs)) : undefined,
  };
}

/** Every [remaining, reset] that the headers state. */
function pairsIn(headers: Headers): unknown[][] {
  const pairs: unknown[][] = PREFIXES.map((prefix) =>
    ["remaining", "reset"].map((name) => headers.get(prefix + name)),
  );
  // Two numbers do not justify a structured-field parser, which is a third of the client's size. Quoted
  // names go first, since they may hold anything.
  const field = (headers.get("ratelimit") ?? "").replace(/"(\\.|[^"\\])*"/g, "");
  const member = (text: string, name: string): string | undefined =>
    new RegExp(`(?:^|[;,]) *${name}=([^;, ]*)`).exec(text)?.[1];
  pairs.push([member(field, "remaining"), member(field, "reset")]);
  for (const item of field.split(",")) pairs.push([member(item, "r"), member(item, "t")]);
  return pairs;
}

function figure(value: unknown): number {
  return /^\d{1,15}(\.\d+)?$/.test(String(value)) ? Number(value) : Number.NaN;
}

/** Reads what another service says of its quota. A malformed field says nothing. */
import { figure, untilMs } from "../http/stated-time.ts";

/** What may follow `ratelimit-` in a name, if its figure is of the budget itself and not of tokens or the like. */
const OF_THE_BUDGET = /^(-(remaining|requests?|second(ly)?|minute|hour|day|daily|month|year))+$/;

interface Stated {
  /** Infinity if the reply does not say. */
  readonly remaining: number;
  /** Undefined unless the reply asks for a wait, or says that nothing is left until a reset. */
  readonly waitMs: number | undefined;
}

interface Quota {
  readonly remaining: number;
  readonly reset: string | null | undefined;
  /** What one of its units is worth in the budget. Undefined if it counts something else. */
  readonly worth: number | undefined;
}

/** `cost` is what a request takes from the budget. */
export function statedQuota({ status, headers }: Response, localNowMs: number, cost = 1): Stated {
  // Times are compared with the sender's clock, unless it agrees with ours to within the Date header's precision.
  const theirNowMs = Date.parse(headers.get("date") ?? "");
  const nowMs = Math.abs(theirNowMs - localNowMs) > 2000 ? theirNowMs : localNowMs;
  const isCached = figure(headers.get("age")) > 0;
  const quotas = isCached ? [] : [...namedQuotas(headers, cost), ...structuredQuotas(headers)];

  const isTime = (ms: number): boolean => !Number.isNaN(ms);
  const askedMs = [figure(headers.get("retry-after-ms")), untilMs(headers.get("retry-after"), nowMs)].find(
    isTime,
  );
  const resetsMs = quotas.filter(({ remaining }) => remaining < 1).map(({ reset }) => untilMs(reset, nowMs));
  const waitsMs = status >= 400 && askedMs !== undefined ? [askedMs] : resetsMs.filter(isTime);
  const left = quotas
    .map(({ remaining, worth = Number.NaN }) => remaining * worth)
    .filter((units) => units >= 0);
  return {
    remaining: Math.floor(Math.min(...left)),
    waitMs: waitsMs.length > 0 ? Math.ceil(Math.max(0, ...waitsMs)) : undefined,
  };
}

/** From pairs of headers whose names differ only in `remaining` and `reset`. */
function namedQuotas(headers: Headers, cost: number): Quota[] {
  return [...headers].flatMap(([name, value]) => {
    const rest = /rate-?limit(.*-remaining.*)/.exec(name)?.[1];
    if (!rest) return [];
    const reset = name.replace("remaining", "reset");
    const worth = rest.includes("request") ? cost : 1;
    return {
      remaining: figure(value.split(/[;,]/)[0]),
      reset: headers.get(`${reset}-after`) ?? headers.get(reset),
      worth: OF_THE_BUDGET.test(rest) ? worth : undefined,
    };
  });
}

/** From `RateLimit`, in the spelling of any of its drafts. */
function structuredQuotas(headers: Headers): Quota[] {
  // Two numbers do not justify a structured-field parser, which is a third of the client's size. Quoted
  // names go first, since they may hold anything.
  const field = (headers.get("ratelimit") ?? "").replace(/"(\\.|[^"\\])*"/g, "");
  const quota = (text: string, ...names: string[]): Quota => {
    const [remaining, reset] = names.map(
      (name) => new RegExp(`(?:^|[;,]) *${name}=([^;, ]*)`).exec(text)?.[1],
    );
    return { remaining: figure(remaining), reset, worth: 1 };
  };
  return [quota(field, "remaining", "reset"), ...field.split(",").map((item) => quota(item, "[ra]", "[tw]"))];
}

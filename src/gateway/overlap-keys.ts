/** Bounds what `overlap` lets a key send to the upstream before its limits have answered. */
import type { Policy, Route } from "../config/model.ts";
import type { CheckRequest } from "../limiter/check-request.ts";
import type { CheckResult } from "../limiter/limiter.ts";
import { classFor, overrideFor } from "../policy/precedence.ts";
import { SizedCache, textBytes } from "../policy/sized-cache.ts";

/** The most requests of one key that may be at the upstream without a decision. */
const MAX_UNCONFIRMED = 4;
/** The most keys of one policy that may have such requests. */
const MAX_UNCONFIRMED_KEYS = 10_000;
const REMEMBERED = { entries: 5000, bytes: 512 * 1024 };

type Standing = "spent" | "has_room";

interface PolicyKeys {
  readonly policy: Policy;
  readonly unconfirmed: Map<string, number>;
  /** Only keys that have at some time differed from `presumedStanding` are entered. */
  readonly standings: SizedCache<Standing>;
}

/** What one isolate knows of the keys that routes with `overlap` count by. Guards are left out, as they come first. */
export class OverlapKeys {
  readonly #byPolicy = new Map<string, PolicyKeys>();

  constructor(routes: readonly Route[]) {
    for (const policy of routes.flatMap(({ overlaps, policies }) => (overlaps ? policies : []))) {
      const standings = new SizedCache<Standing>(REMEMBERED, textBytes);
      if (!policy.guard) this.#byPolicy.set(policy.name, { policy, unconfirmed: new Map(), standings });
    }
  }

  /**
   * Counts a request as unconfirmed under each of its keys, and returns a function that ends this. Returns undefined,
   * and counts nothing, if any of the keys must be checked first.
   */
  claim(requests: readonly CheckRequest[]): (() => void) | undefined {
    const claims = requests.flatMap(({ policy, key, skipped }) => {
      const keys = this.#byPolicy.get(policy.name);
      return keys && !skipped ? { keys, key } : [];
    });
    if (!claims.every(({ keys, key }) => mayGoAhead(keys, key))) return undefined;
    const count = (change: number): void => {
      for (const { keys, key } of claims) {
        const total = (keys.unconfirmed.get(key) ?? 0) + change;
        if (total > 0) keys.unconfirmed.set(key, total);
        else keys.unconfirmed.delete(key);
      }
    };
    count(1);
    return () => count(-1);
  }

  /** A refusal counts on any route. A pass counts only on a route with `overlap`, whose costs are the ones that matter. */
  learn(results: readonly CheckResult[], route: Route): void {
    if (!route.overlaps && results.at(-1)?.decision.allowed !== false) return;
    for (const result of results) {
      const { policy, key, allowed, reason } = result.decision;
      const keys = this.#byPolicy.get(policy);
      // A caller without a valid API key has no key.
      if (!keys || !key || reason === "skipped" || (allowed && !route.overlaps)) continue;
      const standing = allowed && hasRoomToSpare(result) ? "has_room" : "spent";
      if (standing !== standingOf(keys, key)) keys.standings.set(key, standing);
    }
  }
}

function mayGoAhead(keys: PolicyKeys, key: string): boolean {
  return (
    standingOf(keys, key) === "has_room" &&
    (keys.unconfirmed.get(key) ?? 0) < MAX_UNCONFIRMED &&
    keys.unconfirmed.size < MAX_UNCONFIRMED_KEYS
  );
}

function standingOf({ policy, standings }: PolicyKeys, key: string): Standing {
  return standings.get(key) ?? presumedStanding(policy, key);
}

/** The standing of a key that this isolate has not seen. If the config would block it without a class, it is checked first. */
function presumedStanding(policy: Policy, key: string): Standing {
  const { rule } = overrideFor(policy, key) ?? classFor(policy, undefined);
  return rule.mode === "block" ? "spent" : "has_room";
}

/** True if every limit could pay for as many more requests as may be unconfirmed. Shadow mode refuses none of them. */
function hasRoomToSpare({ decision, rule, costs }: CheckResult): boolean {
  return (
    rule.mode === "shadow" ||
    decision.limits.every(({ remaining }, at) => remaining >= MAX_UNCONFIRMED * (costs?.[at] || 1))
  );
}

/** The sliding log algorithm, which is exact because it remembers the time of each charge. */
import type { Algorithm, State, TimedCost } from "./algorithm.ts";

/**
 * The most entries in a log. At the cap, the two closest entries are merged under the later time. Some units then
 * come back late, but none early. A limit with a rate up to this figure never merges.
 */
export const MAX_LOG_ENTRIES = 2048;

type Entry = TimedCost;

export interface Log extends State {
  /** Oldest first, one per millisecond at most. */
  readonly entries: readonly Entry[];
  readonly total: number;
}

/** Admits no more than `rate` in any span of `per`. */
export const slidingLog: Algorithm<Log> = {
  empty: (_limit, nowMs) => ({ atMs: nowMs, entries: [], total: 0 }),

  advance({ entries, total }, { perMs }, nowMs) {
    let expired = 0;
    let left = total;
    for (const [atMs, units] of entries) {
      if (atMs + perMs > nowMs) break;
      expired += 1;
      left -= units;
    }
    return { atMs: nowMs, entries: expired === 0 ? entries : entries.slice(expired), total: left };
  },

  spent: ({ total }) => total,

  waitMs(state, { rate, perMs }, cost) {
    let excess = state.total + cost - rate;
    if (excess <= 0) return 0;
    for (const [atMs, units] of state.entries) {
      excess -= units;
      if (excess <= 0) return atMs + perMs - state.atMs;
    }
    return Infinity;
  },

  fullInMs({ atMs, entries }, { perMs }) {
    const newest = entries.at(-1);
    return newest ? newest[0] + perMs - atMs : 0;
  },

  charge({ atMs, entries, total }, _limit, cost) {
    const newest = entries.at(-1);
    const grown: Entry[] =
      newest?.[0] === atMs ? entries.with(-1, [atMs, newest[1] + cost]) : [...entries, [atMs, cost]];
    return {
      atMs,
      entries: grown.length > MAX_LOG_ENTRIES ? mergeClosest(grown) : grown,
      total: total + cost,
    };
  },

  chargeAll(state, limit, charges) {
    const added = charges.filter(([, units]) => units > 0);
    const total = added.reduce((sum, [, units]) => sum + units, state.total);
    const atMs = charges.at(-1)?.[0] ?? state.atMs;
    return slidingLog.advance({ atMs, entries: state.entries.concat(added), total }, limit, atMs);
  },

  refund(state, { perMs }, units, chargedAtMs) {
    // Take the first entry at or after the charge, because a merge may have moved the charge to a later time.
    const index = state.entries.findIndex(([atMs]) => atMs >= chargedAtMs);
    const entry = state.entries[index];
    if (!entry || chargedAtMs + perMs <= state.atMs) return state;
    const [atMs, held] = entry;
    const entries =
      units < held ? state.entries.with(index, [atMs, held - units]) : state.entries.toSpliced(index, 1);
    return { atMs: state.atMs, entries, total: state.total - Math.min(units, held) };
  },
};

function mergeClosest(entries: readonly Entry[]): Entry[] {
  let closest = { index: 0, gapMs: Infinity, merged: [0, 0] as Entry };
  for (const [index, [atMs, units]] of entries.entries()) {
    const next = entries[index + 1];
    if (next && next[0] - atMs < closest.gapMs) {
      closest = { index, gapMs: next[0] - atMs, merged: [next[0], units + next[1]] };
    }
  }
  return entries.toSpliced(closest.index, 2, closest.merged);
}

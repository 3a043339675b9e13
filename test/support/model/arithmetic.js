/**
 * What each algorithm counts as spent, worked out afresh from a list of charges as docs/reference/algorithms.md describes it.
 * A charge is `{ units, atMs }`, and the list is in order of time. One that lies ahead counts in full.
 */
export const DAY_MS = 86_400_000;

export const sum = (charges) => charges.reduce((total, { units }) => total + units, 0);

/** The window around `atMs`, as if no later anchor closed it. Each of `anchors` is `{ anchorMs, askedMs }`. */
export function windowAt({ perMs, anchors = [] }, atMs) {
  const { anchorMs = 0, askedMs = 0 } = anchors.findLast((each) => each.askedMs <= atMs) ?? {};
  const startMs = anchorMs + Math.floor((atMs - anchorMs) / perMs) * perMs;
  return { startMs: Math.max(startMs, askedMs), endMs: startMs + perMs };
}

const from = (charges, startMs) => sum(charges.filter(({ atMs }) => atMs >= startMs));
const inLastPeriod = ({ perMs }, charges, nowMs) => from(charges, nowMs - perMs + 1);

const SPENT = {
  fixed_window: (limit, charges, nowMs) => from(charges, windowAt(limit, nowMs).startMs),
  sliding_log: inLastPeriod,
  concurrency: inLastPeriod,

  sliding_window(limit, charges, nowMs) {
    const { startMs } = windowAt(limit, nowMs);
    const current = from(charges, startMs);
    const previous = from(charges, startMs - limit.perMs) - current;
    return current + previous * (1 - (nowMs - startMs) / limit.perMs);
  },

  token_bucket({ rate, perMs }, charges, nowMs) {
    let [level, lastMs] = [0, -Infinity];
    for (const { units, atMs } of [...charges, { units: 0, atMs: nowMs }]) {
      const thenMs = Math.min(atMs, nowMs);
      level = Math.max(0, Math.max(0, level - ((thenMs - lastMs) * rate) / perMs) + units);
      lastMs = thenMs;
    }
    return level;
  },
};

/** To a millionth, so that a whole figure comes out whole. */
export function spent(limit, charges, nowMs) {
  return Math.round(SPENT[limit.algorithm](limit, charges, nowMs) * 1e6) / 1e6;
}

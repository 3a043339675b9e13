/**
 * The arithmetic of sharing slots among tenants. A free slot goes to the waiting tenant that has had the least slot time
 * for its weight. That figure is called the tenant's usage: two slots for 300 ms at weight 4 add 150 to it.
 *
 * Usage alone would favour a tenant that had been idle or light, since it would be far behind the busy ones. So a tenant
 * that begins to wait is first moved up to the level of those that are waiting already. See `startingUsage`.
 */

/** A figure that grows steadily, by `units / weight` each millisecond. */
export interface Share {
  readonly weight: number;
  /** The slots in use. */
  readonly units: number;
  /** The usage at `atMs`. */
  readonly usage: number;
  readonly atMs: number;
}

/** A tenant that has a request waiting. */
export interface Contender {
  readonly share: Share;
  /** When its oldest waiting request arrived. */
  readonly sinceMs: number;
}

export function usageAt({ weight, units, usage, atMs }: Share, nowMs: number): number {
  return units > 0 && nowMs > atMs ? usage + ((nowMs - atMs) * units) / weight : usage;
}

/** The share with some fields changed from `nowMs` on. The time before that counts as it was. */
export function changed(share: Share, nowMs: number, changes: Partial<Omit<Share, "atMs">>): Share {
  return { ...share, usage: usageAt(share, nowMs), atMs: Math.max(share.atMs, nowMs), ...changes };
}

/**
 * Chooses the tenant that gets the next slot. Among equal usages, it is the one that holds the fewest slots for its
 * weight, and then the one that has waited longest.
 */
export function nextInLine<Each extends Contender>(
  contenders: Iterable<Each>,
  nowMs: number,
): Each | undefined {
  let best: Each | undefined;
  let least = Infinity;
  for (const contender of contenders) {
    const usage = usageAt(contender.share, nowMs);
    if (usage > least || (best && usage === least && !breaksTie(contender, best))) continue;
    best = contender;
    least = usage;
  }
  return best;
}

/**
 * The least usage that a tenant may have when it begins to wait. `average` is the usage that each active tenant would
 * have by now if slots could be divided exactly. It is kept within the usages of the tenants that are waiting.
 *
 * The lower bound means that a newcomer is owed nothing for the time before it came. The average keeps rising, so an
 * endless stream of newcomers cannot starve a tenant that is ahead. The upper bound means that a newcomer does not pay
 * for slots that somebody else has held without waiting.
 */
export function startingUsage(contenders: Iterable<Contender>, average: number, nowMs: number): number {
  let [least, most] = [Infinity, -Infinity];
  for (const { share } of contenders) {
    const usage = usageAt(share, nowMs);
    least = Math.min(least, usage);
    most = Math.max(most, usage);
  }
  return least > most ? average : Math.min(most, Math.max(least, average));
}

function breaksTie(challenger: Contender, best: Contender): boolean {
  const lead = best.share.units / best.share.weight - challenger.share.units / challenger.share.weight;
  return lead > 0 || (lead === 0 && challenger.sinceMs < best.sinceMs);
}

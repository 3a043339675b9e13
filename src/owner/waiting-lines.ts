/**
 * Keeps the requests that wait for one key's slots, in one line for each tenant, and counts each tenant's slot time.
 * algorithms/fair-share.ts decides which line goes next. Without `share_by` there is one line. Time is an argument, and
 * nothing here is stored: after a restart, every tenant starts level.
 */
import { changed, nextInLine, type Share, startingUsage, usageAt } from "../algorithms/fair-share.ts";
import type { Tenant } from "../ledger/decide.ts";

/** The most tenants that are remembered after they have left. Forgetting one only forgives its lead. */
const MAX_IDLE_LINES = 2000;

export interface InLine {
  readonly tenant: Tenant;
  readonly queuedAtMs: number;
}

/** What one tenant has waiting and in flight. */
export interface TenantStanding {
  readonly tenant: string;
  readonly weight: number;
  readonly waiting: number;
  readonly slots: number;
  readonly longestWaitMs: number;
}

interface Line<Waiter> {
  share: Share;
  /** Oldest first. */
  readonly waiters: Waiter[];
  sinceMs: number;
  /** The round in which the tenant's usage was counted. */
  round: number;
}

export class WaitingLines<Waiter extends InLine> {
  readonly #lines = new Map<string, Line<Waiter>>();
  /** The lines that are not empty. */
  readonly #waiting = new Set<Line<Waiter>>();
  /** The weights and slots of all tenants that wait or hold a slot. Its usage is therefore their average. */
  #all: Share = { weight: 0, units: 0, usage: 0, atMs: 0 };
  /** A round begins when a request has to wait and no other does. Slots that nobody else wanted leave no debt. */
  #round = { number: 0, startMs: 0 };

  /** The request that goes next. */
  next(nowMs: number): Waiter | undefined {
    return nextInLine(this.#waiting, nowMs)?.waiters[0];
  }

  /** Adds a request in the order of `queuedAtMs`, so that one which comes back after a restart keeps its place. */
  add(waiter: Waiter, nowMs: number): void {
    if (this.#waiting.size === 0) {
      this.#round = { number: this.#round.number + 1, startMs: nowMs };
      this.#all = changed(this.#all, nowMs, { usage: 0 });
    }
    this.#update(waiter.tenant, nowMs, (line) => {
      if (line.waiters.length === 0) {
        const floor = startingUsage(this.#waiting, usageAt(this.#all, nowMs), nowMs);
        this.#all = changed(this.#all, nowMs, { usage: floor });
        line.share = changed(line.share, nowMs, { usage: Math.max(floor, usageAt(line.share, nowMs)) });
      }
      const before = line.waiters.findLastIndex(({ queuedAtMs }) => queuedAtMs <= waiter.queuedAtMs);
      line.waiters.splice(before + 1, 0, waiter);
    });
  }

  /** Removes a request that was added. */
  remove(waiter: Waiter, nowMs: number): void {
    this.#update(waiter.tenant, nowMs, ({ waiters }) => waiters.splice(waiters.indexOf(waiter), 1));
  }

  /** Notes that a tenant has taken slots, or has given them back if `units` is negative. */
  hold(tenant: Tenant, units: number, nowMs: number): void {
    this.#update(tenant, nowMs, (line) => {
      line.share = changed(line.share, nowMs, { units: line.share.units + units });
    });
  }

  /** The newest request of the tenant that has the most waiting. In a tie, that tenant is `preferred`. */
  newestOfLongest(preferred: Tenant): Waiter | undefined {
    let longest = this.#lines.get(preferred.key)?.waiters ?? [];
    for (const { waiters } of this.#waiting) if (waiters.length > longest.length) longest = waiters;
    return longest.at(-1);
  }

  /** Forgets the tenants that have left and are not ahead of the others. */
  tidy(nowMs: number): void {
    const idle = [...this.#lines].filter(([, line]) => !isActive(line));
    const forgetsAll = this.#waiting.size === 0 || idle.length > MAX_IDLE_LINES;
    const average = usageAt(this.#all, nowMs);
    for (const [key, { share }] of idle) if (forgetsAll || share.usage <= average) this.#lines.delete(key);
  }

  /** The tenants that wait or hold a slot, with the most waiting first. */
  standings(nowMs: number): TenantStanding[] {
    return [...this.#lines]
      .filter(([, line]) => isActive(line))
      .map(([tenant, { share, waiters, sinceMs }]) => ({
        tenant,
        weight: share.weight,
        waiting: waiters.length,
        slots: share.units,
        longestWaitMs: waiters.length > 0 ? Math.max(0, nowMs - sinceMs) : 0,
      }))
      .sort((a, b) => b.waiting - a.waiting || b.slots - a.slots);
  }

  /** Changes one line, and keeps the totals in step with it. */
  #update({ key, weight }: Tenant, nowMs: number, change: (line: Line<Waiter>) => void): void {
    const line = this.#lines.get(key) ?? {
      share: { weight, units: 0, usage: 0, atMs: nowMs },
      waiters: [],
      sinceMs: nowMs,
      round: this.#round.number,
    };
    this.#lines.set(key, line);
    this.#joinRound(line);
    const before = { weight: isActive(line) ? line.share.weight : 0, units: line.share.units };
    if (weight !== line.share.weight) line.share = changed(line.share, nowMs, { weight });
    change(line);

    const [oldest] = line.waiters;
    line.sinceMs = oldest?.queuedAtMs ?? nowMs;
    if (oldest) this.#waiting.add(line);
    else this.#waiting.delete(line);
    this.#all = changed(this.#all, nowMs, {
      weight: this.#all.weight - before.weight + (isActive(line) ? weight : 0),
      units: this.#all.units - before.units + line.share.units,
    });
  }

  /** Drops the usage that a tenant had before this round. Doing so on first use spares a pass over every tenant. */
  #joinRound(line: Line<Waiter>): void {
    if (line.round === this.#round.number) return;
    line.round = this.#round.number;
    line.share = { ...line.share, usage: 0, atMs: this.#round.startMs };
  }
}

function isActive({ share, waiters }: Line<unknown>): boolean {
  return waiters.length > 0 || share.units > 0;
}

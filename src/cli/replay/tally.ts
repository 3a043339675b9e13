/** The counts of a replay, in bounded memory. */

/** Each divides the next, so a timeline can be made coarser without loss. */
const STEPS_MS = [
  1,
  5,
  30,
  60,
  300,
  900,
  3600,
  21_600,
  86_400,
  604_800,
  4 * 604_800,
  52 * 604_800,
  520 * 604_800,
].map((seconds) => seconds * 1000);
const MAX_STEPS = 48;
/** Keys that have counts of their own. Beyond this, the less refused half is forgotten. */
const MAX_KEYS = 50_000;

export interface Outcomes {
  /** The next two are among these. */
  allowed: number;
  delayed: number;
  /** Over a limit in shadow mode. */
  shadowed: number;
  refused: number;
}

export type OutcomeName = keyof Outcomes;
export type KeyCounts = { policy: string; key: string } & Outcomes;

export function noCounts(): Outcomes {
  return { allowed: 0, refused: 0, delayed: 0, shadowed: 0 };
}

export function count(counts: Outcomes, countName: OutcomeName): void {
  counts[countName] += 1;
  if (countName === "delayed" || countName === "shadowed") counts.allowed += 1;
}

export class Timeline {
  #level = 0;
  #firstMs: number | undefined;
  #steps = new Map<number, Outcomes>();

  get stepMs(): number {
    return STEPS_MS[this.#level] as number;
  }

  /** `atMs` never goes back. */
  add(atMs: number, countName: OutcomeName): void {
    this.#firstMs ??= atMs;
    while (this.#startOf(atMs) - this.#startOf(this.#firstMs) >= MAX_STEPS * this.stepMs) this.#coarsen();
    count(this.#at(atMs), countName);
  }

  /** With the empty steps between. */
  rows(): ({ at: string } & Outcomes)[] {
    const starts = [...this.#steps.keys()];
    const rows = [];
    for (let atMs = Math.min(...starts); atMs <= Math.max(...starts); atMs += this.stepMs)
      rows.push({ at: new Date(atMs).toISOString(), ...(this.#steps.get(atMs) ?? noCounts()) });
    return rows;
  }

  #startOf(atMs: number): number {
    return atMs - (atMs % this.stepMs);
  }

  #at(atMs: number): Outcomes {
    const counts = this.#steps.get(this.#startOf(atMs)) ?? noCounts();
    this.#steps.set(this.#startOf(atMs), counts);
    return counts;
  }

  #coarsen(): void {
    const finer = this.#steps;
    this.#level += 1;
    this.#steps = new Map();
    for (const [atMs, counts] of finer)
      for (const countName of Object.keys(counts) as OutcomeName[])
        this.#at(atMs)[countName] += counts[countName];
  }
}

export class WorstHit {
  /** False once a key has been forgotten, after which a key's counts may be too low. */
  isExact = true;
  #keys = new Map<string, Outcomes>();

  /** `name` is the policy and the key, with a space between. */
  add(name: string, countName: OutcomeName): void {
    const counts = this.#keys.get(name) ?? noCounts();
    count(counts, countName);
    if (this.#keys.set(name, counts).size <= MAX_KEYS) return;
    this.#keys = new Map(this.#ranked().slice(0, MAX_KEYS / 2));
    this.isExact = false;
  }

  top(most: number): KeyCounts[] {
    return this.#ranked()
      .slice(0, most)
      .filter(([, counts]) => hits(counts) > 0)
      .map(([name, counts]) => ({
        policy: name.slice(0, name.indexOf(" ")),
        key: name.slice(name.indexOf(" ") + 1),
        ...counts,
      }));
  }

  #ranked(): [string, Outcomes][] {
    return [...this.#keys].sort(([, a], [, b]) => hits(b) - hits(a) || b.allowed - a.allowed);
  }
}

function hits({ refused, shadowed }: Outcomes): number {
  return refused + shadowed;
}

/** Measures recent traffic per second, for example to size leases and write-ahead allowances. */

const SECOND_MS = 1000;

/** Keeps two counts: the current second's and the previous second's. */
export class Pace {
  #startMs = -Infinity;
  #current = 0;
  #previous = 0;

  add(units: number, nowMs: number): void {
    this.#roll(nowMs);
    this.#current += units;
  }

  /** The larger of the two counts. It never exceeds what really happened within one second. */
  lastSecond(nowMs: number): number {
    this.#roll(nowMs);
    return Math.max(this.#current, this.#previous);
  }

  /** Estimates the coming second. Traffic that has only just begun is extrapolated, by at most ten times. */
  nextSecond(nowMs: number): number {
    this.#roll(nowMs);
    const elapsedMs = nowMs - this.#startMs;
    if (this.#previous === 0) return (this.#current * SECOND_MS) / Math.max(elapsedMs, SECOND_MS / 10);
    return this.#current + this.#previous * (1 - elapsedMs / SECOND_MS);
  }

  #roll(nowMs: number): void {
    const elapsedMs = nowMs - this.#startMs;
    if (elapsedMs < SECOND_MS) return;
    const adjacent = elapsedMs < 2 * SECOND_MS;
    this.#previous = adjacent ? this.#current : 0;
    this.#current = 0;
    this.#startMs = adjacent ? this.#startMs + SECOND_MS : nowMs;
  }
}

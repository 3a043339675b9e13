/** A line is put in its place if it is at most this many lines late. Up to twice as many are held. */
export const SORTED_WITHIN_LINES = 25_000;

/** Sorts a stream that is nearly in order, as a log is whose lines are written when their requests end. */
export class InOrder<T extends { readonly atMs: number }> {
  readonly #held: T[] = [];
  readonly #emit: (item: T) => void;

  constructor(emit: (item: T) => void) {
    this.#emit = emit;
  }

  add(item: T): void {
    if (this.#held.push(item) >= 2 * SORTED_WITHIN_LINES) this.#release(SORTED_WITHIN_LINES);
  }

  end(): void {
    this.#release(this.#held.length);
  }

  #release(count: number): void {
    for (const item of this.#held.sort((a, b) => a.atMs - b.atMs).splice(0, count)) this.#emit(item);
  }
}

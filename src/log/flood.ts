/** Decides which lines of a flood are written, and counts the rest. */

const QUIET_MS = 10_000;
const LINES_PER_SECOND = 10;
/** Only 100 subjects can be in their quiet time at once. The others are kept for their counts. */
const MAX_SUBJECTS = 1000;

/** What a written line says of the lines that were left out before it. */
interface Skipped {
  /** Lines about the same subject. */
  readonly skipped: number;
  /** Lines about subjects that are not remembered. Absent if there were none. */
  readonly skippedOthers?: number;
}

/** Admits one line for each subject in ten seconds, and ten lines a second in all. */
export class Flood {
  /** In the order of their last lines. */
  readonly #subjects = new Map<string, { readonly quietUntilMs: number; skipped: number }>();
  #secondEndsAtMs = -Infinity;
  #linesThisSecond = 0;
  #skippedOthers = 0;

  /** Returns undefined if the line must be left out. */
  admit(subject: string, nowMs: number): Skipped | undefined {
    if (nowMs >= this.#secondEndsAtMs) {
      this.#secondEndsAtMs = nowMs + 1000;
      this.#linesThisSecond = 0;
    }
    const known = this.#subjects.get(subject);
    if (this.#linesThisSecond >= LINES_PER_SECOND || (known && nowMs < known.quietUntilMs)) {
      if (known) known.skipped += 1;
      else this.#skippedOthers += 1;
      return undefined;
    }
    this.#linesThisSecond += 1;
    this.#remember(subject, nowMs);
    const [skipped, skippedOthers] = [known?.skipped ?? 0, this.#skippedOthers];
    this.#skippedOthers = 0;
    return skippedOthers > 0 ? { skipped, skippedOthers } : { skipped };
  }

  #remember(subject: string, nowMs: number): void {
    this.#subjects.delete(subject);
    this.#subjects.set(subject, { quietUntilMs: nowMs + QUIET_MS, skipped: 0 });
    for (const [oldest, { skipped }] of this.#subjects) {
      if (this.#subjects.size <= MAX_SUBJECTS) return;
      this.#subjects.delete(oldest);
      this.#skippedOthers += skipped;
    }
  }
}

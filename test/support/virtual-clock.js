/** A clock that only `run` moves, from one timer to the next. */
export class VirtualClock {
  #nowMs;
  #due = new Map();

  constructor(nowMs = Date.UTC(2026, 0, 5)) {
    this.#nowMs = nowMs;
  }

  nowMs() {
    return this.#nowMs;
  }

  after(delayMs, action) {
    const atMs = this.#nowMs + Math.max(1, Math.ceil(delayMs));
    const timers = this.#due.get(atMs) ?? new Set();
    const timer = { action };
    this.#due.set(atMs, timers.add(timer));
    return () => timers.delete(timer);
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Lets every promise that can settle do so before each step. */
  async run(forMs) {
    const settled = () => new Promise(setImmediate);
    await settled();
    for (const endMs = this.#nowMs + forMs; this.#nowMs < endMs; ) {
      const timers = this.#due.get(++this.#nowMs);
      if (!timers) continue;
      for (const { action } of timers) action();
      this.#due.delete(this.#nowMs);
      await settled();
    }
  }
}

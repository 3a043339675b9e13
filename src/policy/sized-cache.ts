/** A cache of recently used values that is bounded both in entries and in bytes. */

interface Bounds {
  readonly entries: number;
  readonly bytes: number;
}

/** The most memory that a string's characters take. One character outside Latin-1 makes all of them two bytes wide. */
export function textBytes(text: string): number {
  return text.length * 2;
}

/**
 * Values are kept in two generations. When the recent one reaches either bound, the older one is dropped and a new
 * one begins. So the cache holds at most twice the bounds, plus the entry that filled each generation.
 */
export class SizedCache<Value extends object | string> {
  readonly #bounds: Bounds;
  readonly #bytesOf: (key: string, value: Value) => number;
  #recent = new Map<string, Value>();
  #older = new Map<string, Value>();
  #recentBytes = 0;

  constructor(bounds: Bounds, bytesOf: (key: string, value: Value) => number) {
    this.#bounds = bounds;
    this.#bytesOf = bytesOf;
  }

  has(key: string): boolean {
    return this.#recent.has(key) || this.#older.has(key);
  }

  /** Counts as a use of the value. */
  get(key: string): Value | undefined {
    const recent = this.#recent.get(key);
    if (recent !== undefined) return recent;
    const older = this.#older.get(key);
    return older === undefined ? undefined : this.set(key, older);
  }

  getOrInsertComputed(key: string, compute: (key: string) => Value): Value {
    return this.get(key) ?? this.set(key, compute(key));
  }

  set(key: string, value: Value): Value {
    const replaced = this.#recent.get(key);
    if (replaced !== undefined) this.#recentBytes -= this.#bytesOf(key, replaced);
    else if (this.#recent.size >= this.#bounds.entries) this.#beginGeneration();
    this.#older.delete(key);
    this.#recent.set(key, value);
    this.#add(this.#bytesOf(key, value));
    return value;
  }

  /** Call this when a value has changed size in place. `bytes` is negative if it has shrunk. */
  grew(key: string, value: Value, bytes: number): void {
    if (this.#recent.get(key) === value) this.#add(bytes);
    else if (this.#older.get(key) === value) this.set(key, value);
  }

  #add(bytes: number): void {
    this.#recentBytes += bytes;
    if (this.#recentBytes > this.#bounds.bytes) this.#beginGeneration();
  }

  #beginGeneration(): void {
    this.#older = this.#recent;
    this.#recent = new Map();
    this.#recentBytes = 0;
  }
}

/** A key, string or literal of any length, of which only the start is kept. */

/** How much of it can be read. */
export const HEAD_BYTES = 256;
const RECENT_TEXTS = 251;
/** In UTF-8, by the number of bytes that follow. */
const LEAD_BITS = [0, 0xc0, 0xe0, 0xf0];
const decoder = new TextDecoder("utf-8", { fatal: false, ignoreBOM: true });

/** Good only during the call that it is given to. */
export interface Token {
  /** Its length in UTF-8, without quotes and with escapes undone. */
  readonly bytes: number;
  /** Its first HEAD_BYTES. */
  text(): string;
}

/** A body can hold millions of escapes or keys, so neither costs a call to the runtime's encoder or decoder. */
export class TokenHead implements Token {
  bytes = 0;
  readonly #kept = new Uint8Array(HEAD_BYTES);
  /** Every event of a stream has the same keys, and a string that is used again is neither built nor hashed again. */
  readonly #recent: string[] = new Array(RECENT_TEXTS).fill("");
  /** The first half of a surrogate pair, if that is what was last added. */
  #highHalf = 0;

  clear(): void {
    this.bytes = 0;
    this.#highHalf = 0;
  }

  add(chunk: Uint8Array, start: number, end: number): void {
    if (start === end) return;
    const kept = this.#kept;
    for (let from = start, to = this.bytes; from < end && to < HEAD_BYTES; )
      kept[to++] = chunk[from++] as number;
    this.bytes += end - start;
    this.#highHalf = 0;
  }

  /** Adds the UTF-16 code unit that an escape stands for. */
  addUnit(unit: number): void {
    const endsPair = this.#highHalf > 0 && (unit & 0xfc00) === 0xdc00;
    const code = endsPair ? 0x10000 + ((this.#highHalf & 0x3ff) << 10) + (unit & 0x3ff) : unit;
    if (endsPair) this.bytes -= 3;
    this.#highHalf = (unit & 0xfc00) === 0xd800 ? unit : 0;
    const following = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    this.#addByte((LEAD_BITS[following] as number) | (code >> (6 * following)));
    for (let left = following - 1; left >= 0; left--) this.#addByte(0x80 | ((code >> (6 * left)) & 0x3f));
  }

  text(): string {
    const length = Math.min(this.bytes, HEAD_BYTES);
    const kept = this.#kept;
    if (length === 0) return "";
    const slot = ((length * 31 + (kept[0] as number)) * 31 + (kept[length - 1] as number)) % RECENT_TEXTS;
    const recent = this.#recent[slot] as string;
    let same = 0;
    if (recent.length === length) while (same < length && recent.charCodeAt(same) === kept[same]) same++;
    if (same === length) return recent;

    let ascii = "";
    for (let at = 0; at < length; at++) {
      const byte = kept[at] as number;
      if (byte >= 0x80) return decoder.decode(kept.subarray(0, length));
      ascii += String.fromCharCode(byte);
    }
    this.#recent[slot] = ascii;
    return ascii;
  }

  #addByte(byte: number): void {
    if (this.bytes < HEAD_BYTES) this.#kept[this.bytes] = byte;
    this.bytes += 1;
  }
}

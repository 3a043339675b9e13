/**
 * Walks JSON as its bytes arrive, and keeps none of it. @streamparser/json builds every string and number, so its
 * memory grows with an inline image and its time with an embedding. The tests hold this to JSON.parse.
 */
import { type Token, TokenHead } from "./json-token.ts";

/** A path's step into an array. No key is read as this, since half a surrogate pair is never decoded. */
export const ITEM = "\ud800";
const MAX_DEPTH = 10_000;

export type JsonPath = readonly string[];

/** An offset counts from the start of the chunk being scanned. */
export interface Visitor {
  open?(path: JsonPath, offset: number): void;
  /** The offset is that of the closing bracket. */
  close(path: JsonPath, offset: number): void;
  key?(path: JsonPath, token: Token): void;
  string(path: JsonPath, token: Token): void;
  /** A number, true, false or null. Its spelling is not checked, since some servers write NaN. */
  literal(path: JsonPath, token: Token, endOffset: number): void;
  /** What was open is given up. Scanning goes on at the next line that starts with a brace. */
  fault(): void;
}

type Expected = "value" | "value or end" | "key" | "key or end" | "colon" | "comma or end";
type Mode = "between" | "string" | "escape" | "hex" | "literal" | "lost";

const [LF, SPACE, QUOTE, COMMA, COLON, BACKSLASH] = [0x0a, 0x20, 0x22, 0x2c, 0x3a, 0x5c];
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];
const IS_LITERAL = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(/[\w+.-]/.test(String.fromCharCode(byte))),
);
const LETTER_U = 0x75;
const ESCAPED = new Map<number, number>(
  [...'"\\/bfnrt'].map((letter) => [letter.charCodeAt(0), JSON.parse(`"\\${letter}"`).charCodeAt(0)]),
);
const HEX_VALUE = Array.from({ length: 256 }, (_, byte) => Number.parseInt(String.fromCharCode(byte), 16));

/** Takes any number of documents, one after another. */
export class JsonScanner {
  readonly #visitor: Visitor;
  readonly #token = new TokenHead();
  readonly #path: string[] = [];
  #expected: Expected = "value";
  #mode: Mode = "between";
  /** The digits of a \u escape so far, after a leading 1 that tells how many there are. */
  #hex = 1;
  #lastByte = 0;

  constructor(visitor: Visitor) {
    this.#visitor = visitor;
  }

  scan(chunk: Uint8Array, start = 0, end = chunk.length): void {
    let at = start;
    while (at < end) {
      if (this.#mode === "between") at = this.#between(chunk, at);
      else if (this.#mode === "string") at = this.#inString(chunk, at, end);
      else if (this.#mode === "literal") at = this.#inLiteral(chunk, at, end);
      else if (this.#mode === "escape") at = this.#inEscape(chunk, at);
      else if (this.#mode === "hex") at = this.#inHex(chunk, at);
      else if (chunk[at] === OPEN_OBJECT && (at > start ? chunk[at - 1] : this.#lastByte) === LF)
        this.#mode = "between";
      else at += 1;
    }
    if (end > start) this.#lastByte = chunk[end - 1] as number;
  }

  /** No more of this document will come. One that is still open is a fault, after its last string so far. */
  end(): void {
    const isInString = this.#mode === "string" || this.#mode === "escape" || this.#mode === "hex";
    if (isInString && !this.#expectsKey()) this.#visitor.string(this.#path, this.#token);
    if (this.#path.length > 0 || (this.#mode !== "between" && this.#mode !== "lost")) this.#fail(0);
    this.#mode = "between";
  }

  // Each step gives the offset to go on from.

  #between(chunk: Uint8Array, at: number): number {
    const byte = chunk[at] as number;
    const [path, expected] = [this.#path, this.#expected];
    if (byte <= SPACE)
      return byte === SPACE || byte === LF || byte === 0x0d || byte === 0x09 ? at + 1 : this.#fail(at);
    const isInArray = path.length > 0 && path[path.length - 1] === ITEM;
    const expectsValue = expected === "value" || expected === "value or end";

    if (byte === QUOTE && (expectsValue || this.#expectsKey())) {
      this.#mode = "string";
      this.#token.clear();
    } else if (byte === COLON && expected === "colon") {
      this.#expected = "value";
    } else if (byte === COMMA && expected === "comma or end") {
      this.#expected = isInArray ? "value" : "key";
    } else if ((byte === OPEN_OBJECT || byte === OPEN_ARRAY) && expectsValue && path.length < MAX_DEPTH) {
      this.#visitor.open?.(path, at);
      path.push(byte === OPEN_ARRAY ? ITEM : "");
      this.#expected = byte === OPEN_ARRAY ? "value or end" : "key or end";
    } else if (byte === (isInArray ? CLOSE_ARRAY : CLOSE_OBJECT) && expected.endsWith("end")) {
      path.pop();
      this.#visitor.close(path, at);
      this.#afterValue();
    } else if (IS_LITERAL[byte] && expectsValue) {
      this.#mode = "literal";
      this.#token.clear();
      return at;
    } else {
      return this.#fail(at);
    }
    return at + 1;
  }

  #inString(chunk: Uint8Array, start: number, end: number): number {
    let at = start;
    let byte = 0;
    for (; at < end; at++) {
      byte = chunk[at] as number;
      if (byte === QUOTE || byte === BACKSLASH || byte < SPACE) break;
    }
    this.#token.add(chunk, start, at);
    if (at === end) return at;
    if (byte < SPACE) return this.#fail(at);
    if (byte === BACKSLASH) {
      this.#mode = "escape";
    } else if (this.#expectsKey()) {
      this.#endKey();
    } else {
      this.#visitor.string(this.#path, this.#token);
      this.#afterValue();
    }
    return at + 1;
  }

  #inEscape(chunk: Uint8Array, at: number): number {
    const unit = ESCAPED.get(chunk[at] as number);
    if (unit !== undefined) this.#token.addUnit(unit);
    else if (chunk[at] !== LETTER_U) return this.#fail(at);
    this.#mode = unit === undefined ? "hex" : "string";
    this.#hex = 1;
    return at + 1;
  }

  #inHex(chunk: Uint8Array, at: number): number {
    const digit = HEX_VALUE[chunk[at] as number] as number;
    if (Number.isNaN(digit)) return this.#fail(at);
    this.#hex = this.#hex * 16 + digit;
    if (this.#hex > 0xffff) {
      this.#token.addUnit(this.#hex & 0xffff);
      this.#mode = "string";
    }
    return at + 1;
  }

  #inLiteral(chunk: Uint8Array, start: number, end: number): number {
    let at = start;
    while (at < end && IS_LITERAL[chunk[at] as number]) at++;
    this.#token.add(chunk, start, at);
    if (at < end) {
      this.#visitor.literal(this.#path, this.#token, at);
      this.#afterValue();
    }
    return at;
  }

  #endKey(): void {
    this.#path[this.#path.length - 1] = this.#token.text();
    this.#visitor.key?.(this.#path, this.#token);
    this.#mode = "between";
    this.#expected = "colon";
  }

  #expectsKey(): boolean {
    return this.#expected === "key" || this.#expected === "key or end";
  }

  #afterValue(): void {
    this.#mode = "between";
    this.#expected = this.#path.length === 0 ? "value" : "comma or end";
  }

  #fail(at: number): number {
    this.#path.length = 0;
    this.#mode = "lost";
    this.#expected = "value";
    this.#visitor.fault();
    return at;
  }
}

/** From a request's body to what it names, and what it is expected to use. */
import { ITEM, type JsonPath, JsonScanner, type Visitor } from "./json-scanner.ts";
import { HEAD_BYTES, type Token } from "./json-token.ts";
import { BYTES_PER_TOKEN, MAX_TOKENS, tokensIn } from "./tokens.ts";

/** For an image, a recording or a document, whose size in bytes says little. */
const FILE_TOKENS = 1000;
const FILE_KEYS = new Set(["url", "image_url", "file_data", "data", "image", "images", "audio", "bytes"]);
/** What a model generated and a client sends back: an image, or its sealed reasoning. A short one counts as text. */
const RETURNED_KEYS = new Set(["b64_json", "thoughtSignature", "thought_signature"]);
const FILE_HEAD = /^(?:data:[^,]*;base64,|[\w+/=\r\n-]{16,}$)/;
/** Under one of these a caller chooses the names, and the model reads it all as text. */
const SCHEMA_KEYS = new Set(["tools", "functions", "response_format", "text"]);
const OFF = new Set(["false", "null", "0"]);
const LITERAL = /^(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/;
const MAX_OPTIONS_BYTES = 4096;

/** Servers disagree on which of two counts, so the upstream might not see the one that was metered. */
const ONLY_ONCE = [
  "model",
  "stream",
  "stream_options",
  "stream_options.include_usage",
  "background",
] as const;
type Setting = (typeof ONLY_ONCE)[number] | "cap" | "choices";
const SETTINGS = new Map<string, Setting>(ONLY_ONCE.map((name) => [name, name]));
/** Of these, the largest counts. */
const SIZES = new Map<string, Setting>([
  ["maxtokens", "cap"],
  ["maxcompletiontokens", "cap"],
  ["maxoutputtokens", "cap"],
  ["generationconfig.maxoutputtokens", "cap"],
  ["inferenceconfig.maxtokens", "cap"],
  ["options.numpredict", "cap"],
  ["n", "choices"],
  ["bestof", "choices"],
  ["generationconfig.candidatecount", "choices"],
]);

export interface ModelRequest {
  readonly model: string | undefined;
  readonly inputTokens: number;
  /** Its largest cap, for all its choices. */
  readonly maxOutputTokens: number | undefined;
  /** How many replies it asks for. */
  readonly choices: number;
  /** The reply will come before the work is done. */
  readonly isBackground: boolean;
  /** Present for a stream that has not asked for its usage. It is how to make the body ask. */
  readonly askForUsage: Edit | undefined;
}

/** Text to put in place of a range of bytes. */
export interface Edit {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/** Its message is fit for the client. */
export class RequestFault extends Error {
  override readonly name = "RequestFault";
}

/** Undefined unless the body is one JSON object. Throws a RequestFault for one that could be read in two ways. */
export function readRequest(body: Uint8Array): ModelRequest | undefined {
  const reader = new RequestReader(body);
  const scanner = new JsonScanner(reader);
  scanner.scan(body);
  scanner.end();
  return reader.result();
}

/**
 * Every other byte stays as it was sent, large integers included. It uses up `body` and its buffer, since
 * two copies of a long prompt are much of an isolate's memory.
 */
export function edited(body: Uint8Array, { start, end, text }: Edit): Uint8Array {
  const inserted = new TextEncoder().encode(text);
  const { buffer, byteOffset, length } = body;
  const room = (buffer as ArrayBuffer).transfer(byteOffset + length + inserted.length);
  const whole = new Uint8Array(room, byteOffset);
  whole.copyWithin(start + inserted.length, end, length).set(inserted, start);
  return whole.subarray(0, length - (end - start) + inserted.length);
}

class RequestReader implements Visitor {
  readonly #body: Uint8Array;
  readonly #named = new Set<Setting>();
  /** What the latest key sets, if anything. */
  #setting: Setting | undefined;
  #isJson = true;
  #closesAt: number | undefined;
  #textBytes = 0;
  #files = 0;
  #cap = 0;
  #choices = 1;
  #model: string | undefined;
  #streams = false;
  #isBackground = false;
  #options: { start: number; end: number } | undefined;

  constructor(body: Uint8Array) {
    this.#body = body;
  }

  open(path: JsonPath, offset: number): void {
    if (path.length === 0 && (this.#closesAt !== undefined || this.#body[offset] !== 0x7b)) this.fault();
    if (isOptions(path)) this.#options = { start: offset, end: offset };
    if (path.length === 1) this.#switch(true);
  }

  close(path: JsonPath, offset: number): void {
    if (path.length === 0) this.#closesAt = offset;
    if (isOptions(path) && this.#options) this.#options.end = offset + 1;
  }

  key(path: JsonPath, { bytes }: Token): void {
    this.#textBytes += bytes;
    this.#setting = settingAt(path);
    if (!this.#setting || this.#setting === "cap" || this.#setting === "choices") return;
    if (this.#named.has(this.#setting))
      throw new RequestFault(`The body gives ${this.#setting} more than once.`);
    this.#named.add(this.#setting);
  }

  string(path: JsonPath, token: Token): void {
    if (isFile(path, token)) this.#files += 1;
    else this.#textBytes += token.bytes;
    if (isOptions(path)) throw new RequestFault("stream_options must be an object.");
    this.#value(path, token, true);
  }

  literal(path: JsonPath, token: Token, endOffset: number): void {
    // A prompt may be a list of token numbers, too many to look at each.
    if (path.at(-1) === ITEM) {
      this.#textBytes += BYTES_PER_TOKEN;
      return;
    }
    this.#textBytes += token.bytes;
    if (!LITERAL.test(token.text())) this.fault();
    if (isOptions(path)) this.#options = { start: endOffset - token.bytes, end: endOffset };
    this.#value(path, token, !OFF.has(token.text()));
  }

  fault(): void {
    this.#isJson = false;
  }

  result(): ModelRequest | undefined {
    if (!this.#isJson || this.#closesAt === undefined) return undefined;
    return {
      model: this.#model,
      inputTokens: Math.min(MAX_TOKENS, tokensIn(this.#textBytes) + this.#files * FILE_TOKENS),
      maxOutputTokens: Math.min(MAX_TOKENS, this.#cap * this.#choices) || undefined,
      choices: this.#choices,
      isBackground: this.#isBackground,
      askForUsage: this.#streams ? this.#askForUsage(this.#closesAt) : undefined,
    };
  }

  /** Some servers take "100" for 100, so a count's type is not looked at. */
  #value(path: JsonPath, token: Token, isOn: boolean): void {
    if (path.length === 0) this.fault();
    const setting = this.#setting;
    if (!setting || path.at(-1) === ITEM) return;
    if (token.bytes > HEAD_BYTES)
      throw new RequestFault(`${path.join(".")} must be at most ${HEAD_BYTES} bytes.`);
    const count = Math.ceil(Number(token.text())) || 0;
    if (setting === "cap") this.#cap = Math.max(this.#cap, count);
    else if (setting === "choices") this.#choices = Math.max(this.#choices, count);
    else if (setting === "model") this.#model = (isOn && token.text()) || undefined;
    else this.#switch(isOn);
  }

  /** Whatever is not false, null or 0 is true to some server. */
  #switch(isOn: boolean): void {
    if (this.#setting === "stream") this.#streams = isOn;
    if (this.#setting === "background") this.#isBackground = isOn;
  }

  #askForUsage(closesAt: number): Edit | undefined {
    if (!this.#options)
      return { start: closesAt, end: closesAt, text: ',"stream_options":{"include_usage":true}' };
    const { start, end } = this.#options;
    const given = optionsIn(this.#body.subarray(start, end));
    if (given.include_usage === true) return undefined;
    return { start, end, text: JSON.stringify({ ...given, include_usage: true }) };
  }
}

/** Ollama ignores case, by Unicode's rules, and Gemini takes its names with or without underscores. */
function settingAt(path: JsonPath): Setting | undefined {
  if (path.length > 2) return undefined;
  const name = (path.length === 1 ? (path[0] as string) : `${path[0]}.${path[1]}`)
    .toUpperCase()
    .toLowerCase();
  return SETTINGS.get(name) ?? SIZES.get(name.replaceAll("_", ""));
}

function isFile(path: JsonPath, token: Token): boolean {
  const key = path.at(path.at(-1) === ITEM ? -2 : -1) ?? "";
  // OpenAI's Responses API has a generated image at input[].result. Elsewhere that name is a tool's text.
  const isReturned = RETURNED_KEYS.has(key) || (key === "result" && path.length === 3 && path[0] === "input");
  const mayBeFile = FILE_KEYS.has(key) || (isReturned && tokensIn(token.bytes) > FILE_TOKENS);
  return mayBeFile && !SCHEMA_KEYS.has(path[0] ?? "") && FILE_HEAD.test(token.text());
}

function isOptions(path: JsonPath): boolean {
  return path.length === 1 && path[0] === "stream_options";
}

function optionsIn(bytes: Uint8Array): Record<string, unknown> {
  try {
    const options: unknown = bytes.length <= MAX_OPTIONS_BYTES && JSON.parse(new TextDecoder().decode(bytes));
    if (typeof options === "object" && !Array.isArray(options)) return { ...options };
  } catch {
    // Refused below, like any other that is no object.
  }
  throw new RequestFault("stream_options must be an object, of at most 4 KiB.");
}

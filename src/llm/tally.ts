/** From a reply's JSON documents to what the call used. */
import { ITEM, type JsonPath, type Visitor } from "./json-scanner.ts";
import type { Token } from "./json-token.ts";
import { fieldAt, tokensReported } from "./shapes.ts";
import { MAX_TOKENS, type Tokens, tokensIn } from "./tokens.ts";

/** The keys under which any of the APIs gives what the model wrote. */
const TEXT_KEYS = new Set([
  ...["content", "text", "delta", "response", "refusal"],
  ...["thinking", "reasoning", "reasoning_content", "arguments", "partial_json"],
]);
/** How deep the arguments of a tool call can begin. */
const ARGUMENTS_DEPTH = 6;

export interface TokenUsage extends Tokens {
  /** Some of it was not reported. */
  readonly isEstimate: boolean;
}

/** What one document has said so far. Its counts are believed only once it has closed. */
class Document {
  fields: Map<string, number> | undefined;
  textBytes = 0;
  hasChoices = false;
  /** Responses gives each text again once it is whole. */
  isRepeat = false;
  /** It has a count that is no count, or is Anthropic's first event, whose output is only a start. */
  isProvisional = false;
}

/** Merges field by field, and the last value wins: a stream's figures are running totals, and one may fall. */
export class Tally implements Visitor {
  /** The last document to close had usage and nothing else for a client. */
  wasUsageAlone = false;
  readonly #isEvents: boolean;
  readonly #fields = new Map<string, number>();
  #document = new Document();
  #output: number | undefined;
  /** Text since the output count last rose. */
  #uncountedBytes = 0;
  /** The latest word on usage was provisional, or what came after it was broken or belied it. */
  #isInDoubt = false;

  constructor(isEvents: boolean) {
    this.#isEvents = isEvents;
  }

  open(path: JsonPath): void {
    if (path.length === 2 && path[0] === "choices") this.#document.hasChoices = true;
  }

  close(path: JsonPath): void {
    if (path.length > 1 || fromRoot(path).length > 0) return;
    const { fields, textBytes, hasChoices, isProvisional } = this.#next();
    this.wasUsageAlone = fields !== undefined && !hasChoices && textBytes === 0;
    this.#isInDoubt ||= isProvisional;
    if (!fields) {
      this.#isInDoubt ||= textBytes > 0 && this.#output === 0;
      return;
    }
    const before = this.#output ?? 0;
    for (const [field, count] of fields) this.#fields.set(field, count);
    this.#output = tokensReported(this.#fields).output;
    if ((this.#output ?? 0) > before) this.#uncountedBytes = 0;
    if (tokensReported(fields).output !== undefined) this.#isInDoubt = isProvisional;
  }

  string(path: JsonPath, token: Token): void {
    if (this.#isEvents && path[0] === "response" && path.length > 1) return;
    if (path.length === 1 && path[0] === "type") this.#document.isRepeat = token.text().endsWith(".done");
    else if (isGenerated(path)) this.#document.textBytes += token.bytes;
  }

  literal(path: JsonPath, token: Token): void {
    const field = path.at(-1) === ITEM ? undefined : fieldAt(fromRoot(path), this.#isEvents);
    const written = field && token.text();
    if (!field || written === "null") return;
    const count = Number(written);
    const isCount = Number.isInteger(count) && count >= 0 && count <= MAX_TOKENS;
    this.#document.fields ??= new Map();
    if (isCount) this.#document.fields.set(field, count);
    this.#document.isProvisional ||= !isCount || path[0] === "message";
  }

  fault(): void {
    this.#next();
    this.wasUsageAlone = false;
    this.#isInDoubt = true;
  }

  /** The reported counts, a real 0 included. Only what a reply left out, or did not get to, is estimated. */
  usage(estimatedInput: number, isComplete: boolean): TokenUsage {
    const { input, output, cached = 0, cacheWritten = 0 } = tokensReported(this.#fields);
    const isFinal = isComplete && !this.#isInDoubt;
    const unreported = isFinal && output !== undefined ? 0 : tokensIn(this.#uncountedBytes);
    const inputStands = input !== undefined && (isFinal || input > 0);
    return {
      input: inputStands ? input : estimatedInput,
      output: (output ?? 0) + unreported,
      ...(inputStands && cached + cacheWritten <= input && { cached, cacheWritten }),
      isEstimate: !inputStands || unreported > 0 || (!isFinal && !output),
    };
  }

  #next(): Document {
    const ended = this.#document;
    if (!ended.isRepeat) this.#uncountedBytes += ended.textBytes;
    this.#document = new Document();
    return ended;
  }
}

/** Gemini can stream its documents as one array. */
function fromRoot(path: JsonPath): JsonPath {
  return path[0] === ITEM ? path.slice(1) : path;
}

function isGenerated(path: JsonPath): boolean {
  return (
    TEXT_KEYS.has(path.at(-1) ?? "") ||
    (path[0] === "content" && path[2] === "input") ||
    path.lastIndexOf("args", ARGUMENTS_DEPTH + 1) >= 0 ||
    path.lastIndexOf("arguments", ARGUMENTS_DEPTH) >= 0
  );
}

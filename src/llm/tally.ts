/** From a reply's JSON documents to what the call used. */
import { countsOf, outputOf, reconciled, sumOf, totalOf, type UsageFields } from "./counts.ts";
import { type Item, ReplyDocument } from "./document.ts";
import { EVENT_FIELDS, type FieldTree, JSON_FIELDS, meaningAt } from "./field-tree.ts";
import { ITEM, type JsonPath, type Visitor } from "./json-scanner.ts";
import type { Token } from "./json-token.ts";
import type { Counts } from "./kinds.ts";
import { MESSAGES, SHAPES, type Shape } from "./shapes.ts";
import { type TokenUsage, tokensIn } from "./tokens.ts";

export type { TokenUsage };

/** The keys under which any of the APIs gives what the model wrote. */
const TEXT_KEYS = new Set([
  ...["content", "text", "delta", "response", "refusal"],
  ...["thinking", "reasoning", "reasoning_content", "arguments", "partial_json"],
]);
/** How deep the arguments of a tool call can begin. */
const ARGUMENTS_DEPTH = 6;

/** Merges field by field, and the last value wins: a stream's figures are running totals, and one may fall. */
export class Tally implements Visitor {
  /** The last document to close had usage and nothing else for a client. */
  wasUsageAlone = false;
  readonly #isEvents: boolean;
  readonly #tree: FieldTree;
  readonly #fields = new Map<string, number>();
  #document = new ReplyDocument();
  #shape: Shape | undefined;
  #iterations: readonly Item[] | undefined;
  #reportedMillionths: number | undefined;
  #tier: string | undefined;
  #output: number | undefined;
  /** Text since the output count last rose. */
  #uncountedBytes = 0;
  /** The latest word on usage was provisional, or what came after it was broken or belied it. */
  #isInDoubt = false;
  /** The latest word on usage had a count that is no count. */
  #isMalformed = false;
  #hasUsage = false;
  #hasError = false;

  constructor(isEvents: boolean) {
    this.#isEvents = isEvents;
    this.#tree = isEvents ? EVENT_FIELDS : JSON_FIELDS;
  }

  open(path: JsonPath): void {
    if (path.length === 2 && path[0] === "choices") this.#document.hasChoices = true;
    const meaning = meaningAt(this.#tree, path);
    if (meaning) this.#document.open(meaning);
  }

  close(path: JsonPath): void {
    // Gemini can stream its documents as one array.
    if (path.length === 0 || (path.length === 1 && path[0] === ITEM)) {
      this.#merge(this.#next());
      return;
    }
    const meaning = meaningAt(this.#tree, path);
    if (meaning) this.#document.close(meaning);
  }

  string(path: JsonPath, token: Token): void {
    const meaning = meaningAt(this.#tree, path);
    const repeatsText = this.#isEvents && path[0] === "response" && path.length > 1;
    if (meaning) this.#document.string(meaning, token);
    else if (!repeatsText && isGenerated(path)) this.#document.textBytes += token.bytes;
  }

  literal(path: JsonPath, token: Token): void {
    const meaning = meaningAt(this.#tree, path);
    if (!meaning) return;
    this.#document.literal(meaning, token);
    this.#document.isOpening ||= path[0] === "message" && this.#document.hasUsage;
  }

  fault(): void {
    this.#next();
    this.wasUsageAlone = false;
    this.#isInDoubt = true;
  }

  /** The reported counts, a real 0 included. Only what a reply left out, or did not get to, is estimated. */
  usage(estimatedInput: number, isComplete: boolean): TokenUsage {
    const isOnlyError = this.#hasError && !this.#hasUsage && this.#uncountedBytes === 0;
    if (isOnlyError) return { input: 0, output: 0, isEstimate: false };

    const runs = this.#iterations?.map(({ label, fields }) => {
      const counts = countsOf(MESSAGES, fields);
      return {
        model: label,
        ...reconciled({ ...counts, input: counts.input ?? 0, output: counts.output ?? 0 }),
      };
    });
    const overall: Counts = this.#shape ? countsOf(this.#shape, this.#fields) : {};
    const summed = runs && totalOf(runs.map(({ tokens }) => tokens));
    const reported = summed ? { ...summed, searches: overall.searches ?? summed.searches } : overall;

    const { input, output } = reported;
    const isFinal = isComplete && !this.#isInDoubt;
    const unreported = isFinal && output !== undefined ? 0 : tokensIn(this.#uncountedBytes);
    const inputStands = input !== undefined && (isFinal || input > 0);
    const { tokens, isAltered } = reconciled({
      ...(inputStands ? { ...reported, input } : { input: estimatedInput, searches: reported.searches }),
      output: (output ?? 0) + unreported,
    });
    const isPartial = !inputStands || unreported > 0 || (!isFinal && !output);
    const costStands = (isFinal || !isPartial) && !Number.isNaN(this.#reportedMillionths);
    const iterations = runs?.map((run) => ({ ...run.tokens, model: run.model }));
    if (unreported > 0) iterations?.push({ input: 0, output: unreported, model: undefined });
    return {
      ...tokens,
      isEstimate: isPartial || isAltered || this.#isMalformed || (runs ?? []).some((run) => run.isAltered),
      tier: this.#tier,
      reportedMillionths: costStands ? this.#reportedMillionths : undefined,
      iterations: inputStands ? iterations : undefined,
    };
  }

  #merge(document: ReplyDocument): void {
    const { fields, hasUsage, textBytes, isMalformed } = document;
    const isProvisional = isMalformed || document.isOpening;
    this.wasUsageAlone = hasUsage && !document.hasChoices && textBytes === 0;
    this.#isInDoubt ||= isProvisional || (!hasUsage && textBytes > 0 && this.#output === 0);
    this.#isMalformed ||= isMalformed;
    this.#hasUsage ||= hasUsage || isMalformed;
    this.#hasError ||= document.isError;
    this.#tier = document.tier ?? this.#tier;
    this.#reportedMillionths = document.reportedMillionths ?? this.#reportedMillionths;
    if (!isProvisional && document.iterations?.some((item) => item.fields.size > 0))
      this.#iterations = document.iterations;
    if (!fields) return;

    for (const [field, count] of fields) this.#fields.set(field, count);
    // Some servers mix the names of two APIs. The names that gave the latest output are the ones kept up to date.
    const outputShape = shapeWith("output", fields);
    this.#shape = outputShape ?? this.#shape ?? shapeWith("input", fields);
    const before = this.#output ?? 0;
    this.#output = this.#shape && outputOf(this.#shape, this.#fields);
    if ((this.#output ?? 0) > before) this.#uncountedBytes = 0;
    if (!outputShape) return;
    this.#isInDoubt = isProvisional;
    this.#isMalformed = isMalformed;
  }

  #next(): ReplyDocument {
    const ended = this.#document;
    if (!ended.isRepeat) this.#uncountedBytes += ended.textBytes;
    this.#document = new ReplyDocument();
    return ended;
  }
}

function shapeWith(count: "input" | "output", fields: UsageFields): Shape | undefined {
  return SHAPES.find((shape) => sumOf(shape[count], fields) !== undefined);
}

function isGenerated(path: JsonPath): boolean {
  return (
    TEXT_KEYS.has(path.at(-1) ?? "") ||
    (path[0] === "content" && path[2] === "input") ||
    path.lastIndexOf("args", ARGUMENTS_DEPTH + 1) >= 0 ||
    path.lastIndexOf("arguments", ARGUMENTS_DEPTH) >= 0
  );
}

/** What one JSON document of a reply says about usage. A stream has a document for each event. */
import type { UsageFields } from "./counts.ts";
import type { Meaning } from "./field-tree.ts";
import type { Token } from "./json-token.ts";
import { MAX_TOKENS } from "./tokens.ts";

/** No call costs more, or has more iterations. A larger figure is a fault. */
const MAX_DOLLARS = 10_000;
const MAX_ITERATIONS = 1000;
/** A cost is first rounded to this fraction of a millionth, so that a float's error cannot round it up. */
const STEPS_PER_MILLIONTH = 10_000;

/** An item of a list. An iteration's label is its model. */
export interface Item {
  label?: string;
  readonly fields: UsageFields;
}

/** Collects the values that have a meaning. The tally believes them only once the document has closed. */
export class ReplyDocument {
  fields: Map<string, number> | undefined;
  iterations: Item[] | undefined;
  reportedMillionths: number | undefined;
  tier: string | undefined;
  textBytes = 0;
  hasChoices = false;
  /** True if it has a count of tokens, valid or not. */
  hasUsage = false;
  /** True if it has a count that is not a plausible integer. */
  isMalformed = false;
  /** True for Anthropic's first event, whose output is only a start. */
  isOpening = false;
  /** True for an event of Responses that gives a finished text again. */
  isRepeat = false;
  isError = false;
  #item: (Item & { readonly fields: Map<string, number> }) | undefined;

  open(meaning: Meaning): void {
    if (meaning.is === "item" || meaning.is === "iteration") this.#item = { fields: new Map() };
    else if (meaning.is === "iterations") this.iterations = [];
    // A list replaces the one before it, including the labels that it no longer has.
    else if (meaning.is === "list") for (const field of meaning.fields.values()) this.#set(field, 0);
    else if (meaning.is === "count" || meaning.is === "item count") this.isMalformed = true;
  }

  close(meaning: Meaning): void {
    const item = this.#item;
    if (!item) return;
    if (meaning.is === "iteration") {
      if (this.iterations && this.iterations.length < MAX_ITERATIONS) this.iterations.push(item);
      else this.isMalformed = true;
    } else if (meaning.is === "item") {
      const field = meaning.fields.get(item.label ?? "");
      const count = meaning.countKey ? (item.fields.get(meaning.countKey) ?? 0) : 1;
      if (field) this.#set(field, (this.fields?.get(field) ?? 0) + count);
    }
  }

  string(meaning: Meaning, token: Token): void {
    if (meaning.is === "type") {
      const type = token.text();
      this.isRepeat = type.endsWith(".done");
      this.isError ||= type === "error";
    } else if (meaning.is === "item label" && this.#item) this.#item.label = token.text();
    else if (meaning.is === "tier") this.tier = token.text();
    else if (meaning.is === "error") this.isError ||= token.bytes > 0;
    else if (meaning.is === "count" || meaning.is === "item count") this.isMalformed = true;
  }

  literal(meaning: Meaning, token: Token): void {
    if (meaning.is !== "count" && meaning.is !== "item count" && meaning.is !== "cost") return;
    const written = token.text();
    if (written === "null") return;
    const figure = Number(written);
    if (meaning.is === "cost") {
      this.reportedMillionths = millionthsIn(figure / meaning.perDollar);
      return;
    }
    this.hasUsage = true;
    if (!Number.isInteger(figure) || figure < 0 || figure > MAX_TOKENS) this.isMalformed = true;
    else if (meaning.is === "count") this.#set(meaning.field, figure);
    else this.#item?.fields.set(meaning.field, figure);
  }

  #set(field: string, count: number): void {
    this.fields ??= new Map();
    this.fields.set(field, count);
  }
}

/** Returns NaN for a cost that cannot be believed, so that it still replaces an earlier one. */
function millionthsIn(dollars: number): number {
  if (!(dollars >= 0 && dollars <= MAX_DOLLARS)) return Number.NaN;
  return Math.ceil(Math.round(dollars * 1e6 * STEPS_PER_MILLIONTH) / STEPS_PER_MILLIONTH);
}

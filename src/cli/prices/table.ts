/** Chooses the patterns of a price table, so that a name gets either its own model's price or none. */
import { isDeepStrictEqual } from "node:util";
import type { ModelInfo } from "@pydantic/genai-prices";
import type { WrittenPrice } from "../../config/llm.ts";
import { inOrderOfPrecedence, priceOf } from "../../llm/price.ts";
import type { Catalog, Offer } from "./catalog.ts";
import { type Converted, convert } from "./convert.ts";
import { type Candidate, translate } from "./patterns.ts";

interface Row extends Candidate {
  readonly price: WrittenPrice;
}

export interface PriceTable {
  readonly prices: Record<string, WrittenPrice>;
  /** The rules that the table does not express, each with the models or patterns that it concerns. */
  readonly notExpressed: readonly { readonly rule: string; readonly models: readonly string[] }[];
}

export function priceTable(catalog: Catalog, now: Date): PriceTable {
  return new TableBuilder(catalog, now).build();
}

class TableBuilder {
  readonly #catalog: Catalog;
  readonly #now: Date;
  readonly #rows = new Map<string, Row>();
  readonly #converted = new Map<ModelInfo, Converted>();
  readonly #notes = new Map<string, Set<string>>();

  constructor(catalog: Catalog, now: Date) {
    this.#catalog = catalog;
    this.#now = now;
  }

  build(): PriceTable {
    const candidates = this.#catalog.models.flatMap((model) => this.#candidatesOf(model));
    for (const candidate of candidates) this.#add(candidate);
    const samples = [...new Set(candidates.flatMap(({ sample, isDated }) => (isDated ? [] : [sample])))];
    this.#narrow([...new Set(candidates.flatMap(namesToTry))], samples);
    this.#dropRedundant();
    for (const sample of samples) this.#noteLosses(sample);

    const rows = [...this.#rows.values()].sort((a, b) => a.sample.localeCompare(b.sample, "en"));
    return {
      prices: Object.fromEntries(rows.map(({ pattern, price }) => [pattern, price])),
      notExpressed: [...this.#notes].map(([rule, models]) => ({ rule, models: [...models] })),
    };
  }

  #candidatesOf(model: ModelInfo): readonly Candidate[] {
    const { candidates, isComplete } = translate(model.match);
    if (!isComplete)
      this.#note("No pattern covers every name of these models, so some have no price", model.id);
    // The package ignores case, so only the model's id may have the provider's spelling.
    const isKnownById = this.#catalog.offersOf(model.id).some((offer) => offer.model === model);
    return isKnownById ? [...candidates, { pattern: model.id, sample: model.id }] : candidates;
  }

  #add(candidate: Candidate): void {
    const price = this.#rightPrice(candidate.sample);
    if (price) this.#rows.set(candidate.pattern, { ...candidate, price });
  }

  /** Replaces each pattern that would give one of `names` a wrong price with the known names that it matched. */
  #narrow(names: readonly string[], samples: readonly string[]): void {
    for (;;) {
      const rows = inOrderOfPrecedence([...this.#rows.values()]);
      const wrong = new Set<Row>();
      for (const name of names) {
        const row = priceOf(name, rows);
        const isKnown = row && this.#catalog.offersOf(name).length > 0;
        if (isKnown && !isDeepStrictEqual(row.price, this.#rightPrice(name))) wrong.add(row);
      }
      if (wrong.size === 0) return;
      for (const row of wrong) {
        this.#rows.delete(row.pattern);
        this.#note(
          "These patterns would match another model, so only their known names are listed",
          row.pattern,
        );
        for (const sample of samples) if (priceOf(sample, [row])) this.#add({ pattern: sample, sample });
      }
    }
  }

  /** Drops each exact name that a pattern gives the same price. */
  #dropRedundant(): void {
    const starred = inOrderOfPrecedence(
      [...this.#rows.values()].filter(({ pattern }) => pattern.includes("*")),
    );
    for (const { pattern, price } of this.#rows.values())
      if (!pattern.includes("*") && isDeepStrictEqual(priceOf(pattern, starred)?.price, price))
        this.#rows.delete(pattern);
  }

  #noteLosses(name: string): void {
    const [best, ...others] = this.#catalog.offersOf(name);
    if (!best) return;
    const { price, losses } = this.#convert(best);
    for (const loss of losses) this.#note(loss, best.model.id);
    for (const other of others)
      if (!isDeepStrictEqual(this.#convert(other).price, price))
        this.#note(
          `${other.provider.id} has another price for these names, and ${best.provider.id}'s is used`,
          name,
        );
  }

  #rightPrice(name: string): WrittenPrice | undefined {
    const [offer] = this.#catalog.offersOf(name);
    return offer && this.#convert(offer).price;
  }

  #convert(offer: Offer): Converted {
    const converted = this.#converted.get(offer.model) ?? convert(this.#catalog, offer, this.#now);
    this.#converted.set(offer.model, converted);
    return converted;
  }

  #note(rule: string, model: string): void {
    this.#notes.set(rule, (this.#notes.get(rule) ?? new Set<string>()).add(model));
  }
}

/** Names on which two patterns can disagree: a known name, and that name with text wherever the pattern has a star. */
function namesToTry({ pattern, sample, isDated }: Candidate): string[] {
  const befores = pattern.startsWith("*") ? ["", "any/"] : [""];
  const afters = pattern.endsWith("*") && !isDated ? ["", "-any"] : [""];
  return befores.flatMap((before) => afters.map((after) => before + sample + after));
}

/** The price data of @pydantic/genai-prices, and its answer to which model a name means. */
import type { calcPrice, MatchLogic, ModelInfo, ModelPrice, Provider } from "@pydantic/genai-prices";
import { quote } from "../../config/problems.ts";
import { EXIT, Failure } from "../failure.ts";

/** The package does not date its data, so this is the day on which the pinned version was published. */
export const SOURCE = { name: "@pydantic/genai-prices", version: "0.1.13", date: "2026-10-15" } as const;

/** A model as one provider offers it. */
export interface Offer {
  readonly provider: Provider;
  readonly model: ModelInfo;
  /** A name by which the package finds it. */
  readonly name: string;
}

/** The providers that the user named, in the user's order. */
export class Catalog {
  /** Every model of those providers, including the models of others that they resell. */
  readonly models: readonly ModelInfo[];
  readonly #providers: readonly Provider[];
  readonly #calculate: typeof calcPrice;
  readonly #offers = new Map<string, Offer[]>();

  /** Loads the package, which no other command needs. It has its data built in, and fetches nothing. */
  static async open(ids: readonly string[]): Promise<Catalog> {
    const { calcPrice, waitForUpdate } = await import("@pydantic/genai-prices");
    return new Catalog(ids, (await waitForUpdate()) ?? [], calcPrice);
  }

  private constructor(ids: readonly string[], all: readonly Provider[], calculate: typeof calcPrice) {
    const providerOf = (id: string): Provider => {
      const provider = all.find((each) => each.id === id.toLowerCase());
      if (provider) return provider;
      const known = all.map((each) => each.id).join(", ");
      throw new Failure(`There are no prices for ${quote(id)}. The providers are ${known}.`, EXIT.usage);
    };
    this.#calculate = calculate;
    this.#providers = [...new Set(ids.map(providerOf))];
    const resold = this.#providers.flatMap((each) => each.fallback_model_providers ?? []).map(providerOf);
    this.models = [...new Set([...this.#providers, ...resold])].flatMap(({ models }) => models);
  }

  get providerIds(): string[] {
    return this.#providers.map(({ id }) => id);
  }

  /**
   * What each provider takes `name` to mean, best first. A provider that spells out more of the name knows it better.
   * After that, a provider that lists the model comes before one that borrows another's list, and then the user's order decides.
   */
  offersOf(name: string): Offer[] {
    const known = this.#offers.get(name);
    if (known) return known;
    const offers = this.#providers.flatMap((provider) => {
      const model = this.#calculate({}, name, { providerId: provider.id })?.model;
      return model ? [{ provider, model, name }] : [];
    });
    offers.sort((a, b) => spelledLength(b) - spelledLength(a) || Number(isOwn(b)) - Number(isOwn(a)));
    this.#offers.set(name, offers);
    return offers;
  }

  /** The package's prices for an offer at a moment, under a service tier if one is given. */
  pricesOf({ provider, name }: Offer, timestamp: Date, tier?: string): ModelPrice {
    const priceContext: Record<string, string> = tier ? { service_tier: tier } : {};
    return this.#calculate({}, name, { providerId: provider.id, timestamp, priceContext })?.model_price ?? {};
  }
}

/** Lists the simple rules inside a rule. */
export function leavesOf(rule: MatchLogic): MatchLogic[] {
  if ("or" in rule) return rule.or.flatMap(leavesOf);
  return "and" in rule ? rule.and.flatMap(leavesOf) : [rule];
}

function isOwn({ provider, model }: Offer): boolean {
  return provider.models.includes(model);
}

function spelledLength({ model, name }: Offer): number {
  const texts: string[] = leavesOf(model.match).flatMap(Object.values);
  const spelled = texts.filter((text) => name.toLowerCase().includes(text.toLowerCase()));
  // A name that has none of these texts was matched by a regular expression, which describes all of it.
  return spelled.length > 0 ? Math.max(...spelled.map(({ length }) => length)) : name.length;
}

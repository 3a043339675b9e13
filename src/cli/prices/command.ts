/** `weir prices`: prints the `llm` section of a config, with the published prices of some providers. */
import { dump } from "js-yaml";
import { countText } from "../../client/words.ts";
import { MAX_PRICES } from "../../config/llm.ts";
import { Failure } from "../failure.ts";
import type { Output } from "../output.ts";
import { Catalog, SOURCE } from "./catalog.ts";
import { priceTable } from "./table.ts";

/** The depth at which YAML is written on one line, which gives each price a line. */
const PRICE_DEPTH = 3;

export async function prices(providers: readonly string[]): Promise<Output> {
  const catalog = await Catalog.open(providers);
  const now = new Date();
  const table = priceTable(catalog, now);
  const named = catalog.providerIds.join(", ");
  const count = Object.keys(table.prices).length;
  if (count > MAX_PRICES)
    throw new Failure(
      `The models of ${named} need ${countText(count)} prices, and a config may hold ${countText(MAX_PRICES)}. Name fewer providers.`,
    );

  const llm = { prices: table.prices };
  const yaml = dump({ llm }, { flowLevel: PRICE_DEPTH, lineWidth: -1, noRefs: true });
  return {
    data: { source: SOURCE, llm, notExpressed: table.notExpressed },
    lines: [
      `# Prices in US dollars for ${named}, as they stand on ${now.toISOString().slice(0, 10)}.`,
      `# The data is from ${SOURCE.name} ${SOURCE.version}, of ${SOURCE.date}. Check it against the provider's price list.`,
      ...yaml.trimEnd().split("\n"),
    ],
    notes: table.notExpressed.map(({ rule, models }) => `${rule}: ${models.join(", ")}`),
  };
}

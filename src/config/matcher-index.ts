/** Finds the first entry in a list of overrides that matches a key, without trying each address and range in turn. */
import { type KeyPart, splitKey } from "./key-part.ts";
import type { Matcher } from "./model.ts";
import { networkOf } from "./range.ts";

/** Entries are named by their positions in the list, and every list of positions is in ascending order. */
export class MatcherIndex {
  /** The position of `$ip` among the key's parts, or -1. */
  readonly ipPosition: number;
  readonly #matchers: readonly Matcher[];
  readonly #parts: readonly KeyPart[];
  readonly #withoutAddress: number[] = [];
  readonly #bySpelling = new Map<string, number[]>();
  readonly #byNetwork = new Map<string, number[]>();
  /** The lengths of the keys of `#byNetwork`. A request costs one look-up for each, however many ranges there are. */
  readonly #networkLengths = new Set<number>();

  constructor(matchers: readonly Matcher[], parts: readonly KeyPart[]) {
    this.ipPosition = parts.findIndex(({ source }) => source === "$ip");
    this.#matchers = matchers;
    this.#parts = parts;
    for (const [entry, { accepts }] of matchers.entries()) {
      const spellings = accepts.get(this.ipPosition);
      if (!spellings) this.#withoutAddress.push(entry);
      for (const spelling of spellings ?? []) {
        const network = spelling.includes("/") ? networkOf(spelling) : undefined;
        if (network) this.#networkLengths.add(network.length);
        const [lists, name] = network ? [this.#byNetwork, network] : [this.#bySpelling, spelling];
        if (!lists.has(name)) lists.set(name, []);
        lists.get(name)?.push(entry);
      }
    }
  }

  first(key: string): Matcher | undefined {
    const spellings = splitKey(this.#parts, key);
    const address = spellings?.[this.ipPosition];
    const fitsOtherParts = (entry: number): boolean =>
      [...(this.#matchers[entry]?.accepts ?? [])].every(
        ([position, accepted]) =>
          position === this.ipPosition || (spellings && accepted.has(spellings[position] ?? "")),
      );
    const lists = [this.#withoutAddress, ...(address === undefined ? [] : this.holding(address))];
    return this.#matchers[Math.min(...lists.map((entries) => entries.find(fitsOtherParts) ?? Infinity))];
  }

  /** The lists of entries whose `$ip` takes in the whole of this address or range. */
  holding(spelling: string): (readonly number[])[] {
    const lists = [this.#bySpelling.get(spelling)];
    const network = this.#networkLengths.size > 0 && networkOf(spelling);
    if (network) {
      for (const length of this.#networkLengths)
        if (length <= network.length) lists.push(this.#byNetwork.get(network.slice(0, length)));
    }
    return lists.filter((entries) => entries !== undefined);
  }
}

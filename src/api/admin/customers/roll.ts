/**
 * Pages through the keys that a policy knows of. KV holds three lists of them, in two sort orders, and cannot search
 * them. The lists are therefore read one after the other, in batches called stretches. Each stretch is sorted and
 * searched in memory.
 */
import { splitKey, valuesIn } from "../../../config/key-part.ts";
import type { Policy } from "../../../config/model.ts";
import type { Member, Source } from "./sources.ts";

const LISTS_PER_STRETCH = 12;

/** Where a stretch begins. */
interface Start {
  readonly source: number;
  readonly cursor?: string | undefined;
}

/** Where a page begins: in a stretch, after a key. */
export interface Place extends Start {
  readonly after?: string | undefined;
}

interface RollPage {
  readonly members: Member[];
  readonly next: Place | undefined;
  /** How many keys match. It is known only if one stretch holds them all. */
  readonly total: number | undefined;
}

/** A key, with the first source that listed it in this stretch. */
type Found = Member & { readonly source: number };

const byName = new Intl.Collator("en", { numeric: true });

function byKey(a: string, b: string): number {
  return byName.compare(a, b) || Number(a > b) - Number(a < b);
}

export class Roll {
  readonly #policy: Policy;
  readonly #sources: readonly Source[];

  constructor(policy: Policy, sources: readonly Source[]) {
    this.#policy = policy;
    this.#sources = sources;
  }

  /** A page may be short, or empty, and still not be the last. Throws what KV throws. */
  async page({ after, ...start }: Place, search: string, limit: number): Promise<RollPage> {
    const { found, end } = await this.#stretch(start);
    const wanted = search.toLowerCase();
    const matches = found.filter((member) =>
      this.#namesOf(member).some((name) => name.toLowerCase().includes(wanted)),
    );
    const rest = matches
      .filter(({ key }) => after === undefined || byKey(key, after) > 0)
      .sort((a, b) => byKey(a.key, b.key));
    const page = rest.slice(0, limit);
    const repeats = await Promise.all(page.map((member) => this.#cameBefore(start, member)));
    return {
      members: page.filter((_member, at) => !repeats[at]),
      next: rest.length > limit ? { ...start, after: page.at(-1)?.key } : end,
      total: start.source === 0 && !start.cursor && !end ? matches.length : undefined,
    };
  }

  async #stretch(start: Start): Promise<{ found: Found[]; end: Start | undefined }> {
    const found = new Map<string, Found>();
    let at = start;
    for (let lists = 0; lists < LISTS_PER_STRETCH && at.source < this.#sources.length; lists++) {
      const { source } = at;
      const { members, cursor } = await (this.#sources[source] as Source).list(at.cursor);
      for (const member of members) found.set(member.key, { ...member, source, ...found.get(member.key) });
      at = cursor ? { source, cursor } : { source: source + 1 };
    }
    return { found: [...found.values()], end: at.source < this.#sources.length ? at : undefined };
  }

  /** True if an earlier source listed this key in an earlier stretch. */
  async #cameBefore(start: Start, { key, source }: Found): Promise<boolean> {
    const begun = this.#sources.slice(0, Math.min(source, start.source + (start.cursor ? 1 : 0)));
    return (await Promise.all(begun.map((earlier) => earlier.has?.(key)))).includes(true);
  }

  /** The texts that a search looks in. The names of the key's parts are left out, because every key has them. */
  #namesOf({ key, customer = "" }: Member): string[] {
    return [customer, ...(splitKey(this.#policy.keyParts, key)?.flatMap(valuesIn) ?? [key])];
  }
}

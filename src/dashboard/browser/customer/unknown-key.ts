/** Warns that Weir does not know a key, since a misspelled name has a page like any other. */
import { distance } from "fastest-levenshtein";
import type { PolicyView } from "../../../answers.ts";
import type { AdminClient } from "../../../client/admin.ts";
import { isUnlisted, keyLink } from "../address.ts";
import { CUSTOMER_PART, keyName, partsOf } from "../names.ts";
import { type Child, div, h, update } from "../ui/dom.ts";
import { warning } from "../ui/parts.ts";

/** Each result costs a call to a Durable Object, so a search asks for few. */
const CANDIDATES = 10;
const FRAGMENT_LENGTH = 3;
const MAX_SEARCH_LENGTH = 128;

export class UnknownKey {
  readonly element = div("contents");
  readonly #admin: AdminClient;
  readonly #policy: PolicyView;
  readonly #key: string;
  #hasSearched = false;
  #near: { key: string; label: string } | undefined;
  /** A change makes the key known to Weir. The name is no less likely to be a mistake, so the warning stays. */
  #wasChanged = false;

  constructor(admin: AdminClient, policy: PolicyView, key: string) {
    this.#admin = admin;
    this.#policy = policy;
    this.#key = key;
  }

  async show(known: boolean): Promise<void> {
    if (known && !this.#wasChanged) return update(this.element);
    if (!this.#hasSearched) {
      this.#hasSearched = true;
      this.#draw();
      // The warning is true without a suggestion, so a failed search is not reported.
      this.#near = await this.#findNear().catch(() => undefined);
    }
    this.#draw();
  }

  /** Adds the warning to the outcome of a change, if it applies. */
  after(text: string, known: boolean): string {
    this.#wasChanged ||= !known;
    if (!this.#wasChanged) return text;
    const advice = this.#near ? `Did you mean ${this.#near.label}?` : "Check its spelling.";
    return `${text} Warning: Weir did not know this key. ${advice}`;
  }

  #draw(): void {
    const near = this.#near;
    const suggestion: Child[] = near
      ? ["Did you mean ", h("a", { href: keyLink(this.#policy.name, near.key) }, near.label), "?"]
      : ["Check its spelling and its policy."];
    const heading = this.#wasChanged
      ? "Weir did not know this key before you changed it."
      : "Weir does not know this key.";
    const reason =
      " A new key, or one that has been idle, can also be unknown. Changes on this page do not reach a key that a program counts with an inline limit.";
    update(this.element, warning(h("strong", {}, heading), " ", ...suggestion, reason));
  }

  /** Searches for the name, then for its start and its end, since one typo seldom spoils both. */
  async #findNear(): Promise<{ key: string; label: string } | undefined> {
    if (isUnlisted(this.#key)) return undefined;
    const policy = this.#policy;
    const name = keyName(policy, this.#key).toLowerCase();
    const letters = [...name];
    const length = Math.min(FRAGMENT_LENGTH, Math.ceil(letters.length / 2));
    const searches = new Set([name, letters.slice(0, length).join(""), letters.slice(-length).join("")]);
    for (const search of searches) {
      if (search.length > MAX_SEARCH_LENGTH) continue;
      const { customers } = await this.#admin.customers({ policy: policy.name, search, limit: CANDIDATES });
      const [best] = customers
        .filter(({ key }) => key !== this.#key)
        .map(({ key }) => ({ key, edits: distance(name, keyName(policy, key).toLowerCase()) }))
        .sort((a, b) => a.edits - b.edits);
      if (!best || best.edits > Math.min(2, letters.length / 2)) continue;
      const noun = partsOf(policy, best.key).has(CUSTOMER_PART) ? "customer" : "key";
      return { key: best.key, label: `the ${noun} ${keyName(policy, best.key)}` };
    }
    return undefined;
  }
}

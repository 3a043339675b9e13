/** What the pages are laid out from. */
import { type Child, div, h } from "./dom.ts";

export type Tone = "good" | "warn" | "bad" | "";

const NEARLY_SPENT = 0.8;

/** A heading, or a heading and what stands at the other end of its line. */
export function card(heading: string | readonly [string, Child], ...children: Child[]): HTMLElement {
  const [title, aside] = typeof heading === "string" ? [heading] : heading;
  return h(
    "section",
    { className: "card", ariaLabel: title },
    div("spread", h("h2", {}, title), aside),
    ...children,
  );
}

export function note(...children: Child[]): HTMLElement {
  return h("p", { className: "note" }, ...children);
}

export function warning(...children: Child[]): HTMLElement {
  return h("p", { className: "banner warning" }, ...children);
}

export function badge(text: string, tone: Tone = ""): HTMLElement {
  return h("span", { className: `badge ${tone}` }, text);
}

/** In place of a list with nothing in it: why, and what would fill it. */
export function empty(title: string, advice: string, ...more: Child[]): HTMLElement {
  return div("empty", h("strong", {}, title), note(advice), ...more);
}

export function sample(text: string): HTMLElement {
  return h("pre", {}, text);
}

export function facts(pairs: readonly (readonly [string, Child])[]): HTMLElement {
  return h(
    "dl",
    { className: "facts" },
    ...pairs.map(([label, value]) => div("", h("dt", {}, label), h("dd", {}, value))),
  );
}

/** How much of `whole` is used. With credit to go on from, a full one is no alarm. */
export function bar(name: string, used: number, whole: number, hasCredit = false): HTMLElement {
  const share = whole > 0 ? Math.min(1, used / whole) : 1;
  const tone: Tone = share === 1 && !hasCredit ? "bad" : share >= NEARLY_SPENT ? "warn" : "";
  // Rounded, so that a change too small to see redraws nothing.
  return h("progress", { className: tone, value: Number(share.toFixed(3)), ariaLabel: `Used of ${name}` });
}

/** A heading, and its cells' classes: `figure` aligns them as numbers, and `extra` leaves them off a phone. */
export type Column = string | readonly [heading: string, className: string];

export function table(columns: readonly Column[], rows: readonly Child[][]): HTMLElement {
  const pairs = columns.map((column) => (typeof column === "string" ? [column, ""] : column));
  const row = (tag: "th" | "td", cells: readonly Child[]): HTMLElement =>
    h("tr", {}, ...cells.map((cell, at) => h(tag, { className: pairs[at]?.[1] ?? "" }, cell)));
  return h(
    "table",
    {},
    h(
      "thead",
      {},
      row(
        "th",
        pairs.map(([heading]) => heading),
      ),
    ),
    h("tbody", {}, ...rows.map((cells) => row("td", cells))),
  );
}

/** Builds elements from values. Strings become text nodes, so nothing a user wrote is ever read as markup. */

export type Child = Node | string | false | undefined;

export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child !== false && child !== undefined));
  return element;
}

export function card(title: string, ...children: Child[]): HTMLElement {
  return h("section", { className: "card" }, h("h2", {}, title), ...children);
}

export function field(label: string, control: HTMLElement): HTMLElement {
  control.ariaLabel = label;
  return h("label", {}, h("span", {}, label), control);
}

/** `options` are [value, label]. */
export function select(options: readonly (readonly [string, string])[], chosen = ""): HTMLSelectElement {
  return h(
    "select",
    {},
    ...options.map(([value, label]) => h("option", { value, selected: value === chosen }, label)),
  );
}

export function form(submit: () => void, ...children: Child[]): HTMLFormElement {
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    submit();
  };
  return h("form", { onsubmit }, ...children);
}

/** The columns from `firstFigure` on are aligned as numbers. */
export function table(
  headings: readonly string[],
  rows: readonly Child[][],
  firstFigure: number,
): HTMLElement {
  const row = (tag: "th" | "td", cells: readonly Child[]): HTMLElement =>
    h("tr", {}, ...cells.map((cell, at) => h(tag, { className: at >= firstFigure ? "figure" : "" }, cell)));
  return h(
    "table",
    {},
    h("thead", {}, row("th", headings)),
    h("tbody", {}, ...rows.map((cells) => row("td", cells))),
  );
}

/** Changes nothing if nothing differs, and otherwise keeps the keyboard's place on a link. */
export function update(parent: HTMLElement, ...children: Child[]): void {
  const next = h("div", {}, ...children);
  if (next.innerHTML === parent.innerHTML) return;
  const focused = parent.contains(document.activeElement)
    ? document.activeElement?.getAttribute("href")
    : undefined;
  parent.replaceChildren(...next.childNodes);
  if (focused)
    [...parent.querySelectorAll("a")].find((link) => link.getAttribute("href") === focused)?.focus();
}

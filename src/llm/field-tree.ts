/** The tables of shapes.ts as a tree of keys. Most values in a reply are not usage, and miss it at their first key. */
import { ITEM, type JsonPath } from "./json-scanner.ts";
import {
  COSTS,
  ERRORS,
  EVENT_WRAPPERS,
  ITERATIONS,
  LISTS,
  MESSAGES,
  SHAPES,
  type Shape,
  TIERS,
  WRAPPERS,
} from "./shapes.ts";

/** What the value at a path means. */
export type Meaning =
  | { readonly is: "count" | "item count"; readonly field: string }
  | { readonly is: "cost"; readonly perDollar: number }
  /** `fields` has the field for each label that a shape uses. */
  | { readonly is: "list" | "item"; readonly fields: ReadonlyMap<string, string>; readonly countKey?: string }
  | { readonly is: "iterations" | "iteration" | "item label" | "tier" | "error" | "type" };

export interface FieldTree {
  readonly branches: Map<string, FieldTree>;
  meaning?: Meaning;
}

const FIELDS = buildTree();
export const JSON_FIELDS = wrapped(WRAPPERS);
export const EVENT_FIELDS = wrapped(EVENT_WRAPPERS);

/** A path may begin in an array, because Gemini can stream its documents as one. */
export function meaningAt(tree: FieldTree, path: JsonPath): Meaning | undefined {
  let node: FieldTree | undefined = tree;
  for (let at = path[0] === ITEM ? 1 : 0; node && at < path.length; at++)
    node = node.branches.get(path[at] as string);
  return node?.meaning;
}

function buildTree(): FieldTree {
  const root: FieldTree = { branches: new Map() };
  const add = (path: string, meaning: Meaning): void => {
    let node = root;
    for (const key of path.split(".")) {
      const next = node.branches.get(key) ?? { branches: new Map() };
      node.branches.set(key, next);
      node = next;
    }
    node.meaning = meaning;
  };

  const named = SHAPES.flatMap(fieldsOf);
  for (const field of named) if (!field.endsWith("]")) add(field, { is: "count", field });
  for (const [list, { label, count }] of Object.entries(LISTS)) {
    const used = named.filter((field) => field.startsWith(`${list}[`));
    const fields = new Map(used.map((field) => [field.slice(list.length + 1, -1), field]));
    add(list, { is: "list", fields });
    add(`${list}.${ITEM}`, { is: "item", fields, ...(count && { countKey: count }) });
    add(`${list}.${ITEM}.${label}`, { is: "item label" });
    if (count) add(`${list}.${ITEM}.${count}`, { is: "item count", field: count });
  }

  const iteration = `${ITERATIONS}.${ITEM}`;
  add(ITERATIONS, { is: "iterations" });
  add(iteration, { is: "iteration" });
  add(`${iteration}.model`, { is: "item label" });
  for (const field of fieldsOf(MESSAGES))
    if (field.startsWith("usage.")) add(field.replace("usage", iteration), { is: "item count", field });

  for (const [field, perDollar] of Object.entries(COSTS)) add(field, { is: "cost", perDollar });
  for (const field of TIERS) add(field, { is: "tier" });
  for (const field of ERRORS) add(field, { is: "error" });
  add("type", { is: "type" });
  return root;
}

function fieldsOf(shape: Shape): string[] {
  return Object.values(shape).flat(2);
}

function wrapped(wrappers: typeof WRAPPERS): FieldTree {
  const branches = new Map(FIELDS.branches);
  for (const [name, keys] of Object.entries(wrappers))
    branches.set(name, { branches: new Map([...FIELDS.branches].filter(([key]) => keys.includes(key))) });
  return { branches };
}

/** The configuration page has a row for every field of the schema, and for no other. */
import { expect, test } from "vitest";
import { read } from "../support/docs.js";

const schema = JSON.parse(read("docs/limits.schema.json"));
const page = read("docs/reference/configuration.md");
/** These sections repeat the fields of the top level, which the page lists once. */
const REPEATING = /^(?:(?:policies|classes|overrides|limits)(?:\.NAME|\[\])\.(?!matches$))+/;

/** Every field at or below a node, as in `routes[].cost` or `llm.prices.NAME.input`. */
function* fieldsIn(node, path) {
  if (typeof node !== "object") return;
  if (node.$ref) yield* fieldsIn(schema.definitions[node.$ref.split("/").at(-1)], path);
  for (const form of [node.allOf, node.anyOf, node.oneOf].flat()) yield* fieldsIn(form, path);
  yield* fieldsIn(node.items, `${path}[]`);
  yield* fieldsIn(node.additionalProperties, `${path}.NAME`);
  for (const [name, child] of Object.entries(node.properties ?? {})) {
    const field = path ? `${path}.${name}` : name;
    yield field;
    yield* fieldsIn(child, field);
  }
}

test("the page's tables of fields match the schema at every depth", () => {
  const fields = new Set([...fieldsIn(schema, "")].map((field) => field.replace(REPEATING, "")));
  const tables = page.match(/^\| Field \| Default \| Meaning \|\n(?:\|.*\n)+/gm).join("");
  const rows = [...tables.matchAll(/^\| `([^`]+)` \|[^|]*\| \S/gm)].map(([, field]) => field);
  expect(rows.sort()).toEqual([...fields].sort());
});

test("the page lists every key part", () => {
  const parts = new Set(read("src/config/key-part.ts").match(/(?<=")\$\w+(?=")/g));
  expect(parts).toContain("$ip");
  expect([...parts].filter((part) => !page.includes(`\n| \`${part}`))).toEqual([]);
});

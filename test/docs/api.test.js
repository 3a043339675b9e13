/** The pages about the HTTP APIs name every route and error code, and their examples show what Weir answers. */
import { globSync } from "node:fs";
import { expect, test } from "vitest";
import { decision } from "../../src/answers/checks.ts";
import { ROOT } from "../support/deployment.js";
import { read, SAMPLES } from "../support/docs.js";
import { startWeir } from "../support/system.js";

const ADMIN_PAGE = "docs/reference/admin-api.md";
const CHECK_PAGE = "docs/reference/check-api.md";
const openApi = JSON.parse(read("docs/openapi.json"));

const ROUTES = Object.entries(openApi.paths).flatMap(([path, methods]) =>
  Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
);

test.for(ROUTES)("%s is on its page", (route) => {
  const page = route.includes("/admin/") ? ADMIN_PAGE : CHECK_PAGE;
  // A route counts as documented if it begins an example, or stands alone in backticks.
  const mention = new RegExp(`^${RegExp.escape(route)}(?:\\?|$)|\`${RegExp.escape(route)}\``, "m");
  expect(mention.test(read(page)), `Add an example of ${route} to ${page}`).toBe(true);
});

/** The ways in which the source gives an error its code. */
const CODE_PATTERNS = [
  /_error", "(\w+)"\]/g,
  /\bcode(?::| =| ===) "(\w+)"/g,
  /\bnew HttpError\(\s*\d+,[^;]*?["`],\s*"(\w+)",?\s*\)/g,
  /\boutage\("(\w+)"/g,
];

test("errors.md has a row for every code and reason, and for nothing else", () => {
  // A `code` in src/config is Zod's, and one in src/cli may be Node's.
  const files = globSync("src/**/*.ts", { cwd: ROOT, exclude: ["src/config/**", "src/cli/**"] });
  const source = files.map(read).join("\n");
  const codes = CODE_PATTERNS.flatMap((pattern) => [...source.matchAll(pattern)].map(([, code]) => code));
  const rows = [...read("docs/reference/errors.md").matchAll(/^\| `([a-z_]+)` \|(?:.*\|){2}$/gm)];
  expect(new Set(rows.map(([, code]) => code))).toEqual(
    new Set([...codes, ...decision.shape.reason.options]),
  );
});

/**
 * An example is a `text` sample with `title="Example"`: a request line, an optional JSON body, a blank line, and the
 * answer. A page's examples run in order, against its first YAML sample. An answer may leave fields out. In an answer,
 * `…` matches any text. In a request, a text with `…` stands for the value that the same field had in an earlier answer.
 */
test.for([ADMIN_PAGE, CHECK_PAGE])("the examples in %s get the answers that they show", async (page) => {
  const samples = SAMPLES.filter((sample) => sample.page === page);
  const examples = samples.filter(({ title }) => title === "Example");
  expect(examples).not.toEqual([]);
  const { url } = await startWeir(samples.find(({ language }) => language === "yaml").code);
  const earlier = {};
  for (const { code, where } of examples) {
    const [, method, path, body, shown] = /^(\w+) (\S+)\n((?:[^\n]+\n)*)\n(.*)/s.exec(code);
    const response = await fetch(url + path, {
      method,
      headers: { authorization: "Bearer admin-token" },
      body: body.replace(/"(\w+)": "[^"]*…"/g, (_text, name) => `"${name}": "${earlier[name]}"`) || undefined,
    });
    const text = await response.text();
    expect(JSON.parse(undated(text)), `${where} got ${text}`).toMatchObject(
      JSON.parse(undated(shown), loosened),
    );
    Object.assign(earlier, JSON.parse(text));
  }
});

function undated(text) {
  return text.replace(/"\d{4}-\d\d-\d\d[^"]*"/g, '"date"');
}

/** Lets the values that differ from run to run match: a time that counts down, and a text with `…`. */
function loosened(name, value) {
  if (/^(?:resetAfter|retryAfter|pausedFor)Ms$/.test(name) && value > 0) return expect.any(Number);
  if (typeof value !== "string" || !value.includes("…")) return value;
  return expect.stringMatching(`^${value.split("…").map(RegExp.escape).join(".*")}$`);
}

import { spawnSync } from "node:child_process";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { expect, onTestFinished, test, vi } from "vitest";
import { unstable_readConfig } from "wrangler";
import { loadConfig } from "../../src/config/load.ts";
import { FIGURES, LABELS } from "../../src/metrics/row.ts";
import { createMemoryClient } from "../../src/worker/testing.ts";
import { ROOT } from "../support/deployment.js";
import { brokenLinksIn, PAGES, read, SAMPLES, samplesIn } from "../support/docs.js";
import { scratchDirectory } from "../support/system.js";

test("every sample is of a kind that a test checks, or is plain text", () => {
  const kinds = ["js", "json", "jsonc", "sh", "sql", "text", "toml", "ts", "yaml"];
  expect(SAMPLES.filter(({ language }) => !kinds.includes(language)).map(({ where }) => where)).toEqual([]);
});

test.for(samplesIn("yaml"))("$where is a valid config", ({ code }) => {
  expect(loadConfig(code).policies.has("default")).toBe(true);
});

test.for([...samplesIn("toml"), ...samplesIn("jsonc")])(
  "$where is valid for Wrangler",
  ({ code, language }) => {
    const config = join(scratchDirectory(), `wrangler.${language}`);
    writeFileSync(config, code);
    // Wrangler throws on a bad value, but only warns of a field that it does not know.
    const warn = vi.spyOn(console, "warn");
    onTestFinished(() => warn.mockRestore());
    const { vars } = unstable_readConfig({ config });
    expect(warn.mock.calls).toEqual([]);
    if (vars.WEIR_CONFIG) expect(loadConfig(vars.WEIR_CONFIG).policies.has("default")).toBe(true);
  },
);

test("the TypeScript compiles against the built package", () => {
  // Inside the checkout, where the package can be imported by its own name.
  const directory = join(ROOT, ".wrangler/samples");
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(directory, { recursive: true });
  // A guide's own declaration of YAML imports would clash with this one, which all samples share.
  writeFileSync(join(directory, "yaml.d.ts"), read("src/yaml.d.ts"));
  const modules = samplesIn("ts").filter(({ title }) => !title?.endsWith(".d.ts"));
  for (const [index, { page, where }] of modules.entries()) {
    // Each sample gets a folder, with the files that its page has saved so far, so that it can import them.
    const saved = modules.slice(0, index).filter((earlier) => earlier.page === page && earlier.title);
    for (const { title = "sample.ts", code } of [...saved, modules[index]]) {
      const path = join(directory, where.replace(/\W/g, "-"), title.replaceAll("../", ""));
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, code);
    }
  }
  writeFileSync(join(directory, "tsconfig.json"), read("examples/tsconfig.json").replace("../", "../../"));
  expect(spawnSync("tsc", ["-p", directory], { encoding: "utf8" })).toMatchObject({ status: 0, stdout: "" });
});

test.for(samplesIn("json"))("$where is valid JSON", ({ code }) => {
  expect(() => JSON.parse(code)).not.toThrow();
});

test("the check API's sample decision is what the shipped config answers", async () => {
  const weir = createMemoryClient({ config: read("limits.yaml"), now: () => 0 });
  const shown = samplesIn("json").filter(({ page }) => page === "docs/reference/check-api.md");
  expect(shown.map(({ code }) => JSON.parse(code))).toContainEqual(
    await weir.check({ metadata: { "x-customer-id": "kim" } }),
  );
});

// Analytics Engine cannot be queried locally. SQLite reads the same SQL, but for the time range.
test.for(samplesIn("sql"))("$where names each column truly, and weighs it for sampling", ({ code }) => {
  const point = {
    _sample_interval: 10,
    timestamp: 1,
    ...Object.fromEntries(
      LABELS.map((name, at) => [`blob${at + 1}`, name === "decision" ? "'refused'" : `'${name}'`]),
    ),
    ...Object.fromEntries(FIGURES.map((_name, at) => [`double${at + 1}`, at + 1])),
  };
  const expected = {
    ...Object.fromEntries(LABELS.map((name) => [name, name])),
    ...Object.fromEntries(FIGURES.map((name, at) => [name, (at + 1) * (name.startsWith("max_") ? 1 : 10)])),
    ...{
      decision: "refused",
      unique_key: "key",
      limit_name: "limit",
      mean_duration_ms: FIGURES.indexOf("duration_ms") + 1,
    },
  };
  const columns = Object.entries(point).map(([name, value]) => `${value} AS ${name}`);
  const query = `WITH weir AS (SELECT ${columns}) ${code.replace(/NOW\(\) - INTERVAL '\d+' \w+/, "0")}`;
  expect(expected).toMatchObject({
    ...(new DatabaseSync(":memory:").prepare(query).all().at(0) ?? { rows: 0 }),
  });
});

test("every metric column is documented", () => {
  for (const [kind, names] of Object.entries({ blob: LABELS, double: FIGURES }))
    for (const [at, name] of names.entries())
      expect(read("docs/reference/metrics.md")).toContain(`\`${kind}${at + 1}\` | \`${name}\``);
});

test.for(PAGES)("every link in %s leads somewhere", (page) => {
  expect(brokenLinksIn(join(ROOT, page))).toEqual([]);
});

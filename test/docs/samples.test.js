import { spawnSync } from "node:child_process";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { expect, onTestFinished, test, vi } from "vitest";
import { unstable_readConfig } from "wrangler";
import { loadConfig } from "../../src/config/load.ts";
import { configSchema } from "../../src/config/schema.ts";
import { FIGURES, LABELS } from "../../src/metrics/row.ts";
import { createMemoryClient } from "../../src/worker/testing.ts";
import { ROOT } from "../support/deployment.js";
import { brokenLinksIn, PAGES, read, SAMPLES, samplesIn } from "../support/docs.js";
import { scratchDirectory } from "../support/system.js";

test("every sample is of a kind that a test checks, or is plain text", () => {
  const kinds = ["json", "jsonc", "sh", "sql", "text", "toml", "ts", "yaml"];
  expect([...new Set(SAMPLES.map(({ language }) => language))].sort()).toEqual(kinds);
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
    if (vars.WEIR_CONFIG) expect(loadConfig(vars.WEIR_CONFIG).policies.size).toBe(1);
  },
);

test("the TypeScript compiles against the built package", () => {
  // Inside the checkout, where the package can be imported by its own name.
  const directory = join(ROOT, ".wrangler/samples");
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(directory, { recursive: true });
  for (const { where, code } of samplesIn("ts"))
    writeFileSync(join(directory, `${where.replace(/\W/g, "-")}.ts`), code);
  writeFileSync(join(directory, "tsconfig.json"), read("examples/tsconfig.json").replace("../", "../../"));
  expect(spawnSync("tsc", ["-p", directory], { encoding: "utf8" })).toMatchObject({ status: 0, stdout: "" });
});

test.for(samplesIn("json"))("$where is what the shipped config answers", async ({ code }) => {
  const weir = createMemoryClient({ config: read("limits.yaml"), now: () => 0 });
  expect(await weir.check({ metadata: { "x-customer-id": "kim" } })).toEqual(JSON.parse(code));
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
    ...{ decision: "refused", unique_key: "key", mean_duration_ms: FIGURES.indexOf("duration_ms") + 1 },
  };
  const columns = Object.entries(point).map(([name, value]) => `${value} AS ${name}`);
  const query = `WITH weir AS (SELECT ${columns}) ${code.replace(/NOW\(\) - INTERVAL '\d+' \w+/, "0")}`;
  expect(expected).toMatchObject({
    ...(new DatabaseSync(":memory:").prepare(query).all().at(0) ?? { rows: 0 }),
  });
});

test("every top-level field and every metric column is documented", () => {
  const fields = Object.keys(configSchema.shape).filter((name) => name !== "$schema");
  expect(fields.filter((name) => !read("docs/reference/configuration.md").includes(`\`${name}\``))).toEqual(
    [],
  );
  for (const [kind, names] of Object.entries({ blob: LABELS, double: FIGURES }))
    for (const [at, name] of names.entries())
      expect(read("docs/reference/metrics.md")).toContain(`\`${kind}${at + 1}\` | \`${name}\``);
});

test.for(PAGES)("every link in %s leads somewhere", (page) => {
  expect(brokenLinksIn(join(ROOT, page))).toEqual([]);
});

import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, afterEach, expect, test, vi } from "vitest";
import { validate } from "../../src/cli/validate.ts";

const directory = mkdtempSync(join(tmpdir(), "weir-wrangler-"));
afterAll(() => rmSync(directory, { recursive: true }));
afterEach(() => vi.unstubAllEnvs());

const BINDINGS = {
  durable_objects: { bindings: [{ name: "BUCKETS", class_name: "Bucket" }] },
  kv_namespaces: [{ binding: "CLASSES" }],
  services: [{ binding: "API", service: "api" }],
};
const VALID = { ...BINDINGS, exports: { Bucket: { type: "durable-object", storage: "sqlite" } } };
const migrated = (...migrations) => ({ ...BINDINGS, migrations });

async function compare(
  content,
  name = "wrangler.jsonc",
  config = "rate: 1\nclasses: {pro: {rate: 2}}\nupstream: API",
) {
  const [path, wrangler] = [join(directory, "limits.yaml"), join(directory, name)];
  writeFileSync(path, config);
  writeFileSync(wrangler, typeof content === "string" ? content : JSON.stringify(content));
  return (await validate(path, { wrangler })).lines.join("\n");
}

test.each([
  ["exports", VALID],
  ["a BOM, a comment and a trailing comma", `\uFEFF// Weir\r\n${JSON.stringify(VALID).slice(0, -1)},}`],
  ["migrations", migrated({ new_sqlite_classes: ["Bucket"] })],
  [
    "a renamed class",
    migrated({ new_sqlite_classes: ["Old"] }, { renamed_classes: [{ from: "Old", to: "Bucket" }] }),
  ],
  [
    "another Worker's class",
    {
      ...BINDINGS,
      durable_objects: { bindings: [{ name: "BUCKETS", class_name: "B", script_name: "other" }] },
    },
  ],
  ["bindings in environments alone", { exports: VALID.exports, env: { live: BINDINGS } }],
  ["a WEIR_CONFIG that needs less", { ...VALID, services: [], vars: { WEIR_CONFIG: { rate: 1 } } }],
])("a Wrangler file with %s passes", async (_what, content) =>
  expect(await compare(content)).toContain("has the bindings"),
);

test.each([
  [{}, "Weir needs a Durable Object binding named BUCKETS"],
  [{ ...VALID, kv_namespaces: [] }, "line 2: classes: needs a KV binding named CLASSES"],
  [{ ...VALID, services: [] }, "line 3: upstream: needs a service binding named API"],
  [{ ...VALID, services: [] }, /^\S+wrangler.jsonc does not have the bindings that \S+limits.yaml needs:\n/],
  [{ ...BINDINGS, exports: { Pail: { storage: "sqlite" } } }, /check its class_name.* only "Pail"/],
  [migrated({ new_sqlite_classes: ["Pail", "Tub"] }), /check its class_name.* only "Pail", "Tub"/],
  [BINDINGS, "needs SQLite"],
  [{ ...VALID, exports: { Bucket: { storage: "legacy-kv" } } }, "needs SQLite"],
  [migrated({ new_classes: ["Bucket"] }), "needs SQLite"],
  [migrated({ new_sqlite_classes: ["Bucket"] }, { deleted_classes: ["Bucket"] }), "needs SQLite"],
  [{ ...VALID, env: { staging: {} } }, "in env.staging of"],
  [{ ...VALID, vars: { WEIR_CONFIG: "rate: 1\nupstream: OTHER" } }, "binding named OTHER"],
  [{ ...VALID, kv_namespaces: "CLASSES" }, "cannot be read: kv_namespaces"],
  ['{\n"name" "weir"}', "line 2 is not valid JSON"],
])("a faulty Wrangler file fails with its cause (%#)", (content, message) =>
  expect(compare(content)).rejects.toThrow(message),
);

test("CLOUDFLARE_ENV chooses the environment", async () => {
  const content = { ...VALID, env: { live: BINDINGS, staging: {} } };
  vi.stubEnv("CLOUDFLARE_ENV", "live");
  expect(await compare(content)).toContain("env.live of");
  vi.stubEnv("CLOUDFLARE_ENV", "lve");
  await expect(compare(content)).rejects.toThrow("no such environment");
});

test("TOML is read as Windows saves it, and a slip in it has a line", async () => {
  const toml = `\uFEFF${readFileSync("wrangler.toml", "utf8").replaceAll("\n", "\r\n")}`;
  expect(await compare(toml, "wrangler.toml", "rate: 1")).toContain("has the bindings");
  await expect(compare('name = "weir"\nmain =', "wrangler.toml")).rejects.toThrow("line 2");
});

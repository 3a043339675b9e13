/** Each form of Wrangler config in the guide to embedding gives Weir a Durable Object that works. */
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { createTestHarness, unstable_readConfig } from "wrangler";
import { ROOT } from "../support/deployment.js";
import { SAMPLES } from "../support/docs.js";
import { inTurn, scratchDirectory, statusOf } from "../support/system.js";

const inGuide = (text) =>
  SAMPLES.filter(({ page, code }) => page === "docs/guides/own-worker.md" && code.includes(text));
const [source] = inGuide("Bucket, default");
const FORMS = inGuide("BUCKETS");
const SETTINGS = { name: "mine", main: "index.ts", compatibility_date: "2026-12-01" };

/** The fields of a sample that declare the Durable Object, as Wrangler reads them. */
function declarationIn({ language, code }) {
  const config = join(scratchDirectory(), `wrangler.${language}`);
  writeFileSync(config, code);
  const { exports, migrations, durable_objects } = unstable_readConfig({ config });
  return { durable_objects, ...(migrations.length > 0 ? { migrations } : { exports }) };
}

test.for(["exports", "migrations"])("with %s, in TOML and JSON alike, the Worker limits", async (form) => {
  const [inToml, inJson] = FORMS.filter(({ code }) => code.includes(form)).map(declarationIn);
  expect(inToml).toEqual(inJson);

  // Inside the checkout, where the package can be imported by its own name.
  const root = join(ROOT, ".wrangler", `embedding-${form}`);
  mkdirSync(root, { recursive: true });
  writeFileSync(join(root, "index.ts"), source.code);
  const vars = { WEIR_CONFIG: { rate: 2, per: "1h" } };
  writeFileSync(join(root, "wrangler.json"), JSON.stringify({ ...SETTINGS, ...inJson, vars }));
  const harness = createTestHarness({ root, workers: [{ configPath: "wrangler.json" }] });
  onTestFinished(() => harness.close());
  const { url } = await harness.listen();
  expect(await inTurn(3, () => statusOf(url))).toEqual([200, 200, 429]);
});

/** Readers copy a recipe as it stands, so each must be safe without changes. */
import { expect, test } from "vitest";
import { examineConfig } from "../../src/config/load.ts";
import { warningsOf } from "../../src/config/warnings/index.ts";
import { createMemoryClient } from "../../src/worker/testing.ts";
import { samplesIn } from "../support/docs.js";

const samplesOn = (path) => samplesIn("yaml").filter(({ page }) => page === path);

test.for(samplesOn("docs/guides/recipes.md"))("$where has no warning and no shared key", ({ code }) => {
  const examined = examineConfig(code, "The recipe");
  expect(warningsOf(examined)).toEqual([]);
  const shared = [...examined.config.policies.values()].filter(({ keyParts }) => keyParts.length === 0);
  expect(shared.map(({ name }) => name)).toEqual([]);
});

test.for([
  { marker: "burst: 10\n", sent: 12, admitted: 10 },
  { marker: "leaky_bucket", sent: 6, admitted: 5 },
  { marker: "max_delay: 2s", sent: 40, admitted: 30 },
])("the algorithm sample with $marker admits $admitted of $sent", async ({ marker, sent, admitted }) => {
  const { code } = samplesOn("docs/reference/algorithms.md").find((sample) => sample.code.includes(marker));
  const weir = createMemoryClient({ config: code, now: () => 0 });
  const decisions = await Promise.all(Array.from({ length: sent }, () => weir.check({ key: "kim" })));
  expect(decisions.filter(({ allowed }) => allowed)).toHaveLength(admitted);
});

/** `$body` outside the gateway. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { explain } from "../../src/cli/explain.ts";
import { examineConfig } from "../../src/config/load.ts";
import { warningsOf } from "../../src/config/warnings/index.ts";
import { createMemoryClient } from "../../src/worker/testing.ts";
import { scratchDirectory } from "../support/system.js";

const CONFIG = "{ metadata_keys: [$body.email], rate: 1, per: 1h, overrides: { ' LEE ': { rate: 7 } } }";

test("a header named like a body field gets a warning", () => {
  const warnings = warningsOf(examineConfig("{ metadata_keys: [body.email], rate: 1 }", "The config"));
  expect(warnings.map((warning) => warning.message ?? warning)).toContainEqual(
    expect.stringContaining('did you mean "$body.email"?'),
  );
});

test.for(["$body", "$body.", "$body.a..b", "$body.user[email]"])("%s is no key part", (name) => {
  const config = `{ metadata_keys: ["${name}"], rate: 1 }`;
  expect(() => createMemoryClient({ config })).toThrow("must be a header name");
});

test.for([
  ["jos\u00e9", "JOSE\u0301"],
  ["kim", "\uff4bim"],
  ["kim", "k\u0130m"],
])("%s and %s are one value", async (spellings) => {
  const weir = createMemoryClient({ config: CONFIG });
  const decisions = await weir.checkMany(spellings.map((email) => ({ metadata: { "$body.email": email } })));
  expect(decisions.map(({ allowed }) => allowed)).toEqual([true, false]);
});

test("checks, resets and overrides agree on a value's spelling", async () => {
  const weir = createMemoryClient({ config: CONFIG, now: () => 0 });
  const check = (email) => weir.check({ metadata: { "$body.Email": email } });
  expect(await check(" Kim ")).toMatchObject({ allowed: true, key: "$body.email:kim" });
  expect((await check("KIM")).allowed).toBe(false);
  await weir.reset({ key: "$body.EMAIL: kIm" });
  expect((await check("kim")).allowed).toBe(true);
  expect((await check("Lee")).remaining).toBe(6);
  await expect(check(["kim", "lee"])).rejects.toThrow("must be a single value");
});

test.for([
  ['{"Email":" Kim"}', { key: "$body.email:kim" }],
  ["email=a&email=b", { rejected: "$body.email is sent more than once" }],
  ["[]", { rejected: expect.stringContaining("array") }],
  [undefined, { missing: ["$body.email"] }],
])("explain reads the body %s", async ([body, expected]) => {
  const config = join(scratchDirectory(), "limits.yaml");
  writeFileSync(config, CONFIG);
  const options = { config, method: "POST", ip: "192.0.2.1", header: [], claim: [], tag: [], body };
  expect((await explain("/", options)).data.policies).toMatchObject([expected]);
});

/** Writes the two generated documents. A test fails when they are out of date. */
import { writeFileSync } from "node:fs";
import { openApiDocument } from "../src/api/openapi.ts";
import { configJsonSchema } from "../src/config/json-schema.ts";

for (const [name, document] of [
  ["openapi.json", openApiDocument()],
  ["limits.schema.json", configJsonSchema()],
]) {
  writeFileSync(new URL(`../docs/${name}`, import.meta.url), `${JSON.stringify(document, null, 2)}\n`);
}

import { expect, test } from "vitest";
import { readClassFile } from "../../src/cli/class-file.ts";
import { loadConfig } from "../../src/config/load.ts";
import { file } from "../support/cli.js";

const policy = loadConfig({ rate: 1, metadata_keys: ["x-id"] }).policies.get("default");

test.each([
  ["acme\0", "control character"],
  ['"acme\nsecond line"', "control character"],
  ["NULL", "placeholder"],
])("the key %j is an error on the line where its row starts", async (cell, words) => {
  const vocabulary = { meant: [policy], policies: [policy], classes: ["pro"] };
  await expect(readClassFile(file(`x-id,class\n${cell},pro\n`), vocabulary)).rejects.toThrow(
    new RegExp(`line 2: .*${words}`),
  );
});

import { expect, test } from "vitest";
import { readApiKeyFile } from "../../src/cli/api-key-file.ts";
import { file } from "../support/cli.js";

const POLICIES = [
  { metadataKeys: ["$api_key.customer", "$api_key.org"], classes: [{ name: "pro" }] },
  { metadataKeys: ["$api_key.customer", "$path"], classes: [{ name: "slow" }] },
];

async function keyFrom(title, cell) {
  const csv = file(`customer,secret,${title}\nacme,sk_one,${cell}\n`);
  return (await readApiKeyFile(csv, POLICIES)).rows[0].key;
}

test("a tag that the config counts by is spelled as it is there", async () => {
  expect((await keyFrom("TAG.ORG,Tag.Team", "north,red")).tags).toEqual({ org: "north", Team: "red" });
});

test.each([
  ["expires", "2031-03-14 12:30:00Z"],
  ["expires", "2031-03-14T18:00:00+0530"],
  ["expires_at", "2031-03-14 07:30:00.000-05"],
  ["Expires At", "2031-03-14 12:30:00 UTC"],
])("%s may be %s, as a database exports it", async (title, cell) => {
  expect(Date.parse((await keyFrom(title, cell)).expires)).toBe(Date.parse("2031-03-14T12:30:00Z"));
});

test.each([
  ["expires", "2031-03-14 12:30:00", "with its zone"],
  ["class", "pro", "class"],
  ["class,org", "slow,north", "class"],
])("a row with %s %s is refused before anything is written", async (title, cell, words) => {
  await expect(keyFrom(title, cell)).rejects.toThrow(new RegExp(`line 2: .*${words}`));
});

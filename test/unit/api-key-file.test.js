import { expect, test } from "vitest";
import { readApiKeyFile } from "../../src/cli/api-key-file.ts";
import { sha256Of } from "../../src/config/key-part.ts";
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

const read = (text) => readApiKeyFile(file(text), POLICIES);

test.each([
  "NULL",
  "\\N",
  "None",
  "n/a",
  "-",
  "undefined",
  "[REDACTED]",
  "sk_****abcd",
  "sk_...abcd",
  "#REF!",
])("%s is not a secret", async (cell) => {
  await expect(read(`customer,secret\nacme,${cell}\n`)).rejects.toThrow(/line 2: has a placeholder/);
});

test.each(["NULL,sk_one,", `acme,,${sha256Of("")}`, `acme,NULL,${sha256Of("NULL")}`])(
  "the row %s has a placeholder",
  async (row) => {
    await expect(read(`customer,secret,sha256\n${row}\n`)).rejects.toThrow(/line 2: has a placeholder/);
  },
);

test("NULL in a column that may be empty is no value", async () => {
  const header = "customer,sha256,secret,name,expires,class,org";
  const { rows } = await read(`${header}\nacme,${sha256Of("sk_one")}${",NULL".repeat(5)}\n`);
  expect(rows[0].key).toEqual({ customer: "acme", sha256: sha256Of("sk_one"), tags: {} });
});

test.each([
  ["enabled", "true", "false"],
  ["isActive", "t", "f"],
  ["Revoked", "0", "1"],
  ["revoked_at", "NULL", "2024-05-01 10:00:00"],
  ["deletedAt", "", "1714557600000"],
  ["Status", "Active", "suspended"],
])("the column %s is obeyed", async (title, live, dead) => {
  const found = await read(`customer,secret,${title}\nacme,sk_one,${live}\nacme,sk_two,${dead}\n`);
  expect(found).toMatchObject({ rows: [{ line: 2 }], dead: [{ line: 3 }], ignored: [] });
});

test.each([
  ["enabled", ""],
  ["status", "pending"],
  ["revoked_at", "2999-01-01"],
  ["revoked_by", "kim"],
  ["expires_in", "3600"],
])("the column %s with %j is an error", async (title, cell) => {
  await expect(keyFrom(title, cell)).rejects.toThrow(
    `line 2: may be marked as not in use by the column ${title}`,
  );
});

test.each(["1\nacme,sk_one,0", "0\nacme,sk_one,1"])(
  "an API key cannot be both live and dead",
  async (cells) => {
    await expect(keyFrom("enabled", cells)).rejects.toThrow("line 3: repeats the API key of line 2");
  },
);

test.each(["expiresAt", "Expiry date", "valid_until"])("%s is the expiry", async (title) => {
  expect((await keyFrom(title, "2031-03-14")).expires).toBe("2031-03-14");
});

test("only a long secret has a hint", async () => {
  const { rows } = await read(
    `customer,secret,last_active\na,${"ab".repeat(8)}123,now\nb,${"ab".repeat(8)}1234,\n`,
  );
  expect(rows.map(({ key }) => key.hint)).toEqual([undefined, "1234"]);
});

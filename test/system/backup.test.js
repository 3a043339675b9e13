/** `weir backup` and `weir restore`, and their files. test/workerd/backup.test.js has what survives. */
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { recordsIn } from "../../src/cli/backup/read-file.ts";
import { restore } from "../../src/cli/backup/restore.ts";
import { writeBackup } from "../../src/cli/backup/write-file.ts";
import { digest } from "../../src/config/key-part.ts";
import { file, utf16, weir, weirJson } from "../support/cli.js";
import { ROOT } from "../support/deployment.js";
import { scratchDirectory, startOrigin, startWeir } from "../support/system.js";

const SAMPLE_PATH = join(ROOT, "test/workerd/samples/backup-version-1.ndjson");
const SAMPLE = readFileSync(SAMPLE_PATH, "utf8");
const LINES = SAMPLE.trim().split("\n");
const CONFIG = {
  metadata_keys: ["$api_key.customer"],
  rate: 1000,
  timeout: "30s",
  limits: { yearly: { algorithm: "fixed_window", rate: 100, per: "year", history: true } },
  classes: { pro: {} },
};
const against = (url) => ({ env: { WEIR_URL: url, WEIR_ADMIN_TOKEN: "admin-token" } });
const read = (content) => Array.fromAsync(recordsIn(file(content), () => {}));

test("one backup and one restore move a business, also one with a key of 10,000 grants", async () => {
  const [old, moved] = await Promise.all([startWeir(CONFIG), startWeir(CONFIG)]);
  const { secret } = await old.call("admin/keys", { customer: "acme", class: "pro" });
  await old.call("admin/keys", { customer: "globex", class: "pro" });
  const customers = ["acme", "globex", ...Array.from({ length: 28 }, (_, at) => `c${at}`)];
  await old.call(
    "check",
    customers.map((customer) => ({ customer, cost: 7 })),
  );
  const pay = ({ call }) =>
    call("admin/credit", { customer: "acme", limit: "yearly", amount: 5, id: "paid" });
  await pay(old);
  const rows = async ({ url }) => {
    const headers = { authorization: "Bearer admin-token" };
    return (await (await fetch(`${url}/_weir/v1/admin/usage`, { headers })).json()).rows;
  };
  await expect.poll(() => rows(old), { timeout: 20_000 }).toHaveLength(30);
  const address = { policy: "default", key: "$api_key.customer:acme" };
  const {
    grants: [paid],
  } = await old.call("admin/usage", address);
  let next = { idDigest: digest("paid"), atMs: Date.parse(paid.at) };
  for (let thousand = 0; thousand < 10; thousand++) {
    const grants = Array.from({ length: thousand === 0 ? 999 : 1000 }, (_, at) => ({
      idDigest: digest(`${thousand} ${at}`),
      atMs: next.atMs,
      amount: 1e14,
      limit: "a-long-name-that-makes-this-key-larger-than-one-call",
    }));
    await old.call("admin/restore", { version: 1, records: [{ type: "grants", ...address, grants, next }] });
    [next] = grants;
  }

  const path = join(scratchDirectory(), "books.ndjson");
  expect((await weirJson(["backup", path], against(old.url))).saved).toMatchObject({
    keys: 30,
    apiKeys: 2,
    classes: 2,
  });
  expect(statSync(path).mode & 0o777).toBe(0o600);
  expect(statSync(path).size).toBeGreaterThan(2 ** 20);
  expect(readFileSync(path, "utf8")).not.toContain(secret);

  const run = (options) => restore(path, { url: moved.url, token: "admin-token", ...options });
  expect((await run({ dryRun: true })).lines[0]).toMatch(/^Would restore 34 records/);
  await expect(run({ customer: "acne" })).rejects.toThrow('holds nothing of the customer "acne"');
  expect(await rows(moved)).toEqual([]);
  expect((await run({ customer: "globex" })).data.restored).toMatchObject({
    keys: 1,
    apiKeys: 1,
    classes: 1,
  });
  const { code, out } = await weir(["restore", path], against(moved.url));
  expect([code, out.split("\n")[0]]).toEqual([
    0,
    "Restored 31 records, and left alone 3 records that Weir already has.",
  ]);
  expect(await rows(moved)).toEqual(await rows(old));
  expect(await moved.call("check", { apiKey: secret })).toMatchObject({ allowed: true, class: "pro" });
  expect(await pay(moved)).toMatchObject({ repeated: true, credit: 5 });
  const oldest = { customer: "acme", limit: "yearly", amount: 1, id: "9 0" };
  expect(await moved.call("admin/credit", oldest)).toMatchObject({ repeated: true });

  await run({ overwrite: true, customer: "acme" });
  expect(await rows(moved)).toEqual(await rows(old));
}, 120_000);

test("a restore warns of credit and classes that the config has no use for", async () => {
  const { url } = await startWeir({ ...CONFIG, classes: { gold: {} } });
  const { code, out, err } = await weir(["restore", SAMPLE_PATH, "--dry-run"], against(url));
  expect(code).toBe(0);
  expect(out + err).toMatch(/The class "pro" is not in the config.* 2 keys/);
  expect(out + err).toMatch(/The limit "default.daily" is not in the config.* 1 key\./);
});

test("a backup that fails leaves the earlier file, and no other", async () => {
  const { url } = await startOrigin((request, response) => {
    const isFirst = !request.url.includes("cursor");
    response.statusCode = isFirst ? 200 : 409;
    response.end(
      JSON.stringify(
        isFirst ? { version: 1, records: [JSON.parse(LINES[1])], cursor: "2" } : { detail: "No." },
      ),
    );
  });
  const directory = scratchDirectory();
  const path = join(directory, "books.ndjson");
  writeFileSync(path, SAMPLE);
  expect(await weir(["backup", path], against(url))).toMatchObject({ code: 1, out: "" });
  expect([readdirSync(directory), readFileSync(path, "utf8")]).toEqual([["books.ndjson"], SAMPLE]);
  await expect(writeBackup(join(directory, "none/books"), [])).rejects.toThrow("its folder does not exist");
  await expect(writeBackup(directory, [])).rejects.toThrow("it is not an ordinary file");
});

test("a file that cannot be trusted is refused before Weir is called", async () => {
  let calls = 0;
  const { url } = await startOrigin((_request, response) => response.end(String(++calls)));
  const withLines = (lines) => `${lines.join("\n")}\n`;
  for (const [content, message] of [
    ["", "is not a Weir backup: it is empty"],
    ["customer,class\nacme,pro\n", "is not a Weir backup"],
    [withLines(LINES.slice(1)), "is not a Weir backup"],
    [withLines(LINES.slice(0, -1)), "is cut short"],
    [SAMPLE.slice(0, -9), "is cut short"],
    [SAMPLE.slice(0, 30), "is cut short"],
    [gzipSync(SAMPLE).subarray(0, -20), "the gzip data is cut short"],
    [SAMPLE.replace('"version":1', '"version":2'), "is from a later release"],
    [SAMPLE.replace('"credit":50', '"credit":90'), "its checksum does not match"],
    [SAMPLE.replace('"credit":50', '"credit":"50"'), /is damaged: line \d+: limits\[1\].credit/],
    [SAMPLE.replace('"type":"class"', '"type":"Class"'), "line 2: type: is not a type of record"],
    [SAMPLE.replace('"version":1', '"version":"1"'), "line 1: version: must be 1, without quotes."],
    [SAMPLE.replace('"credit":50', '"credit":50,"credits":5'), /unknown field.*[^?.][?.] Use another/],
    [withLines(LINES.with(-1, LINES.at(-1).replace("}", ",}"))), `line ${LINES.length} is not JSON`],
    [withLines(LINES.with(2, "{")), "line 3 is not JSON"],
    [withLines(LINES.toSpliced(2, 1)), `should have ${LINES.length - 2}`],
    [SAMPLE + SAMPLE, "more follows its end"],
  ])
    await expect(restore(file(content), { url, token: "admin-token" })).rejects.toThrow(message);
  expect(calls).toBe(0);
});

test("a file reads the same after gzip, or after Windows has saved it", async () => {
  const records = LINES.slice(1, -1).map((line) => JSON.parse(line));
  const crlf = SAMPLE.replaceAll("\n", "\r\n");
  for (const content of [SAMPLE, SAMPLE.trim(), gzipSync(SAMPLE), `\ufeff${crlf}\r\n`, utf16(crlf)])
    expect(await read(content)).toEqual(records);
});

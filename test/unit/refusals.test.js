import { DatabaseSync } from "node:sqlite";
import { expect, onTestFinished, test, vi } from "vitest";
import { AnalyticsEngine } from "../../src/metrics/query.ts";
import { Recent } from "../../src/metrics/recent.ts";
import { dataPoint, FIGURES, LABELS } from "../../src/metrics/row.ts";

const MINUTE_MS = 60_000;
const NOW_MS = 1.8e12;
const ago = (minutes) => NOW_MS - minutes * MINUTE_MS;
const refused = (key, more) => ({
  ...Object.fromEntries([...LABELS.map((name) => [name, ""]), ...FIGURES.map((name) => [name, 0])]),
  ...{ policy: "default", decision: "refused", reason: "over_limit", limit: "default", key, requests: 1 },
  ...more,
});

function inMemory(samples) {
  const recent = new Recent();
  for (const [atMs, sample] of samples) recent.add(sample, atMs);
  return recent;
}

/** Analytics Engine cannot be queried locally, so SQLite runs the SQL. */
function inSql(samples) {
  const database = new DatabaseSync(":memory:");
  database.function("intDiv", (a, b) => Math.floor(a / b));
  for (const name of ["toUInt32", "toDateTime"]) database.function(name, (value) => value);
  const columns = [...LABELS.map((_, at) => `blob${at + 1}`), ...FIGURES.map((_, at) => `double${at + 1}`)];
  database.exec(`CREATE TABLE weir (timestamp, _sample_interval, ${columns})`);
  const insert = database.prepare(`INSERT INTO weir VALUES (?, 1, ${columns.map(() => "?")})`);
  for (const [atMs, sample] of samples) {
    const { blobs, doubles } = dataPoint(sample);
    insert.run(atMs / 1000, ...blobs, ...doubles);
  }
  const spy = vi.spyOn(globalThis, "fetch").mockImplementation(async (_url, { body }) => {
    expect(body).not.toContain("\\");
    return Response.json({ data: database.prepare(body.replace(/ FORMAT JSON$/, "")).all() });
  });
  onTestFinished(() => spy.mockRestore());
  return new AnalyticsEngine({ accountId: "a", token: "t", dataset: "weir" });
}

const SOURCES = [inMemory, inSql].map((sourceOf) => ({ name: sourceOf.name, sourceOf }));

test.for(SOURCES)("$name: a burst and an outage are found ten minutes later", async ({ sourceOf }) => {
  const source = sourceOf([
    [ago(70), refused("id:kim")],
    [ago(20), refused("id:kim", { limit: "" })],
    [ago(10), refused("id:kim", { limit: "default.daily", requests: 40 })],
    [ago(10), refused("id:kimberly")],
    [ago(10), refused("x-id:kim")],
    [ago(10), refused("(other)", { decision: "accepted", limit: "", requests: 0, upstream_failures: 7 })],
    [ago(9), refused("id:kim;$path:/a", { policy: "search", limit: "search" })],
    [ago(9), refused("id:kim;$path:/b", { policy: "search", limit: "search" })],
  ]);
  const at = (minutes) => new Date(ago(minutes)).toISOString();
  expect((await source.refusals("1h", { parts: ["id:kim"] }, NOW_MS)).refusals).toEqual([
    { at: at(9), policy: "search", limit: "search", reason: "over_limit", count: 2 },
    { at: at(10), policy: "default", limit: "default.daily", reason: "over_limit", count: 40 },
    { at: at(20), policy: "default", limit: null, reason: "over_limit", count: 1 },
  ]);
  const { rows } = await source.traffic("1h", undefined, NOW_MS);
  expect(rows).toContainEqual(expect.objectContaining({ atMs: ago(10), upstreamFailures: 7 }));
  expect(rows).toContainEqual(expect.objectContaining({ limit: "default.daily", requests: 40 }));
});

test.for(SOURCES)("$name: a key with quotes or wildcards finds only itself", async ({ sourceOf }) => {
  const keys = ["o'brien", "o\\'brien", "o%brien", "o_brien", "x' OR '1'='1", "%", "é😀", "a\nb"];
  const source = sourceOf(keys.map((key, at) => [NOW_MS, refused(key, { requests: at + 1 })]));
  for (const [at, key] of keys.entries())
    expect((await source.refusals("5m", { parts: [key] }, NOW_MS)).refusals).toMatchObject([
      { count: at + 1 },
    ]);
});

test.for(SOURCES)("$name: only the newest 200 rows are listed", async ({ sourceOf }) => {
  const source = sourceOf(
    Array.from({ length: 250 }, (_, at) => [
      ago(49 - Math.floor(at / 5)),
      refused("k", { limit: `l${at % 5}` }),
    ]),
  );
  const { refusals } = await source.refusals("1h", { parts: ["k"] }, NOW_MS);
  expect([refusals.length, Date.parse(refusals.at(-1).at)]).toEqual([200, ago(39)]);
});

import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { file, utf16, weir, weirJson } from "../support/cli.js";

const START_MS = Date.UTC(2026, 2, 1);
const PER_ADDRESS = "{ metadata_keys: [$ip], rate: 2, per: 10s }";

function combined(second, { ip = "192.0.2.1", user = "-", path = "/", status = 200 } = {}) {
  const [, day, month, year, clock] = new Date(START_MS + second * 1000).toUTCString().split(" ");
  return `${ip} - ${user} [${day}/${month}/${year}:${clock} +0000] "GET ${path} HTTP/1.1" ${status} 5 "-" "curl/8"`;
}

function logpush(second, fields) {
  return JSON.stringify({
    EdgeStartTimestamp: new Date(START_MS + second * 1000).toISOString(),
    ClientIP: "192.0.2.1",
    ClientRequestHost: "api.example.com",
    ClientRequestMethod: "GET",
    ClientRequestURI: "/",
    ...fields,
  });
}

const replay = (log, config = PER_ADDRESS, ...args) =>
  weirJson(["replay", file(Array.isArray(log) ? log.join("\n") : log), "--config", file(config), ...args]);

// Two pass at once, and the bucket gains one every five seconds: 0, 0, 5 and 20 pass.
const SECONDS = [0, 0, 0, 4, 5, 5, 20];
const LINES = SECONDS.map((second) => combined(second));
const LOG = `${LINES.join("\n")}\n`;

test("reports in total, by policy, by key and over time, on the log's clock", async () => {
  const report = await replay([...LINES, combined(20, { ip: "192.0.2.2" })]);
  expect(report).toMatchObject({
    requests: 8,
    allowed: 5,
    refused: 3,
    policies: [{ policy: "default", allowed: 5, refused: 3 }],
    keys: [{ key: "$ip:192.0.2.1", allowed: 4, refused: 3 }],
    stepMs: 1000,
    warnings: [],
  });
  expect(report.timeline).toHaveLength(21);
  expect(report.timeline[5]).toMatchObject({ at: "2026-03-01T00:00:05.000Z", allowed: 1, refused: 1 });
});

test("prints the same for a person, from standard input", async () => {
  const { out } = await weir(["replay", "-", "-c", file(PER_ADDRESS)], { input: LOG });
  expect(out).toMatch(/4 allowed, 3 refused \(42\.9%\).*\$ip:192\.0\.2\.1 +default +4 +3/s);
});

test.for(
  Object.entries({
    "the common format": LOG.replaceAll(' "-" "curl/8"', ""),
    "a virtual host in front": LOG.replace(/^192/gm, "example.com:443 192"),
    "mixed time zones": LOG.replace("00:00:04 +0000", "05:30:04 +0530"),
    "a byte-order mark, CRLF and blank lines": `\ufeff${LOG.replaceAll("\n", "\r\n\r\n")}`,
    "UTF-16": utf16(LOG),
    gzip: gzipSync(LOG),
    "gzipped UTF-16": gzipSync(utf16(LOG)),
    "two gzip files joined": Buffer.concat(
      [LINES.slice(0, 3), LINES.slice(3)].map((part) => gzipSync(`${part.join("\n")}\n`)),
    ),
    "lines out of order": LINES.toReversed(),
    Logpush: SECONDS.map((second) => logpush(second)),
    "Logpush in seconds": SECONDS.map((second) =>
      logpush(0, { EdgeStartTimestamp: START_MS / 1000 + second }),
    ),
    "Logpush in nanoseconds": SECONDS.map((second) =>
      logpush(0, { EdgeStartTimestamp: START_MS * 1e6 + second * 1e9 }),
    ),
  }),
)("reads %s", async ([, log]) => {
  expect(await replay(log)).toMatchObject({
    allowed: 4,
    refused: 3,
    skipped: 0,
    to: "2026-03-01T00:00:20.000Z",
  });
});

test("counts and explains the lines it skips, without quoting them", async () => {
  const report = await replay([
    combined(0),
    "password=hunter2",
    "another stray line",
    '{"EdgeStart',
    combined(0).replace("01/Mar", "30/Feb"),
    combined(0).replace("GET / HTTP/1.1", String.raw`\x16\x03`),
    combined(0, { path: "/_weir/health" }),
    "x".repeat(3 * 2 ** 20),
    combined(0),
  ]);
  expect(report).toMatchObject({ requests: 2, skipped: 7 });
  expect(report.skips.map(({ reason, lines, firstLine }) => `${lines} from ${firstLine}: ${reason}`)).toEqual(
    [
      "2 from 2: not in common, combined or Logpush format",
      "1 from 4: not one valid JSON object on a line",
      "1 from 5: no time that can be read",
      "1 from 6: no HTTP request that can be read",
      "1 from 7: one of Weir's own routes, which are never limited",
      "1 from 8: longer than 1 MiB",
    ],
  );
});

test("fails on a file that is no log, or is cut short", async () => {
  await expect(replay("hello\n")).rejects.toThrow(/ended with 1.*holds no request/s);
  await expect(replay(gzipSync(LOG).subarray(0, -12))).rejects.toThrow(/ended with 1.*cut short/s);
});

test("says what the config needs and the log lacks", async () => {
  const config =
    "{ metadata_keys: [x-customer-id], rate: 2, limits: { slots: { algorithm: concurrency, rate: 1 } } }";
  expect((await replay(LINES, config)).warnings).toEqual([
    expect.stringContaining("the key x-customer-id is not in the log"),
    expect.stringContaining("default.slots is not applied"),
  ]);
});

test("warns of keys in a legacy code page", async () => {
  const log = Buffer.from(combined(0, { user: "zoë" }), "latin1");
  const { warnings } = await replay(log, "{ metadata_keys: [x-user], rate: 1 }", "--user-header", "x-user");
  expect(warnings).toEqual([expect.stringContaining("not UTF-8")]);
});

test("keys by a logged header or by the user field, with classes and overrides", async () => {
  const config = `{ metadata_keys: [x-customer-id], rate: 1, per: 1h, classes: { pro: { rate: 2 } }, overrides: { c: { rate: 3 } } }`;
  const users = [..."aaaabbbbcccc"];
  const classes = ["--classes", file("x-customer-id,class\nb,pro")];
  const reports = [
    await replay(
      users.map((user) => combined(0, { user })),
      config,
      ...classes,
      "--user-header",
      "X-Customer-Id",
    ),
    await replay(
      users.map((user) => logpush(0, { RequestHeaders: { "X-Customer-Id": user } })),
      config,
      ...classes,
    ),
  ];
  for (const { keys, warnings } of reports) {
    expect(keys.map(({ key, allowed }) => `${key} ${allowed}`)).toEqual([
      "x-customer-id:a 1",
      "x-customer-id:b 2",
      "x-customer-id:c 3",
    ]);
    expect(warnings).toEqual([]);
  }
});

test("refunds as the gateway does: earlier policies, and free statuses", async () => {
  const config = `
rate: 3
per: 1h
policies: { strict: { rate: 1, per: 1h } }
routes: [{ path: /strict, policy: [default, strict] }, { path: /*, free_statuses: [500] }]`;
  const requests = [{ path: "/strict" }, { path: "/strict" }, { status: 500 }, {}, {}, {}];
  const { timeline } = await replay(
    requests.map((request, second) => combined(second, request)),
    config,
  );
  expect(timeline.map(({ allowed }) => allowed)).toEqual([1, 0, 1, 1, 1, 0]);
});

test("tells delayed and shadowed requests apart", async () => {
  const log = [0, 0, 0, 0].map((second) => combined(second));
  expect(await replay(log, "{ rate: 1, throttle_behavior: delay, max_delay: 2s }")).toMatchObject({
    allowed: 3,
    delayed: 2,
    refused: 1,
  });
  expect(await replay(log, "{ rate: 1, mode: shadow }")).toMatchObject({
    allowed: 4,
    shadowed: 3,
    refused: 0,
  });
});

test("holds only the live keys of a long log", { timeout: 180_000 }, async () => {
  const lines = Array.from({ length: 400_000 }, (_none, at) =>
    combined(Math.floor(at / 100), at % 100 ? { ip: `10.${at >> 16}.${(at >> 8) & 255}.${at & 255}` } : {}),
  );
  const args = ["replay", file(lines.join("\n")), "-c", file(PER_ADDRESS)];
  const report = await weirJson(args, { nodeFlags: ["--max-old-space-size=112"] });
  // The one repeating address asks each second for 4,000 s, and gets its burst and one in five.
  expect(report).toMatchObject({ requests: 400_000, refused: 4000 - 801, keys: [{ key: "$ip:192.0.2.1" }] });
});

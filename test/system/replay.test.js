import { gzipSync, zstdCompressSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { file, utf16, weir, weirJson } from "../support/cli.js";
import { combined, FORMATS, logpush, START_MS } from "../support/logs.js";

const PER_ADDRESS = "{ metadata_keys: [$ip], rate: 2, per: 10s }";

const replay = (log, config = PER_ADDRESS, ...args) =>
  weirJson(["replay", file(Array.isArray(log) ? log.join("\n") : log), "--config", file(config), ...args]);

// Two pass at once, and the bucket gains one every five seconds: 0, 0, 5 and 20 pass.
const SECONDS = [0, 0, 0, 4, 5, 5, 20];
const LINES = SECONDS.map((second) => combined(second));
const LOG = `${LINES.join("\n")}\n`;

test("a lock-out refuses what the limit would have let through", async () => {
  const config = "metadata_keys: [$ip]\nrate: 1\nper: 5s\nburst: 2\nlockout: 10s\n";
  const report = await weirJson(["replay", file(LOG), "--config", file(config)]);
  expect(report).toMatchObject({ requests: 7, refused: 4 });
  expect((await weir(["explain", "/", "-c", file(config)])).out).toMatch(/Lock-out +10 ?s/);
});

test("warns that a wait for a slot is not replayed, but only where a request may wait", async () => {
  const slots = "metadata_keys: [$ip]\nalgorithm: concurrency\nrate: 1\n";
  const warning = expect.stringContaining("waiting for a slot is not replayed");
  expect((await replay(LOG, `${slots}throttle_behavior: delay`)).warnings).toContainEqual(warning);
  expect((await replay(LOG, slots)).warnings).not.toContainEqual(warning);
});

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
    "lines from Docker Compose, in colour": LOG.replace(/^192/gm, "\x1b[36mweb-1  | \x1b[0m192"),
    "lines from syslog": LOG.replace(/^192/gm, "Mar  1 00:00:00 web nginx: 192"),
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
    keys: [{ key: "$ip:192.0.2.1" }],
    skipped: 0,
    to: "2026-03-01T00:00:20.000Z",
  });
});

test.for(Object.entries(FORMATS))("reads every field of %s", async ([, line]) => {
  const config = `
metadata_keys: [$ip, $method, $host, $path, $query.q, user-agent]
rate: 80
per: 10s
strategy: bytes`;
  const key =
    "$ip:2001:db8::/64;$method:POST;$host:api.example.com;$path:/a b;$query.q:c&d;user-agent:shop (v2)";
  expect(await replay(SECONDS.map(line), config)).toMatchObject({
    keys: [{ key, allowed: 4, refused: 3 }],
    from: "2026-03-01T00:00:00.000Z",
    skipped: 0,
    warnings: [],
  });
  const refunding = "{ rate: 1, per: 1h, routes: [{ path: /*, free_statuses: [201] }] }";
  expect(await replay(SECONDS.map(line), refunding)).toMatchObject({ allowed: 7 });
});

test("keys by the headers that a JSON log has, and takes a withheld one as missing", async () => {
  const log = [FORMATS.Caddy(0), FORMATS.Traefik(0), FORMATS["nginx, by its variables"](0)];
  expect(await replay(log, "{ metadata_keys: [x-id, authorization], rate: 1 }")).toMatchObject({
    keys: [{ key: "x-id:kim;authorization:", refused: 2 }],
    warnings: [expect.stringContaining("authorization is not in the log")],
  });
});

test("counts a request once, though the log tells of it again", async () => {
  const report = await replay([
    logpush(0, { ClientRequestSource: "eyeball", ParentRayID: "00" }),
    logpush(0, { ClientRequestSource: "orangeToOrange" }),
    logpush(0, { WorkerSubrequest: false, ParentRayID: "00" }),
    logpush(0, { ClientRequestSource: "edgeWorkerFetch" }),
    logpush(0, { ClientRequestSource: "edgeWorkerCacheAPI" }),
    logpush(0, { WorkerSubrequest: true }),
    logpush(0, { ParentRayID: "8f1c2a" }),
    logpush(0, { ClientRequestSource: "earlyHintsCache" }),
    FORMATS.Caddy(0).replace("http.log.access", "http.log.error"),
    '{"level":"info","ts":1772323200,"msg":"serving"}',
  ]);
  expect(report).toMatchObject({
    requests: 3,
    skips: [
      { lines: 4, reason: expect.stringContaining("subrequest") },
      { lines: 1, reason: expect.stringContaining("Cloudflare itself") },
      { lines: 2, reason: expect.stringContaining("own message") },
    ],
  });
});

describe("behind a balancer", () => {
  const main = (last) => `${combined(0, { ip: "10.0.0.1" })} "${last}"`;
  const log = ["192.0.2.1", "192.0.2.2", "203.0.113.9, 192.0.2.2", "-"].map(main);
  const config = "{ metadata_keys: [$ip], rate: 1, ip_header: x-forwarded-for }";

  test("nginx's main format gives the client under ip_header", async () => {
    expect(await replay(log, config)).toMatchObject({
      allowed: 3,
      keys: [{ key: "$ip:192.0.2.2", refused: 1 }],
      warnings: [],
    });
  });

  test("a warning says when the config or the log lacks the header", async () => {
    expect((await replay(log)).warnings).toEqual([expect.stringContaining("set ip_header")]);
    expect((await replay([main("example.com")], config)).warnings).toEqual([
      expect.stringContaining("x-forwarded-for, is not in the log"),
    ]);
  });
});

test("names the formats that it does not read", async () => {
  const lines = {
    "JSON array": `[${logpush(0)}]`,
    "indented JSON": "{",
    "Classic Load Balancer":
      '2026-03-01T00:00:00.1Z shop 192.0.2.1:4 10.0.0.9:80 0.1 0.1 0.1 200 200 0 5 "GET http://a:80/ HTTP/1.1"',
    "Network Load Balancer": "tls 2.0 2026-03-01T00:00:00 net/shop/1f2e 3a 192.0.2.1:4 10.0.0.9:443",
    S3: '79a5 shop [01/Mar/2026:00:00:00 +0000] 192.0.2.1 - 3E57 REST.GET.OBJECT a "GET /a HTTP/1.1" 200',
    IIS: "#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query s-port cs-username\n2026-03-01 00:00:00 10.0.0.9 GET /a - 443 -",
    HAProxy:
      'Mar  1 00:00:00 lb haproxy[7]: 192.0.2.1:4 [01/Mar/2026:00:00:00.000] in app/s1 0/0/1/2/3 200 5 "GET / HTTP/1.1"',
    Envoy: '[2026-03-01T00:00:00.000Z] "GET / HTTP/1.1" 200 - 0 5 1 1 "192.0.2.1"',
    console: '2026/03/01 00:00:00.000\tINFO\thttp.log.access\thandled request\t{"status": 200}',
    "nginx error": "2026/03/01 00:00:00 [error] 7#7: *1 connect() failed",
    CSV: "2026-03-01T00:00:00Z,192.0.2.1,GET,/",
    Docker: JSON.stringify({ log: combined(0), stream: "stdout", time: "2026-03-01T00:00:00Z" }),
    "Google Cloud": '{"timestamp":"2026-03-01T00:00:00Z","httpRequest":{"requestUrl":"/"}}',
    "JSON without the fields": '{"name":"kim"}',
  };
  const { skips } = await replay([combined(0), ...Object.values(lines)]);
  expect(skips.map(({ reason }) => reason)).toEqual(
    Object.keys(lines).map((name) => expect.stringContaining(name)),
  );
});

test.for(
  Object.entries({
    "a zip archive": Buffer.from("PK\x03\x04\x14\0"),
    zstd: zstdCompressSync(LOG),
    bzip2: Buffer.from("BZh91AY&SY"),
    "a tar archive": gzipSync(`${"access.log".padEnd(257, "\0")}ustar\0${LOG}`),
  }),
)("names %s, as a log or a sheet", async ([name, bytes]) => {
  await expect(replay(bytes)).rejects.toThrow(new RegExp(`ended with 1.*it is .*${name}`, "s"));
  await expect(replay(LOG, PER_ADDRESS, "--classes", file(bytes))).rejects.toThrow(/it is .*Unpack/);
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
      "2 from 2: not in common, combined, ALB, CloudFront or JSON format",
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

describe("a class sheet", () => {
  const config = `
rate: 1000
policies: { api: { metadata_keys: [x-api-key], rate: 1, per: 1h, classes: { pro: { rate: 3 } } } }
routes: [{ path: /*, policy: [default, api] }]`;
  const log = Array(4).fill(logpush(0, { RequestHeaders: { "x-api-key": "sk_abc" } }));
  const run = (sheet, ...args) => replay(log, config, "--classes", file(sheet), ...args);

  test.for(["key,class\nX-Api-Key: sk_abc,pro", "x-api-key,class\nsk_abc,pro"])(
    "names a key of any policy as a person would: %j",
    async (sheet) => {
      const report = await run(sheet);
      expect(report).toMatchObject({ allowed: 3, warnings: [] });
      expect(JSON.stringify(report)).not.toContain("sk_abc");
    },
  );

  test("that matches no key gets a warning", async () => {
    const unmatched = { allowed: 1, warnings: [expect.stringContaining("matches no key")] };
    expect(await run("key,class\nsk_abc,pro")).toMatchObject(unmatched);
    expect(await run("key,class\nx-api-key:sk_abc,pro", "--exact")).toMatchObject(unmatched);
  });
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

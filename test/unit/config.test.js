import { describe, expect, test, vi } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { ruleOf } from "../support/key.js";

const errorOf = (source) => {
  try {
    loadConfig(source, "limits.yaml");
  } catch (error) {
    return error.message;
  }
  return "no error";
};

describe("a file as people save it", () => {
  const plain =
    "metadata_keys: [x-id]\nrate: 1000\nclasses:\n  a: { rate: 5, burst: 9 }\n  b: { rate: 6, burst: 9 }\n";
  const table = {
    metadata_keys: ["x-id"],
    rate: 1000,
    classes: { a: { rate: 5, burst: 9 }, b: { rate: 6, burst: 9 } },
  };

  test.each([
    ["a byte-order mark", `\uFEFF${plain}`],
    ["CRLF", plain.replaceAll("\n", "\r\n")],
    ["UTF-8 bytes", Buffer.from(`\uFEFF${plain}`)],
    ["UTF-16", Buffer.from(`\uFEFF${plain}`, "utf16le")],
    ["big-endian UTF-16", Buffer.from(`\uFEFF${plain}`, "utf16le").swap16()],
    ["JSON", JSON.stringify(table, null, "\t")],
    ["a table", table],
    ["quoted numbers", plain.replace(/\b\d+/g, '"$&"')],
    ["grouped digits", plain.replace("1000", "1_000")],
    ["an exponent", plain.replace("1000", "1e3")],
    ["capitals in a header name", plain.replace("x-id", "X-Id")],
    ["one key without a list", plain.replace("[x-id]", "x-id")],
    ["empty sections and markers", `---\n${plain}overrides:\nroutes:\n...\n`],
    [
      "anchors",
      "x-size: &size { burst: 9 }\nmetadata_keys: [x-id]\nrate: 1000\nclasses:\n  a: &a { <<: *size, rate: 5 }\n  b: { <<: *a, rate: 6 }",
    ],
    [
      "a collector's wrapping",
      `receivers: { otlp: {} }\nprocessors:\n  batch: {}\n  ratelimiter:\n${plain.replace(/^/gm, "    ")}`,
    ],
  ])("loads the same with %s", (_name, source) => expect(loadConfig(source)).toEqual(loadConfig(plain)));

  test("keeps names that look like numbers", () => {
    const { overridesByKey } = loadConfig(
      "metadata_keys: [id]\nrate: 1\noverrides: { 007: {}, 1e3: {} }",
    ).policies.get("default");
    expect([...overridesByKey.keys()]).toEqual(expect.arrayContaining(["id:007", "id:1e3"]));
  });

  test("understands Elastic's spellings", () => {
    const given = { type: "gubernator", rate: 1, throttle_interval: "1m30s", retry_delay: "2s" };
    const dynamic_limits = { enabled: true, default_window_multiplier: 2 };
    const policy = loadConfig({
      ...given,
      dynamic_limits,
      classes: { a: { static_only: true } },
    }).policies.get("default");
    expect(policy).toMatchObject({ type: "durable", retryDelayMs: 2000 });
    expect(policy.topLevel.plan).toMatchObject({
      limits: [{ perMs: 90_000 }],
      dynamic: { multiplier: 2, windowMs: 120_000 },
    });
    expect(policy.classes.get("a").plan.dynamic).toBeUndefined();
  });

  test.each([
    ["500ms", 500],
    ["1.1s", 1100],
    ["2h30m", 9e6],
    ["7d", 6048e5],
    ["minute", 6e4],
    ["1min", 6e4],
    ["1 minute", 6e4],
    ["30 Secs", 3e4],
    ["1 hour 30 minutes", 54e5],
    ["1_500ms", 1500],
    ["2w", 12096e5],
    ["hourly", 36e5],
  ])("reads %s as %i ms", (per, perMs) => expect(ruleOf({ rate: 1, per }).plan.limits[0].perMs).toBe(perMs));
});

test.each([
  ["1 month", "month"],
  ["Monthly", "month"],
  ["1 day", "day"],
  ["1w", "week"],
  ["7d", undefined],
  ["2 days", undefined],
])("a fixed window per %s follows the calendar's %s", (per, start) =>
  expect(ruleOf({ rate: 1, algorithm: "fixed_window", per }).plan.limits[0].start).toBe(start),
);

test("a time zone is looked up once at most, however many overrides name it", () => {
  const made = vi.spyOn(Intl, "DateTimeFormat");
  const zones = ["Europe/Berlin", "Asia/Tokyo", "US/Pacific"];
  const overrides = Object.fromEntries(
    Array.from({ length: 300 }, (_, n) => [n, { timezone: zones[n % 3] }]),
  );
  loadConfig({ rate: 1, algorithm: "fixed_window", per: "day", overrides });
  expect(made.mock.calls.length).toBeLessThanOrEqual(1);
  made.mockRestore();
});

describe("an entry with no value", () => {
  test.each([
    ["classes: { a: { rate: 6,000 } }", "line 2: classes.a.000: looks like part of a number with a comma"],
    ["classes: { a: { rate: 1,500,000 } }", "classes.a.500: looks like part of a number"],
    [
      "limits: { t: { rate: 1 } }\nroutes: [{ costs: { t: 4,000 } }]",
      "costs.000: looks like part of a number",
    ],
    ["routes: [{ path:/status, policy: none }]", "routes[0].path:/status: needs a space after the colon"],
    ["classes: { pro:600 }", "needs a space after the colon"],
    ["upstream_headers: { x-key:hunter2 }", "line 2: upstream_headers: needs a space"],
    ["routes: [{ methods: GET, POST }]", "routes[0].POST: unknown field, with no value; if it belongs"],
    ["brust:", 'brust: unknown field, with no value; did you mean "burst"?'],
    ["routes: [{ path: , policy: none }]", "path: has no value, so the route would match every path"],
    ["routes:\n  - host:", "line 3: routes[0].host: has no value"],
    ["routes: [{ methods: ~ }]", "would match every method"],
    [
      "metadata_keys: [a]\noverrides: [{ matches: { a: } }]",
      "matches.a: has no value, so the override would",
    ],
    ["classes: { a: { rate: 1,000,000 } }", "line 2 has commas in a number"],
    ["upstream:https://a.com\nper: 1s", "line 2 needs a space after its colon"],
    ["burst:5\nper: 1s", "line 2 needs a space after its colon"],
  ])("is an error in %s", (source, message) => expect(errorOf(`rate: 1\n${source}`)).toContain(message));

  test.each([
    [
      "classes:\n  free:\n  path:\ndefault_class: free",
      "classes: { free: {}, path: {} }\ndefault_class: free",
    ],
    ["burst:\nlimits:\noverrides: { acme: }\nx-note:", ""],
    [
      "burst:\nper: 1m\nreceivers: { otlp: }\nprocessors: { batch: , ratelimiter: { burst: 2, per: } }",
      "burst: 2\nper: 1m",
    ],
  ])("loads in %s", (source, meant) =>
    expect(loadConfig(`rate: 1\n${source}`)).toEqual(loadConfig(`rate: 1\n${meant}`)),
  );
});

describe("a bad config", () => {
  test("is reported whole, with paths and lines", () => {
    const source =
      "rate: 10\nbrust: 5\nclasses:\n  pro:\n    rate: -1\ndefault_class: por\nroutes:\n  - path: /a\n  - policy: logn\npolicies:\n  login: { rate: 1 }";
    expect(errorOf(source).split("\n")).toEqual([
      "limits.yaml is not valid:",
      '  line 2: brust: unknown field; did you mean "burst"?',
      "  line 5: classes.pro.rate: must be at least 1",
      '  line 6: default_class: "por" is not under classes; did you mean "pro"?',
      '  line 9: routes[1].policy: "logn" is not a policy; did you mean "login"?',
    ]);
  });

  test("points inside a collector's wrapping", () =>
    expect(errorOf("processors:\n  ratelimiter:\n    rate: x")).toContain(
      "line 3: processors.ratelimiter.rate: must be an integer",
    ));

  test.each([
    ["", "rate: is required"],
    ["- 1", "must be a mapping"],
    ["rate: 1,000", "line 1: rate: must be an integer"],
    ["rate: 1.000", "rate: must be an integer"],
    ["rate: 010", "rate: must be an integer"],
    ["rate: 0.5", "rate: must be an integer"],
    ["rate: 1\nrate: 2", "line 2: rate: duplicated"],
    ["rate: 1\n\tburst: 2", "line 2"],
    ["per: 1s\nrate:\u00a01\nburst: 2", "line 2 has a no-break space"],
    ["```yaml\nrate: 1\n```", "remove the ``` lines"],
    ['// limits\n{\n"rate": 1\n}', "line 1 is not a comment here"],
    ["rate: 1\n---\nrate: 2", "several YAML documents"],
    [
      Buffer.from("rate: 1\noverrides: { café: {} }", "latin1"),
      "line 2: overrides.caf\uFFFD: holds bytes that are not UTF-8",
    ],
    ["a: &a [*a]", "too large or too deep"],
    [`rate: 1\n#${"x".repeat(1024 * 1024)}`, "larger than 1 MiB"],
  ])("%.30s", (source, message) => expect(errorOf(source)).toContain(message));

  test("is refused quickly if aliases blow it up", () => {
    const layers = Array.from({ length: 12 }, (_, n) => `x-${n + 1}: &l${n + 1} [${`*l${n},`.repeat(9)}]`);
    expect(errorOf(["x-0: &l0 [a]", ...layers].join("\n"))).toContain("too large or too deep");
  });

  const adaptive = "adaptive: { min_burst: 1, max_burst: 2, step: 1, interval: 1s, rejection_threshold: 5 }";
  test.each([
    ["per: 60", 'per: "60" is not a duration'],
    ["per: 1M", "is not a duration"],
    ["per: 3 months", "is not a duration"],
    ["per: 1s\nthrottle_interval: 2s", "throttle_interval: is another name for per"],
    ["algorithm: token-bucket", 'did you mean "token_bucket"?'],
    ["algorithm: sliding_log\nburst: 5", "burst: does not apply to sliding_log"],
    ["timezone: Europe/Berlin", "timezone: needs a fixed_window per day"],
    ["timezone: Berlin", "must be an IANA time zone"],
    ["fail_open: maybe", "fail_open: must be true or false"],
    ["metadata_keys: [$ipp]", 'did you mean "$ip"?'],
    ["metadata_keys: [a, A]", 'metadata_keys[1]: "a" is given twice'],
    ["metadata_keys: [$jwt.sub]", "needs a top-level jwt section"],
    ["metadata_keys: [x-token]\nsecret_keys: [x-tokn]", 'did you mean "x-token"?'],
    ["metadata_keys: [a]\noverrides: { x: {}, 'A:x': {} }", "names the same key as another override"],
    ["metadata_keys: [a, b]\noverrides: { x: {} }", "must name every part of the key, as in a:VALUE;b:VALUE"],
    [
      "metadata_keys: [a]\noverrides: [{ matches: { b: [x] } }]",
      "overrides[0].matches.b: must be in metadata_keys",
    ],
    ["metadata_keys: [$ip]\noverrides: { 10.0.0.0/8: {} }", "is not a single IP address"],
    ["overrides: { x: { rat: 1 } }", 'overrides.x.rat: unknown field; did you mean "rate"?'],
    ["classes: { a: { limits: { extra: { per: 1h } } } }", "classes.a.limits.extra.rate: is required"],
    ["policies: { none: { rate: 1 } }", "is a reserved name"],
    ["policies: { a: { per: 1s } }", "policies.a.rate: is required"],
    ["dynamic_limits: { window_multiplier: 0.5 }", "must be at least 1"],
    [`dynamic_limits: { enabled: true }\n${adaptive}`, "adaptive: cannot be used with dynamic_limits"],
    [`algorithm: fixed_window\n${adaptive}`, "with adaptive"],
    ["type: global\nalgorithm: concurrency", "cannot be used with type: global"],
    [
      "type: global\nclasses: { a: { limits: { b: { rate: 1, algorithm: sliding_log } } } }",
      "classes.a.limits.b.algorithm",
    ],
    ["type: global\nthrottle_behavior: delay", "cannot be delay with type: global"],
    ["shards: 2", "shards: needs type: global"],
    ["type: global\nshards: 2", "rate: is too small to divide among 2 shards"],
    ["type: local\njurisdiction: eu", "type: local uses none"],
    ["upstream: api.example.com", "must be an http or https URL"],
    ["upstream: https://u:p@api.example.com", "must not have credentials"],
    ["headers: [ietf, draft7]", "choose one"],
    ["cors: { origins: [example.com] }", "cors.origins[0]: must be * or an origin"],
    ["routes: [{ path: login }]", "routes[0].path: must start with /"],
    ["routes: [{ path: /:a/:a }]", "used once"],
    ["routes: [{ path: '/users/{id}' }]", "must write a parameter as :name"],
    ["cors:\n  origins: *", "put a * in quotes"],
    ["jwt: { secret: KEY, algorithms: [RS256] }", "jwt.algorithms: must be HS256"],
    ['"\\e[2J": 1', "\\u{1b}[2J: unknown field"],
  ])("%s", (source, message) => expect(errorOf(`rate: 1\n${source}`)).toContain(message));
});

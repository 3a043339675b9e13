import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { examineConfig, loadConfig } from "../../src/config/load.ts";
import { ConfigError, listed } from "../../src/config/problems.ts";
import { warningsOf } from "../../src/config/warnings/index.ts";
import { read, samplesIn } from "../support/docs.js";
import { meaningOf } from "../support/meaning.js";

const CONFIGS = [{ where: "limits.yaml", code: read("limits.yaml") }, ...samplesIn("yaml")];
const warningsIn = (source) =>
  listed(warningsOf(examineConfig(source, "limits.yaml"))).map((line) => line.trim());

describe("valid, but surely not meant", () => {
  const monthly = "limits: { monthly: { algorithm: fixed_window, rate: 9, per: month } }";
  const billed = monthly.replace("month }", "month, history: true }");
  const routes = (first, second) => `routes:\n  - { ${first} }\n  - { ${second} }`;
  const keyed = (part, overrides) => `metadata_keys: [${part}]\noverrides: ${overrides}`;

  test.each([
    [
      `${monthly}\nclasses:\n  a: { limits: { montly: { rate: 5 } } }`,
      /^line 4: classes.a.limits.montly: .*"monthly"\?/,
    ],
    [`${monthly}\noverrides: { default: { limits: { Monthly: { rate: 5 } } } }`, /^line 3: .*"monthly"\?/],
    [
      `metadata_keys: [x-id]\n${billed}`,
      /^line 3: limits.monthly.history: .*"x-id", which a client can invent/,
    ],
    [`metadata_keys: [$api_key.customer, $query.app]\n${billed}`, /"\$query.app", which a client/],
    [`metadata_keys: [$api_key.customer]\nwhen_missing: ip\n${billed}`, /"\$ip", which a client/],
    ["classes: { pro: { weight: 4 } }", /classes.pro.weight: has no effect.*share_by: default/],
    [
      "metadata_keys: [x-id]\npolicies: { o: { algorithm: concurrency, rate: 1, share_by: default, weight: 2 } }",
      /policies.o.weight: .*move it to the policy default/,
    ],
    [
      "metadata_keys: [x-id]\npolicies: { o: { algorithm: concurrency, rate: 1, share_by: default } }\nroutes: [{ path: /*, policy: o }]",
      /policies.o.share_by: .*add throttle_behavior: delay/,
    ],
    ["algorithm: fixed_window\nhistory: true\nalerts: [80]", /^line 4: alerts: will not be sent/],
    ["webhook: { url: 'https://192.0.2.1', secret: S }", /webhook.url: is an IP address/],
    ["metadata_keys: [ip]", /^line 2: metadata_keys\[0\]: .*"\$ip"\?/],
    [
      "policies:\n  a: { rate: 1, metadata_keys: [x, query.id] }",
      /^line 3: policies.a.metadata_keys\[1\]: .*"\$query.id"/,
    ],
    ["metadata_keys: [remote_addr]", /"\$ip"\?/],
    [
      routes("path: /*", "path: /login"),
      /^line 4: routes\[1\]: is never used, because "\/\*" matches first; move/,
    ],
    [routes("path: /a/:id", "path: /A/new/, methods: [GET]"), /never used/],
    [routes("path: /a*, host: '*.x.com'", "path: /ab/*, host: b.x.com"), /never used/],
    [routes("methods: [GET]", "methods: [HEAD]"), /never used/],
    ["routes: [{ methods: [PSOT] }]", /"PSOT" is not a usual method; did you mean "post"/],
    ["metadata_keys: [$param.ID]\nroutes: [{ path: /u/:id }]", /^line 2: .*always missing.*"id"\?/],
    ["metadata_keys: [$param.id]\nroutes: [{ path: /u/:id, policy: none }]", /write :id in a route's path/],
    ["per: month", /^line 2: per: .*fixed_window/],
    ["limits: { a: { rate: 1, per: 1 year } }", /limits.a.per: .*365d/],
    [
      `${monthly}\nclasses: { a: { limits: { monthly: { algorithm: gcra } } } }`,
      /monthly.algorithm: a bucket/,
    ],
    ["overrides: { acme: {} }", /^line 2: overrides.acme: .*add metadata_keys/],
    [keyed("x-customer-id", "{ 'x-custmer-id:acme': {} }"), /^line 3: .*"x-customer-id"\?/],
    [keyed("x-customer-id", "{ '$ip:192.0.2.1': {} }"), /is read as a value and not as a full key/],
    [keyed("x-id", "{ 'x-id: acme': {} }"), /has a space/],
    [keyed("x-id", "{ acme-*: {} }"), /is not a wildcard/],
    [keyed("$path", "{ /Login: {} }"), /lower case/],
    [keyed("$host", "{ 'https://a.com': {} }"), /no scheme or port/],
    [keyed("$bearer", "[{ matches: { $bearer: Bearer abc } }]"), /the token alone/],
    [keyed("$country", "[{ matches: { $country: Germany } }]"), /two letters/],
    [keyed("a", "[{ matches: { a: [] } }]"), /give a value/],
    [keyed("a", "\n  - matches:\n      a: x, y"), /^line 5: .*\[a, b\]/],
    [
      keyed("a, b", "[{ matches: { a: [x, y, z] } }, { matches: { a: [y, x], b: z } }]"),
      /overrides\[0\] matches first/,
    ],
    [keyed("a", `\n  $\{env:VIP}: {}`), /^line 4: .*does not expand variables/],
    [`upstream: https://a.com/$\{env:BASE}`, /^line 2: upstream: .*does not expand variables/],
    ["upstream: http://192.0.2.1:8080", /^line 2: upstream: is an IP address/],
    ["routes: [{ upstream: 'https://[2001:db8::1]' }]", /routes\[0\].upstream: is an IP address/],
    ["upstream: Echo", /did you mean "echo"/],
    [keyed("x-id", "{ 'acme, globex': {} }"), /an override of its own/],
    [keyed("x-api-key", "{ sk_abc: { per: month } }"), /^line 3: overrides.\(secret\).per: a bucket/],
    [
      "policies: { a: { rate: 1, metadata_keys: $bearer, overrides: { sk_abc: } } }",
      /a.overrides.\(secret\): has no/,
    ],
    ["per:", /^line 2: per: has no value/],
    ["routes: [{ path: /login, policy: }]", /routes\[0\].policy: has no value/],
    ["routes:\n  - path: /login,", /^line 3: routes\[0\].path: has a stray comma/],
    [
      "processors:\n  ratelimiter: { burst: 2 }\n  per: 1m",
      /^line 4: processors.per: is read as a separate processor/,
    ],
    ["processors:\n  ratelimiter:\n    per: month", /^line 4: processors.ratelimiter.per: a bucket/],
  ])("%s", (source, warning) =>
    expect(warningsIn(`rate: 1\n${source}`)).toEqual([expect.stringMatching(warning)]),
  );

  test.each([
    "limits: { rpm: { rate: 1 } }\nclasses: { a: { limits: { tpm: { rate: 1 } } } }",
    "limits: { tokens_1m: { rate: 1, per: 1m } }\nclasses: { a: { limits: { tokens_1h: { rate: 1, per: 1h } } } }",
    "algorithm: fixed_window\nclasses: { a: { per: month } }",
    "per: 30d",
    `metadata_keys: [$api_key.customer, $model]\n${billed}`,
    `metadata_keys: [account]\n${billed}\nroutes: [{ path: /*, policy: none }]`,
    `policies: { jobs: { rate: 1, metadata_keys: [account], ${billed} } }`,
    "metadata_keys: [host, x-real-ip, $param.id]\nroutes: [{ path: /u/:id }]",
    routes("path: /*, methods: [POST]", "path: /login"),
    routes("path: /*, host: a.com", "path: /login"),
    routes("path: /a/:id", "path: /a/*"),
    routes("path: /a/:id/*", "path: /a/*"),
    routes("path: /a/new", "path: /a/:id"),
    `when_missing: ip\n${keyed("x-id", `{ '$ip:192.0.2.1': {}, 'org:7': {}, "o'brien": {} }`)}`,
    keyed("a", "[{ matches: { a: x } }, { matches: { a: [x, y] } }]"),
    `upstream_headers: { x-plan: "$\{class}" }`,
    "limits:\noverrides:\nroutes:\nclasses:\n  free:",
  ])("no warning for %s", (source) => expect(warningsIn(`rate: 1\n${source}`)).toEqual([]));

  test.for(CONFIGS)("no warning for $where", ({ code }) => expect(warningsIn(code)).toEqual([]));
});

describe("a typing slip", () => {
  /** Where each slip can happen, and what it leaves there. */
  const SLIPS = [
    [/ /g, ""],
    [/[[\]{}]/g, ""],
    [/["']/g, ""],
    [/(?<=: )("[^"\n]*"|\[[^\]\n]*\]|[^\s,{}[\]]+)/g, ""],
    [/(?<=\d)(?=\d)|(?<=[\w*/\]}"])(?=[\s\]}])/g, ","],
  ];
  const quoted = (code) => code.replace(/(?<=: )[\w/][^\s,{}[\]]*(?=[,\n]| \})/g, '"$&"');
  const slipped = CONFIGS.flatMap(({ code }) => [code, quoted(code)]).flatMap((code) =>
    SLIPS.flatMap(([place, left]) =>
      [...code.matchAll(place)].map(({ 0: found, index }) => ({
        code,
        typed: code.slice(0, index) + left + code.slice(index + found.length),
      })),
    ),
  );

  test("is refused, is warned of, or changes nothing", () => {
    // A message is prose, in which nothing can tell a slip.
    const withoutProse = (code) => code.replace(/message: "[^"\n]*"/g, "message");
    const isNoticed = ({ code, typed }) => {
      if (withoutProse(typed) === withoutProse(code)) return true;
      try {
        return warningsIn(typed).length > 0 || isDeepStrictEqual(loadConfig(typed), loadConfig(code));
      } catch (error) {
        return error instanceof ConfigError;
      }
    };
    const slips = fc.nat(slipped.length - 1).map((index) => slipped[index]);
    fc.assert(fc.property(fc.noBias(slips), isNoticed), { seed: 9, numRuns: 3000 });
  });
});

// Each line holds a config from that release's manual, and what that release made of it.
const RELEASED = read("test/unit/samples/configs-0.1.0.ndjson")
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line));

test.for(RELEASED)("$where of 0.1.0 means what it meant", ({ code, meaning }) =>
  expect(meaningOf(loadConfig(code))).toMatchObject(meaning),
);

test.for([
  ["policy: none", 1],
  ["policy: default", 0],
  ["policy: none, upstream_headers: {}", 0],
  [`policy: none, upstream_headers: { x-secret: "\${secret.ORIGIN}" }`, 0],
  ["policy: none, upstream: https://other.test", 0],
  ["policy: none, respond: not_found", 0],
])("before an upstream that gets a secret, a route with %s has %i warnings", ([route, count]) => {
  const top = `rate: 1\nupstream: https://api.test\nupstream_headers: { x-secret: "\${secret.ORIGIN}" }`;
  expect(warningsIn(`${top}\nroutes: [{ path: /health, ${route} }]`)).toEqual(
    Array(count).fill(expect.stringMatching(/^line 4: routes\[0\].policy: .*"x-secret"/)),
  );
});

test("share_by without delay is no mistake off the routes, since a check can ask to wait", () => {
  const origin = "{ algorithm: concurrency, rate: 4, share_by: default }";
  expect(warningsIn(`metadata_keys: [x-id]\nrate: 9\nweight: 2\npolicies: { origin: ${origin} }`)).toEqual(
    [],
  );
});

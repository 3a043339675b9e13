import { afterEach, describe, expect, test, vi } from "vitest";
import { Isolate, inTurn, service, sleep } from "../support/isolate.js";

const BASE = { rate: 100, per: "day", upstream: "https://origin.test" };
const SECRET = "s3cret-value";
const never = () => new Promise(() => {});

afterEach(() => vi.restoreAllMocks());

/** Weir before a stand-in for the network, which is also the service API. `sent` has each call to either. */
function before(config, respond = () => new Response("ok"), bindings = {}) {
  const sent = [];
  const fetch = async (url, init) => {
    sent.push({ url, ...init, headers: Object.fromEntries(init.headers) });
    return respond(new Request(url, init));
  };
  vi.spyOn(globalThis, "fetch").mockImplementation(fetch);
  const weir = new Isolate({ ...BASE, ...config }, { API: { fetch }, KEY: `${SECRET}\n`, ...bindings });
  const forwarded = async (path, init) => {
    expect(await weir.status(path, init)).toBe(200);
    return sent.at(-1);
  };
  return { weir, sent, forwarded };
}

describe("upstream_headers", () => {
  test.each(["https://origin.test", "origin", "API"])("reach %s with their values", async (upstream) => {
    const upstream_headers = {
      authorization: `Bearer \${secret.KEY}`,
      "X-Plan": `\${class}`,
      "x-client": `\${ip} \${method} \${param.id}`,
    };
    const { forwarded } = before({
      upstream,
      upstream_headers,
      classes: { free: {} },
      default_class: "free",
      routes: [{ path: "/items/:id" }],
    });
    const { headers } = await forwarded("/items/Ab", { headers: { "cf-connecting-ip": "2001:db8::1" } });
    expect(headers).toMatchObject({
      authorization: `Bearer ${SECRET}`,
      "x-plan": "free",
      "x-client": "2001:db8::1 GET Ab",
    });
  });

  test.each([
    ["a,b;c=100%", "a,b;c=100%"],
    ["Zoë", "Zo%C3%AB"],
    ["a\r\nx-plan: pro", "a%0D%0Ax-plan: pro"],
    [" admin ", "%20admin%20"],
    ["", undefined],
  ])("carry %j as %j", async (value, carried) => {
    const { forwarded } = before({ upstream_headers: { "x-user": `\${query.user}` } });
    const { headers } = await forwarded(`/?user=${encodeURIComponent(value)}`, {
      headers: { "x-user": "forged" },
    });
    expect(headers["x-user"]).toBe(carried);
  });

  test.each([
    ["enforced", {}, false],
    ["in shadow", { mode: "shadow" }, false],
    ["failing open", { fail_open: true }, true],
  ])("give the class under the first policy that has classes, %s", async (_how, more, fails) => {
    const { weir, forwarded } = before({
      ...more,
      metadata_keys: ["x-id"],
      classes: { free: {}, pro: {} },
      upstream_headers: { "x-plan": `\${class}` },
      policies: {
        plain: { rate: 9, type: "local" },
        later: { rate: 9, type: "local", classes: { other: {} }, default_class: "other" },
      },
      routes: [{ policy: ["plain", "default", "later"] }],
    });
    await weir.call("admin/class", { metadata: { "x-id": "kim" }, class: "pro" });
    if (fails) weir.fault = () => Promise.reject(new Error("down"));
    const planOf = async (id) => (await forwarded("/", { headers: { "x-id": id } })).headers["x-plan"];
    expect([await planOf("kim"), await planOf("lee")]).toEqual(["pro", undefined]);
  });

  test.each([
    ["/", { "x-top": "top" }],
    ["/own", { "x-top": "own", "x-route": "route" }],
    ["/without", {}],
    ["/elsewhere", {}],
    ["/open", {}],
  ])("at %s are %j, whatever the client sends", async (path, expected) => {
    const { forwarded } = before({
      upstream_headers: { "x-top": "top" },
      routes: [
        { path: "/own", upstream_headers: { "X-Top": "own", "x-route": "route" } },
        { path: "/without", upstream_headers: { "x-top": "" } },
        { path: "/elsewhere", upstream: "https://other.test" },
        { path: "/open", policy: "none" },
      ],
    });
    const forged = { "x-top": "forged", x_top: "forged", "X-Route": "forged" };
    const { headers } = await forwarded(path, { headers: forged });
    expect(headers).toEqual({
      ...expected,
      "weir-request-id": expect.stringMatching(/^req_/),
      "x-forwarded-host": "api.test",
      "x-forwarded-proto": "https",
    });
  });

  test("replace a header only after it has been keyed", async () => {
    const upstream_headers = { "x-api-key": `\${secret.KEY}` };
    const { weir, forwarded } = before({ metadata_keys: ["x-api-key"], upstream_headers });
    expect((await forwarded("/", { headers: { "x-api-key": "mine" } })).headers["x-api-key"]).toBe(SECRET);
    expect(await weir.remaining({ metadata: { "x-api-key": "mine" } })).toBe(99);
  });

  test("stop start-up if a secret is missing", () =>
    expect(() => before({ routes: [{ upstream_headers: { "x-a": `\${secret.ABSENT}` } }] })).toThrow(
      "needs a secret named ABSENT",
    ));

  test("show a secret in no answer, echo, log, metric or config view", async () => {
    const logs = ["log", "warn", "error"].map((level) => vi.spyOn(console, level));
    const upstream_headers = { "x-secret": `\${secret.KEY}`, "x-pasted": SECRET };
    const { weir } = before(
      { upstream_headers, routes: [{ path: "/echo", upstream: "echo", upstream_headers }] },
      ({ headers }) => Promise.reject(new Error(headers.get("x-secret"))),
    );
    const replies = [
      await weir.fetch(),
      await weir.fetch("/echo"),
      await weir.fetch("/", { method: "TRACE" }),
    ];
    expect(replies.map(({ status }) => status)).toEqual([502, 200, 405]);
    const answers = await Promise.all(replies.map(async (reply) => [...reply.headers, await reply.text()]));
    const view = await weir.get("admin/config");
    await weir.idle();
    expect(JSON.stringify(view)).toContain("x-secret");
    expect(JSON.stringify([answers, view, weir.points, logs.map(({ mock }) => mock.calls)])).not.toContain(
      SECRET,
    );
  });

  test("that cannot be filled cost neither a charge nor the circuit's one trial", async () => {
    let status = 500;
    const { weir } = before(
      {
        upstream_headers: { "x-user": `\${query.user}` },
        routes: [{ circuit_breaker: { failures: 1, open_for: "1m" } }],
      },
      () => new Response(null, { status }),
    );
    await weir.status();
    status = 200;
    vi.spyOn(Date, "now").mockReturnValue(Date.now() + 61_000);
    expect([await weir.status("/?user=a&user=b"), await weir.status()]).toEqual([400, 200]);
    await weir.idle();
    expect(await weir.remaining()).toBe(98);
  });
});

test("the upstream learns the public address, and no other from the client", async () => {
  const names = ["host", "proto", "port", "prefix", "ssl"].map((name) => `x-forwarded-${name}`);
  const forged = [...names, "forwarded", "x_forwarded_host"].map((name) => [name, "forged"]);
  const { forwarded } = before({ routes: [{ path: "/a/*", strip_prefix: "/a" }] });
  expect((await forwarded("/a/b", { headers: forged })).headers).toEqual({
    "weir-request-id": expect.stringMatching(/^req_/),
    "x-forwarded-host": "api.test",
    "x-forwarded-proto": "https",
  });
});

test("a service gets the request's cf", async () => {
  const { forwarded } = before({ upstream: "API" });
  expect((await forwarded("/", { cf: { country: "NZ" } })).cf).toEqual({ country: "NZ" });
});

test.each([
  [{}, "no-store"],
  [{ policy: "none" }, "no-store"],
  [{ upstream: "https://other.test" }, "no-store"],
  [{ upstream_cache: true }, undefined],
  [{ upstream: "origin" }, undefined],
])("the route %j fetches with the cache mode %s", async (route, cache) =>
  expect((await before({ routes: [route] }).forwarded("/export.csv")).cache).toBe(cache),
);

describe("strip_prefix", () => {
  const reports = (upstream) => ({ routes: [{ path: "/reports*", strip_prefix: "/reports/", upstream }] });

  test.each([
    ["https://r.test/v2", "/reports/A%2Fb/?c=/reports", "https://r.test/v2/A%2Fb/?c=/reports"],
    ["https://r.test/v2", "/reports", "https://r.test/v2"],
    ["https://r.test/v2", "//%52eports;v=1/a", "https://r.test/v2/a"],
    ["https://r.test", "/reports?a", "https://r.test/?a"],
    ["https://r.test", "/reports/reports", "https://r.test/reports"],
    ["https://r.test", "/reports.other.test", "https://r.test/reports.other.test"],
    ["https://r.test", "/reports//other.test", "https://r.test//other.test"],
    ["API", "/reports/a", "https://api.test/a"],
    ["origin", "/reports/a", "https://api.test/a"],
  ])("to %s sends %s as %s", async (upstream, path, url) =>
    expect((await before(reports(upstream)).forwarded(path)).url).toBe(url),
  );

  test("shows in the echo", async () => {
    const reply = await before(reports("echo")).weir.fetch("/reports/a?b");
    expect((await reply.json()).path).toBe("/a");
  });
});

describe("no spelling", () => {
  test.each([
    "/..%2Fv1/login",
    "/%2e%2e%2fv1/login",
    "/..;/v1/login",
    "/..%3Bx/v1/login",
    "/..%5Cv1/login",
    "/a;%2F..%2F..%2Fv1/login",
    "/a%5Cb/..%2F..%2Fv1/login",
    "/a%2Fb/..;/..;/v1/login",
    "/reports/..%2Fadmin",
  ])("leaves the base path: %s", async (path) => {
    const routes = [{ path: "/reports/*", strip_prefix: "/reports" }];
    const { weir, sent } = before({ upstream: "https://origin.test/v1", routes });
    expect([await weir.status(path), sent, await weir.remaining()]).toEqual([400, [], 100]);
  });

  test.each([
    "/a/..%2Flogin",
    "/a/..;/login",
    "/a/..%3B/login",
    "/a;%2F..%2Flogin",
    "/a%5Cb/..%2Flogin",
    "/a%2Fb/..;/login",
    "/login/..;/..%2F",
  ])("leaves its route's limit: %s", async (path) => {
    const routes = [{ path: "/login", policy: "login" }];
    const { weir } = before({ policies: { login: { rate: 1, per: "day" } }, routes });
    expect([await weir.status("/login"), await weir.status(path)]).toEqual([200, 429]);
  });
});

describe("a Location", () => {
  const STRIPPED = { path: "/r/*", strip_prefix: "/r" };
  const BASED = { ...STRIPPED, upstream: "https://origin.test/v2" };

  test.each([
    [{}, "https://origin.test/new?a=%20#b", "https://api.test/new?a=%20#b"],
    [{}, "http://ORIGIN.test/new", "https://api.test/new"],
    [{}, "//origin.test/new", "https://api.test/new"],
    [{}, "../new", "../new"],
    [{}, "https://origin.test:8443/new", "https://origin.test:8443/new"],
    [{}, "https://origin.test.other.test/", "https://origin.test.other.test/"],
    [{}, "https://[", "https://["],
    [{ upstream: "http://origin.test" }, "https://origin.test/r/a", "https://origin.test/r/a"],
    [{ upstream: "https://origin.test/v2" }, "/v2//other.test", "https://api.test//other.test"],
    [BASED, "https://origin.test/v2/new", "https://api.test/r/new"],
    [BASED, "https://api.test/v2/new", "https://api.test/r/new"],
    [BASED, "/v2", "/r"],
    [BASED, "new", "/r/new"],
    [BASED, "https://origin.test/v22/new", "https://origin.test/v22/new"],
    [STRIPPED, "/new", "/r/new"],
    [STRIPPED, "https://api.test/new", "https://api.test/r/new"],
    [STRIPPED, "https://api.test/r/new", "https://api.test/r/new"],
    [{ ...STRIPPED, upstream: "API" }, "https://api.test/new", "https://api.test/r/new"],
  ])("on the route %j, %s becomes %s", async (route, location, expected) => {
    const headers = { location, "content-location": location };
    const { weir } = before({ routes: [route] }, () => new Response(null, { status: 301, headers }));
    const reply = await weir.fetch("/r/a");
    expect(Object.keys(headers).map((name) => reply.headers.get(name))).toEqual([expected, expected]);
  });
});

describe("an upstream that Cloudflare cannot reach", () => {
  const routes = [{ free_statuses: [502], circuit_breaker: { failures: 2 } }];
  const answering = (status) => () => new Response("a page", { status });

  test.each([521, 522, 523, 525, 526, 530])("with %i is a 502, refunded and a failure", async (status) => {
    const { weir } = before({ routes }, answering(status));
    expect(await (await weir.fetch()).json()).toMatchObject({ error: { code: "upstream_unreachable" } });
    expect(await inTurn(2, () => weir.status())).toEqual([502, 503]);
    await weir.idle();
    expect(await weir.remaining()).toBe(100);
  });

  test.each([520, 524])("is not one that got the request and gave %i", async (status) =>
    expect(await before({ routes }, answering(status)).weir.status()).toBe(status),
  );
});

describe("upstream_timeout", () => {
  test.each(["https://origin.test", "API"])(
    "ends a call to %s, frees its slot and opens the circuit",
    async (upstream) => {
      const { weir, sent } = before(
        {
          upstream,
          upstream_timeout: "20ms",
          algorithm: "concurrency",
          rate: 1,
          routes: [{ circuit_breaker: { failures: 2, open_for: "2m" } }],
        },
        never,
      );
      const replies = await inTurn(3, async () => (await weir.fetch()).json());
      expect(replies.map(({ status, error }) => [status, error.code])).toEqual([
        [504, "upstream_timeout"],
        [504, "upstream_timeout"],
        [503, "circuit_open"],
      ]);
      expect(sent.map(({ signal }) => signal.aborted)).toEqual([true, true]);
    },
  );

  test("is a route's own before the top level's, also with its own upstream, and can be free", async () => {
    const routes = [
      { path: "/slow", upstream_timeout: "1m" },
      { upstream: "API", free_statuses: [504] },
    ];
    const { weir } = before({ upstream_timeout: "10ms", routes }, ({ url }) =>
      url.endsWith("slow") ? sleep(50).then(() => new Response("ok")) : never(),
    );
    expect([await weir.status("/slow"), await weir.status()]).toEqual([200, 504]);
    await weir.idle();
    expect(await weir.remaining()).toBe(99);
  });

  test("counts neither a slow upload nor a slow reply's body", async () => {
    const slowly = (text) =>
      new ReadableStream({
        async start(controller) {
          await sleep(300);
          controller.enqueue(new TextEncoder().encode(text));
          controller.close();
        },
      });
    const API = service(async (request) => new Response(slowly(await request.text())));
    const { weir } = before({ upstream: "API", upstream_timeout: "150ms" }, never, { API });
    expect(await (await weir.fetch("/", { method: "POST", body: slowly("late") })).text()).toBe("late");
  });

  test("runs out on an upstream that reads no upload", async () => {
    const body = new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(1024)) });
    const { weir } = before({ upstream_timeout: "20ms" }, never);
    expect(await weir.status("/", { method: "POST", body })).toBe(504);
  });
});

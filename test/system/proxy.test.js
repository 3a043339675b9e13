import { hash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { buffer, text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { QUITTER, startOrigin, startWeir, statusOf } from "../support/system.js";

const PLENTY = { rate: 1000 };
const ONE_SLOT = { algorithm: "concurrency", rate: 1 };

async function proxyTo(handle, config = PLENTY, base = "") {
  const origin = await startOrigin(handle);
  return { ...(await startWeir({ ...config, upstream: origin.url + base }, { others: [QUITTER] })), origin };
}

/** Unlike fetch, sends the path and headers exactly as given. */
async function raw(url, options) {
  const [response] = await once(request(url, options).end(), "response");
  return text(response);
}

test("no request steers the gateway to another host", async () => {
  const reached = [];
  const decoy = new URL(
    (await startOrigin((_request, response) => reached.push(1) && response.end("decoy"))).url,
  ).host;
  const { url } = await proxyTo((_request, response) => response.end("origin"));
  for (const path of [`//${decoy}/`, `/\\${decoy}/`, `/@${decoy}/`, `/..//${decoy}`, `http://${decoy}/`]) {
    expect(await raw(url, { path, headers: { host: decoy, "x-forwarded-host": decoy } }), path).not.toBe(
      "decoy",
    );
  }
  expect([await raw(url, { path: `//${decoy}/` }), reached]).toEqual(["origin", []]);
});

test("the upstream gets the path under its base, and the very value that was keyed", async () => {
  const { url, remaining } = await proxyTo(
    (sent, response) => response.end(JSON.stringify([sent.url, sent.headersDistinct["x-id"]])),
    { rate: 9, per: "day", metadata_keys: ["x-id"] },
    "/v2/",
  );
  const seen = await raw(url, {
    path: "/a//b?c=%20",
    headers: { "x-id": ["one", "two"], connection: "x-id" },
  });
  expect(JSON.parse(seen)).toEqual(["/v2/a//b?c=%20", ["one, two"]]);
  expect(await remaining({ metadata: { "x-id": "one, two" } })).toBe(8);
});

test("upstream origin sends the request to its own URL", async () => {
  const outboundService = (sent) => new Response(new URL(sent.url).pathname);
  const { url } = await startWeir({ ...PLENTY, upstream: "origin" }, { weir: { outboundService } });
  expect(await (await fetch(`${url}/a`)).text()).toBe("/a");
});

test("a GET with a body is an uncharged 400, and one with an empty body passes", async () => {
  const { url, remaining } = await proxyTo((_request, response) => response.end("origin"), {
    rate: 9,
    per: "day",
  });
  const [refused] = await once(request(url, { headers: { "content-length": 2 } }).end("{}"), "response");
  expect([refused.resume().statusCode, await raw(url, { headers: { "content-length": 0 } })]).toEqual([
    400,
    "origin",
  ]);
  expect(await remaining()).toBe(8);
});

test.each([{}, { upstream_timeout: "1m" }])(
  "a long upload with no length arrives whole and is charged whole, under %j",
  async (more) => {
    const upload = randomBytes(6 * 2 ** 20);
    const { url, remaining } = await proxyTo(
      async (sent, response) => response.end(hash("sha256", await buffer(sent))),
      { algorithm: "sliding_log", rate: 10_000_000, per: "day", strategy: "bytes", ...more },
    );
    const call = request(url, { method: "POST", headers: { "transfer-encoding": "chunked" } }).end(upload);
    expect(await text((await once(call, "response"))[0])).toBe(hash("sha256", upload));
    await expect.poll(() => remaining()).toBe(10_000_000 - upload.length);
  },
);

test("a closed port is a 502", async () => {
  const { url, origin } = await proxyTo(() => {});
  await once(origin.server.close(), "close");
  expect(await statusOf(url)).toBe(502);
});

test("a path that climbs on a bare socket stays under the base path", async () => {
  const config = {
    ...PLENTY,
    policies: { login: { rate: 1, per: "day" } },
    routes: [{ path: "/login", policy: "login" }],
  };
  const { url } = await proxyTo((sent, response) => response.end(sent.url), config, "/v1");
  expect(await raw(url, { path: "/login" })).toBe("/v1/login");
  for (const path of ["/../v1/login", "/%2e%2E/v1/login", "/..\\v1/login"])
    expect(await raw(url, { path }), path).toBe("/v1/v1/login");
  expect(JSON.parse(await raw(url, { path: "/../login" })).status).toBe(429);
});

test("a redirect to the upstream's own host is followed through the gateway, past the cache", async () => {
  const { url } = await proxyTo(
    ({ url, headers }, response) =>
      url === "/v1/old"
        ? response.writeHead(301, { location: `http://${headers.host}/v1/new` }).end()
        : response.end(JSON.stringify([url, headers["x-forwarded-host"], headers["cache-control"]])),
    { ...PLENTY, routes: [{ strip_prefix: "/api" }] },
    "/v1",
  );
  const response = await fetch(`${url}/api/old`);
  expect([response.url, await response.json()]).toEqual([
    `${url}/api/new`,
    ["/v1/new", new URL(url).host, "no-cache"],
  ]);
});

test("the client's own Cache-Control reaches the upstream", async () => {
  const { url } = await proxyTo(({ headers }, response) => response.end(headers["cache-control"]));
  expect(await raw(url, { headers: { "cache-control": "max-age=5" } })).toBe("max-age=5");
});

test("a service reads the client's cf", async () => {
  const answer = (body) => `export default { fetch: (request, env) => ${body} };`;
  const others = [
    { name: "api", script: answer("Response.json(request.cf?.country ?? null)") },
    {
      name: "edge",
      serviceBindings: { WEIR: "weir" },
      script: answer('env.WEIR.fetch(request, { cf: { country: "NZ" } })'),
    },
  ];
  const { urls } = await startWeir(
    { ...PLENTY, upstream: "API" },
    { weir: { serviceBindings: { API: "api" } }, others },
  );
  expect(await (await fetch(urls.edge)).json()).toBe("NZ");
});

test("an upstream that never answers is a 504, and is hung up on", async () => {
  const closed = Promise.withResolvers();
  const { url } = await proxyTo((_sent, response) => response.on("close", closed.resolve), {
    ...PLENTY,
    upstream_timeout: "500ms",
  });
  expect(await statusOf(url, { method: "POST", body: "text" })).toBe(504);
  await closed.promise;
});

test.each([
  ["passing through", PLENTY],
  ["holding a slot", ONE_SLOT],
])(
  "a WebSocket takes upstream_headers and strip_prefix, and outlives upstream_timeout, %s",
  async (_how, config) => {
    const more = {
      upstream_timeout: "500ms",
      upstream_headers: { "x-by": "weir" },
      routes: [{ strip_prefix: "/ws" }],
    };
    const { url, origin } = await proxyTo(() => {}, { ...config, ...more });
    new WebSocketServer({ server: origin.server }).on("connection", (far, { url, headers }) =>
      setTimeout(() => far.send(`${url} ${headers["x-by"]}`), 600),
    );
    const socket = new WebSocket(`${url}/ws/chat`, "v1", { headers: { "x-by": "forged" } });
    const [message] = await once(socket, "message");
    expect([String(message), socket.protocol]).toEqual(["/chat weir", "v1"]);
    socket.close();
  },
);

describe.each([
  ["passing through", PLENTY],
  ["holding a slot", ONE_SLOT],
  ["under a timeout", { ...PLENTY, upstream_timeout: "1m" }],
])("%s", (_how, config) => {
  test("redirects, cookies, HEAD and gzip arrive as sent", async () => {
    const body = gzipSync("hello ".repeat(100));
    const headers = {
      location: "/next",
      "set-cookie": ["a=1", "b=2"],
      "content-encoding": "gzip",
      "content-length": body.length,
    };
    const { url, remaining } = await proxyTo(
      (_request, response) => response.writeHead(302, headers).end(body),
      config,
    );
    const response = await fetch(url, { redirect: "manual" });
    expect([response.status, response.headers.getSetCookie(), await response.text()]).toEqual([
      302,
      ["a=1", "b=2"],
      "hello ".repeat(100),
    ]);
    await expect.poll(() => remaining()).toBe(config.rate);
    expect(await statusOf(url, { method: "HEAD", redirect: "manual" })).toBe(302);
  });

  test("bodies stream both ways", async () => {
    const { url } = await proxyTo((sent, response) => sent.pipe(response), config);
    const upload = request(url, { method: "POST" });
    upload.write("first");
    const [response] = await once(upload, "response");
    expect(String(await once(response, "data"))).toBe("first");
    const rest = text(response);
    upload.end("second");
    expect(await rest).toBe("second");
  });

  test("WebSockets carry text, bytes and the close code", async () => {
    const { url, origin, remaining } = await proxyTo(() => {}, config);
    const closed = Promise.withResolvers();
    new WebSocketServer({ server: origin.server }).on("connection", (far) =>
      far.on("message", (data, binary) => far.send(data, { binary })).on("close", closed.resolve),
    );
    const socket = new WebSocket(url);
    await once(socket, "open");
    for (const [data, isBinary] of [
      ["text", false],
      [Buffer.from([1, 2]), true],
    ]) {
      socket.send(data);
      expect(await once(socket, "message")).toEqual([Buffer.from(data), isBinary]);
    }
    if (config === ONE_SLOT) expect(await statusOf(url)).toBe(429);
    socket.close(4001);
    expect(await closed.promise).toBe(4001);
    await expect.poll(() => remaining()).toBe(config.rate);
  });
});

describe("a client that disconnects", () => {
  test("before the headers frees its slot", async () => {
    const { urls, remaining } = await proxyTo(() => {}, ONE_SLOT);
    const call = statusOf(urls.quitter);
    await expect.poll(() => remaining()).toBe(0);
    await Promise.all([call, statusOf(`${urls.quitter}/hang-up`)]);
    await expect.poll(() => remaining()).toBe(1);
  });

  test("is charged even if a 502 is free", async () => {
    const reached = Promise.withResolvers();
    const config = { rate: 9, per: "day", limits: { slot: ONE_SLOT }, routes: [{ free_statuses: [502] }] };
    const { urls, call } = await proxyTo(reached.resolve, config);
    const calling = statusOf(urls.quitter);
    await reached.promise;
    await Promise.all([calling, statusOf(`${urls.quitter}/hang-up`)]);
    await expect
      .poll(async () => (await call("check", { cost: 0 })).limits.map(({ remaining }) => remaining))
      .toEqual([8, 1]);
  });

  test("during the body frees its slot", async () => {
    const { url, remaining } = await proxyTo((_request, response) => {
      const ticker = setInterval(() => response.write("a part"), 20);
      response.on("close", () => clearInterval(ticker));
    }, ONE_SLOT);
    const response = await fetch(url);
    expect(await remaining()).toBe(0);
    await response.body.cancel();
    await expect.poll(() => remaining()).toBe(1);
  });

  test.each(["/", "/_weir/v1/check"])("while it waits at %s gives its turn back", async (path) => {
    const config = { rate: 1, per: "2m", throttle_behavior: "delay", max_delay: "5m" };
    const { urls, call } = await startWeir(config, { others: [QUITTER] });
    const fullInMs = async () => (await call("check", { cost: 0 })).resetAfterMs;
    await statusOf(urls.weir);
    const waiting = statusOf(urls.quitter + path, {
      method: "POST",
      body: "{}",
      headers: { authorization: "Bearer check-token" },
    });
    await expect.poll(fullInMs).toBeGreaterThan(200_000);
    await Promise.all([waiting, statusOf(`${urls.quitter}/hang-up`)]);
    await expect.poll(fullInMs).toBeLessThanOrEqual(120_000);
  });
});

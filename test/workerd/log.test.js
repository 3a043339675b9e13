import fc from "fast-check";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { Isolate, service } from "../support/isolate.js";

const ID = /^req_[0-9a-f]{16}$/;
const ONE = { rate: 1, per: "1h", metadata_keys: ["x-customer-id"] };
const ACME = { headers: { "x-customer-id": "acme" } };
const KEY = "x-customer-id:acme";
const idOf = (response) => response.headers.get("weir-request-id");
const before = (respond, config) =>
  new Isolate({ ...ONE, upstream: "API", ...config }, { API: service(respond) });

let lines;
beforeEach(() => {
  lines = [];
  for (const method of ["log", "warn", "error"])
    vi.spyOn(console, method).mockImplementation((line) => lines.push(line));
});
afterEach(() => vi.restoreAllMocks());

describe("a request id", () => {
  test("replaces the client's and the upstream's own, and scripts may read it", async () => {
    const forged = { "weir-request-id": "mine", weir_request_id: "mine", origin: "https://app.test" };
    const weir = before(({ headers }) => Response.json([...headers], { headers: forged }), {
      cors: { origins: "*" },
    });
    const response = await weir.fetch("/", { headers: forged });
    expect(idOf(response)).toMatch(ID);
    expect((await response.json()).filter(([name]) => /^weir/.test(name))).toEqual([
      ["weir-request-id", idOf(response)],
    ]);
    expect(response.headers.get("access-control-expose-headers")).toContain("Weir-Request-Id");
    const headers = { ...forged, "access-control-request-method": "GET" };
    expect(idOf(await weir.fetch("/", { method: "OPTIONS", headers }))).toMatch(ID);
    expect(lines).toEqual([]);
  });

  test.each([{}, { algorithm: "concurrency", per: undefined }])(
    "is on a WebSocket's answer under %j",
    async (limit) => {
      const weir = before(() => {
        const [webSocket, server] = Object.values(new WebSocketPair());
        server.accept();
        return new Response(null, { status: 101, webSocket });
      }, limit);
      const response = await weir.fetch("/", { headers: { upgrade: "websocket" } });
      expect([response.status, idOf(response)]).toEqual([101, expect.stringMatching(ID)]);
      response.webSocket.accept();
      response.webSocket.close();
    },
  );

  test.each([
    [{ mode: "block" }, 403, "refused", "blocked"],
    [{ when_missing: "reject" }, 400, "refused", "missing_key"],
    [{ metadata_keys: ["$api_key.customer"] }, 401, "refused", "unauthorized"],
    [{}, 502, "upstream_failed", "upstream_unreachable"],
  ])("joins the header, the body and the line under %j", async (config, status, event, reason) => {
    const response = await before(() => Promise.reject(new Error("down")), config).fetch();
    const { requestId } = await response.json();
    expect([response.status, requestId]).toEqual([status, idOf(response)]);
    expect(lines).toMatchObject([{ event, requestId, status, reason }]);
  });
});

test.each([
  ["", ["refused"]],
  ["log: errors", []],
  ["log: refusals", ["refused"]],
  ["log: all", ["request", "refused", "refused"]],
])("one allowed request and two refused, under the YAML %j", async (field, events) => {
  const weir = new Isolate(`rate: 1\nper: 1h\n${field}`);
  for (const status of [200, 429, 429]) expect(await weir.status()).toBe(status);
  expect(lines.map(({ event }) => event)).toEqual(events);
});

test("log: false is refused with the choices", () =>
  expect(() => new Isolate("rate: 1\nlog: false")).toThrow(/log.*errors.*refusals.*all/));

test.each([
  ["enforce", "over_limit"],
  ["shadow", "shadow"],
])("a check over its limit under %s is logged with that limit", async (mode, reason) => {
  await new Isolate({ ...ONE, mode }).call("check", [{ key: KEY }, { key: KEY }]);
  expect(lines).toMatchObject([{ event: "refused", policy: "default", key: KEY, limit: "default", reason }]);
  expect(lines[0]).not.toHaveProperty("status");
});

test("an upstream's own 502 is told from Weir's", async () => {
  await before(() => new Response("", { status: 502 })).status("/", ACME);
  expect(lines).toMatchObject([
    { event: "upstream_failed", status: 502, reason: "upstream_error", key: KEY },
  ]);
});

test("a request line has the settled cost", async () => {
  await before(() => new Response("", { headers: { "weir-cost": "3" } }), { rate: 9, log: "all" }).status(
    "/",
    ACME,
  );
  expect(lines).toMatchObject([{ event: "request", status: 200, key: KEY, cost: { default: 3 } }]);
});

test("a model call's line has its model, tokens and money", async () => {
  const reply = () => Response.json({ usage: { prompt_tokens: 10, completion_tokens: 5 } });
  const llm = { prices: { small: { input: 1, output: 2 } } };
  const weir = before(reply, { rate: "$5", strategy: "spend", llm, log: "all" });
  await weir.status("/v1/chat/completions", { method: "POST", body: '{"model":"small","messages":[]}' });
  await weir.idle();
  expect(lines).toMatchObject([
    {
      model: "small",
      tokens: { input: 10, output: 5 },
      moneyMillionths: 20,
      estimated: false,
      cost: { default: 20 },
    },
  ]);
});

test("a resolver that throws and a Durable Object that fails are logged with the key", async () => {
  const resolveClass = () => Promise.reject(new Error("no database"));
  const weir = new Isolate({ ...ONE, classes: { pro: {} }, log: "errors" }, {}, { resolveClass });
  weir.fault = () => Promise.reject(new Error("reset"));
  const requestId = idOf(await weir.fetch("/", ACME));
  expect(lines).toMatchObject([
    { event: "error", source: "resolver", key: KEY, cause: "no database", requestId },
    { event: "error", source: "durable_object", key: KEY, requestId },
  ]);
});

test("a console that throws fails nothing", async () => {
  const write = vi.spyOn(console, "log").mockImplementation(() => {
    throw new Error("full");
  });
  const weir = new Isolate({ ...ONE, log: "all" });
  expect([await weir.status(), await weir.status()]).toEqual([200, 429]);
  expect((await weir.post("admin/block", { key: KEY, duration: "1m" })).status).toBe(200);
  expect(write).toHaveBeenCalledTimes(3);
});

describe("an admin line", () => {
  const QUOTA = {
    ...ONE,
    algorithm: "fixed_window",
    per: "month",
    history: true,
    classes: { pro: {} },
    log: "errors",
  };

  test.each([
    ["admin/block", { duration: "15m" }],
    ["admin/unblock", {}],
    ["admin/class", { class: "pro" }],
    ["admin/terms", { terms: { rate: 7 } }],
    ["admin/credit", { amount: 5, id: "pay_1" }],
    ["admin/anchor", { anchor: "2020-01-15" }],
    ["admin/forget", {}],
    ["reset", {}],
  ])("names the token behind %s", async (route, values) => {
    const weir = new Isolate(QUOTA, { ADMIN_TOKEN_PAYMENTS: "payments-token" });
    expect((await weir.post(route, { key: KEY, ...values }, "payments-token")).status).toBe(200);
    const action = route.replace("admin/", "");
    expect(lines).toMatchObject([{ event: "admin", action, subject: { key: KEY }, values, by: "payments" }]);
  });

  test("tells a repeated grant from the first", async () => {
    const weir = new Isolate(QUOTA);
    for (const _ of [1, 2]) await weir.call("admin/credit", { key: KEY, amount: 5, id: "pay_1" });
    expect(lines.map(({ result }) => result)).toEqual([
      { repeated: false, added: 5 },
      { repeated: true, added: 0 },
    ]);
  });

  test("names an API key, and not its secret", async () => {
    const weir = new Isolate({ ...ONE, metadata_keys: ["$api_key.customer"] });
    const { id, secret } = await weir.call("admin/keys", { customer: "acme" });
    await weir.call("admin/keys/revoke", { secret });
    expect(lines).toMatchObject([{ subject: { id }, by: "ADMIN_TOKEN" }, { result: { revoked: true } }]);
    expect(id.endsWith(lines[1].subject.idEnding)).toBe(true);
    expect(JSON.stringify(lines)).not.toContain(secret);
  });

  test("is not written for a read, a mistake, an empty token or a program's reset", async () => {
    const weir = new Isolate(QUOTA, { ADMIN_TOKEN_EMPTY: "" });
    const answers = [
      await weir.post("admin/inspect", { key: KEY }),
      await weir.post("admin/block", { key: KEY }),
      await weir.post("admin/unblock", { key: KEY }, ""),
      await weir.post("reset", { key: KEY }, "check-token"),
    ];
    expect([answers.map(({ status }) => status), lines]).toEqual([[200, 400, 401, 200], []]);
  });
});

test("no secret, header value, body, path or query string reaches a line", async () => {
  const marked = fc.stringMatching(/^[\w-]{12,30}$/).map((text) => `PRIVATE${text}`);
  const parts = fc.constantFrom("authorization", "$cookie.id", "$query.token", "x-token", "$ip");
  const upstreams = fc.constantFrom(200, 500, "throws");
  const events = new Set();
  const property = fc.asyncProperty(
    fc.array(marked, { minLength: 5, maxLength: 5 }),
    parts,
    upstreams,
    fc.nat(2),
    async ([token, foreign, header, query, body], part, upstream, fault) => {
      lines = [];
      const faults = [
        () =>
          Promise.reject(
            new Error(`${token} ${foreign} Bearer ${header} https://u:${header}@db.test/?q=${query}`),
          ),
        () => JSON.parse(body),
        () => Promise.reject({ body }),
      ];
      const respond = () => (upstream === "throws" ? faults[0]() : new Response(body, { status: upstream }));
      const secret_keys = part === "$ip" ? undefined : [part];
      const weir = new Isolate(
        {
          ...ONE,
          type: "local",
          metadata_keys: [part],
          secret_keys,
          classes: { pro: {} },
          upstream: "API",
          log: "all",
        },
        { API: service(respond), ADMIN_TOKEN_OPS: token, DATABASE_PASSWORD: foreign },
        { resolveClass: faults[fault] },
      );
      const headers = {
        authorization: `Bearer ${header}`,
        cookie: `id=${header}`,
        "x-token": header,
        "weir-request-id": header,
      };
      for (const more of ["", "", `&token=${query}`])
        await weir.status(`/${query}?token=${query}${more}`, { method: "POST", headers, body });
      if (secret_keys) await weir.post("admin/block", { key: `${part}:${header}`, duration: "1m" }, token);
      await weir.idle();
      for (const { event } of lines) events.add(event);
      expect(JSON.stringify(lines)).not.toContain("PRIVATE");
    },
  );
  await fc.assert(property, { seed: 22, numRuns: 30 });
  expect([...events].sort()).toEqual(["admin", "error", "refused", "request", "upstream_failed"]);
});

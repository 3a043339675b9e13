/** CORS, and the links that a client follows. */
import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { Isolate, service } from "../support/isolate.js";

const CORS = `
rate: 99
cors: { origins: [https://*.example.com, "http://*.localhost:3000"], expose_headers: X-Total, credentials: true }`;

test.for([
  ["https://app.example.com", true],
  ["https://a.b.example.com", true],
  ["http://app.localhost:3000", true],
  ["https://example.com", false],
  ["https://.example.com", false],
  ["https://myexample.com", false],
  ["http://app.example.com", false],
  ["https://app.example.com:8443", false],
  ["https://app.example.com.other.test", false],
  ["https://other.test/.example.com", false],
  ["https://*.example.com", false],
  ["null", false],
])("a wildcard origin, for %s", async ([origin, isAllowed]) => {
  const { headers } = await new Isolate(CORS).fetch("/", { headers: { origin } });
  expect(headers.get("access-control-allow-origin")).toBe(isAllowed ? origin : null);
  expect(/Weir-Request-Id, X-Total$/.test(headers.get("access-control-expose-headers"))).toBe(isAllowed);
  expect(headers.get("vary")).toBe("Origin");
});

test.for([
  ["cors: { origins: [https://*.com] }", "must have a whole domain"],
  ["cors: { origins: [https://app-*.example.com] }", "must be * or an origin"],
  ['cors: { origins: "*", expose_headers: "a, b" }', "must be the name of one header"],
  ["jwt: { secret: KEY, algorithms: HS256, header: $cookie.a }", "must be the name of one header"],
])("%s is refused", ([line, message]) => {
  expect(() => loadConfig(`rate: 1\n${line}`)).toThrow(message);
});

test.for([
  [
    '</posts?page=2>; rel="next", </posts?ids=1,2>; rel=last',
    '</blog/posts?page=2>; rel="next", </blog/posts?ids=1,2>; rel=last',
  ],
  ['</a>; title="see \\"</b>", </c>', '</blog/a>; title="see \\"</b>", </blog/c>'],
  ["<https://cdn.test/a.css>; rel=preload", "<https://cdn.test/a.css>; rel=preload"],
  ["<broken", "<broken"],
])("Link: %s", async ([link, expected]) => {
  const API = service(() => new Response("", { headers: { link } }));
  const weir = new Isolate("rate: 99\nupstream: API\nroutes: [{ path: /blog/*, strip_prefix: /blog }]", {
    API,
  });
  expect((await weir.fetch("/blog/posts")).headers.get("link")).toBe(expected);
});

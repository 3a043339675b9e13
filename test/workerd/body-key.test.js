import fc from "fast-check";
import { gzip } from "pako";
import { expect, test } from "vitest";
import { Isolate, inTurn, service } from "../support/isolate.js";

const FORM = { "content-type": "application/x-www-form-urlencoded" };
const MULTIPART = { "content-type": "multipart/form-data; boundary=XX" };
const GZIP = { "content-encoding": "gzip" };
const MIB = 2 ** 20;
const KIM = '{"email":"kim"}';

const bytesOf = (body) => (typeof body === "string" ? new TextEncoder().encode(body) : body);
const part = (name, value, more = "") =>
  `--XX\r\nContent-Disposition: form-data; name="${name}"${more}\r\n\r\n${value}\r\n`;
const multipart = (...parts) => `${parts.join("")}--XX--\r\n`;
const unsized = (text) => new Blob([text]).stream().pipeThrough(new TransformStream());
const padded = (length) => KIM.padEnd(length);

function gateway(config) {
  const received = [];
  const API = service(async (request) => {
    received.push(new Uint8Array(await request.arrayBuffer()));
    return Response.json({ header: request.headers.get("x-email") });
  });
  const base = { upstream: "API", metadata_keys: ["$body.email"], algorithm: "sliding_log", per: "1h" };
  const weir = new Isolate({ ...base, rate: 1, when_missing: "pass", ...config }, { API });
  const post = (body, headers, path = "/") => weir.fetch(path, { method: "POST", body, headers });
  return { weir, post, received };
}

test("every spelling of one value is charged to one key, and reaches the upstream unchanged", async () => {
  const anyCase = (text) =>
    fc
      .tuple(...[...text].map((letter) => fc.constantFrom(letter, letter.toUpperCase())))
      .map((letters) => letters.join(""));
  const blank = fc.string({ unit: fc.constantFrom(" ", "\t", "\n", "\0", "\u00a0"), maxLength: 3 });
  const escaped = (text) => text.replace(/./gs, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
  const json = (a, b, value) => JSON.stringify({ email: "x", [a]: { other: { email: "y" }, [b]: value } });
  const formats = [
    (...field) => [json(...field), { "content-type": "application/json" }],
    (...field) => [json(...field), FORM],
    (...field) => [`\uFEFF\n${json(...field)}`, { "content-type": "image/png" }],
    (a, b, value) => [`{"${escaped(a)}":{"${escaped(b)}":"${escaped(value)}"}}`, {}],
    (a, b, value) => [`${new URLSearchParams({ email: "x", [`${a}[${b}]`]: value })}`, FORM],
    (a, b, value) => [`${a}.${b}=${encodeURIComponent(value)}`, {}],
    (a, b, value) => [multipart(part("f", "x", '; filename="a"'), part(`${a}[${b}]`, value)), MULTIPART],
  ];
  const codings = [
    (bytes) => [bytes, {}],
    (bytes) => [gzip(bytes), GZIP],
    (bytes) => [Uint8Array.of(...gzip(bytes.slice(0, 9)), ...gzip(bytes.slice(9))), GZIP],
  ];
  const { weir, post, received } = gateway({ metadata_keys: ["$body.User.email"], rate: 1000 });
  const value = fc.tuple(blank, anyCase("zoë+1@example.com"), blank).map((pieces) => pieces.join(""));
  const field = fc.tuple(anyCase("user"), anyCase("email"), value);
  await fc.assert(
    fc.asyncProperty(
      field,
      fc.constantFrom(...formats),
      fc.constantFrom(...codings),
      async (given, format, code) => {
        const [text, type] = format(...given);
        const [bytes, coding] = code(bytesOf(text));
        expect((await post(bytes, { ...type, ...coding })).status).toBe(200);
        expect(received.at(-1)).toEqual(bytes);
        const remaining = await weir.remaining({
          metadata: { "$body.user.EMAIL": given[2] },
        });
        expect(remaining).toBe(1000 - received.length);
      },
    ),
    { seed: 23, numRuns: 80 },
  );
});

test.for([
  [400, "more than once", '{"email":"kim","EMAIL":"lee"}'],
  [400, "more than once", '{"email":"kim","email":null}'],
  [400, "more than once", "email=kim&%65mail=lee", FORM],
  [400, "more than once", "email=kim&a=1;email=lee", FORM],
  [400, "more than once", '{"email":"kim","a":"&email=lee&"}', FORM],
  [400, "more than once", multipart(part("email", "kim"), part("Email", "lee")), MULTIPART],
  [400, "in the query", KIM, {}, "/?email=lee"],
  [400, "single value", '{"email":["kim"]}'],
  [400, "single value", '{"email":{"$ne":""}}'],
  [400, "single value", "email[]=kim", FORM],
  [400, "single value", multipart(part("email", "kim", '; filename="a"')), MULTIPART],
  [400, "not an array", `[${KIM}]`],
  [400, "not valid JSON", `${KIM} x`],
  [400, "not valid JSON", `/**/${KIM}`],
  [400, "not valid JSON", KIM.replace(/./g, "\0$&")],
  [400, "too deeply", `{"a":${"[".repeat(20_000)}${"]".repeat(20_000)},"email":"kim"}`],
  [400, "charset", KIM, { "content-type": "application/json; charset=utf-7" }],
  [400, "valid UTF-8", "email=zo%EB", FORM],
  [
    400,
    "plain multipart",
    multipart(part("email", "=6Bim", "\r\nContent-Transfer-Encoding: quoted-printable")),
    MULTIPART,
  ],
  [400, "plain multipart", multipart(part("a", "kim", "; name*=utf-8''email")), MULTIPART],
  [400, "plain multipart", part("email", "kim"), MULTIPART],
  [413, "1 MiB", padded(MIB + 1)],
  [413, "1 MiB", () => unsized(padded(MIB + 1))],
  [413, "1 MiB", gzip(bytesOf(padded(MIB + 1))), GZIP],
  [415, "Content-Encoding", KIM, { "content-encoding": "br" }],
])("%i, %s: nothing is charged or forwarded (%#)", async ([status, cause, body, headers, path]) => {
  const { weir, post, received } = gateway({
    policies: { first: { rate: 1, per: "1h" } },
    routes: [{ policy: ["first", "default"] }],
  });
  const response = await post(typeof body === "function" ? body() : body, headers, path);
  expect([response.status, await response.text()]).toEqual([status, expect.stringContaining(cause)]);
  expect(received).toEqual([]);
  await weir.idle();
  expect((await post(KIM)).status).toBe(200);
});

test.for([
  ["a body of 1 MiB", padded(MIB), KIM, 429],
  ["a number and its text", '{"email":1.2e1}', "email=12", 429],
  ["neighbouring long ids", '{"email":9007199254740992}', '{"email":9007199254740993}', 200],
  ["null, which is absent", '{"email":null}', '{"email":null}', 200],
  ["a blank, which is absent", "email=+", "email=+", 200],
])("%s", async ([, first, second, status]) => {
  const { post } = gateway();
  expect([(await post(first)).status, (await post(second)).status]).toEqual([200, status]);
});

test("a FormData body is counted, and an override matches in any spelling", async () => {
  const { post } = gateway({ overrides: [{ matches: { "$body.Email": " KIM " }, rate: 2 }] });
  const form = new FormData();
  form.set("email", "Kim");
  expect(await inTurn(3, async () => (await post(form)).status)).toEqual([200, 200, 429]);
});

test("$body, $model, a count of bytes and an upstream header share one reading", async () => {
  const { weir, post, received } = gateway({
    metadata_keys: ["$model", "$body.email"],
    strategy: "bytes",
    rate: 100,
    upstream_headers: { "x-email": "$".concat("{body.email}") },
  });
  const body = '{"model":"m","email":"Kim"}';
  expect(await (await post(unsized(body))).json()).toEqual({ header: "Kim" });
  expect(received).toEqual([bytesOf(body)]);
  const remaining = await weir.remaining({ key: "$model:m;$body.email:kim" });
  expect(remaining).toBe(100 - body.length);
});

test("shadow mode forwards the whole of a body that is too large", async () => {
  const { post, received } = gateway({ mode: "shadow" });
  expect((await post(unsized(padded(3 * MIB)))).status).toBe(200);
  expect(received[0].length).toBe(3 * MIB);
});

test("a route without $body answers before the body has ended", async () => {
  const routes = [{ path: "/upload", policy: "uploads" }];
  const config = {
    upstream: "API",
    metadata_keys: ["$body.email"],
    rate: 1,
    policies: { uploads: { rate: 1 } },
    routes,
  };
  const weir = new Isolate(config, { API: service(() => new Response("ok")) });
  const body = new ReadableStream({ start: (stream) => stream.enqueue(bytesOf("{")) });
  expect((await weir.fetch("/upload", { method: "POST", body })).status).toBe(200);
});

test("upstream headers can read a body that no policy has read", async () => {
  const header = ["body.email", "model", "body.model"].map((name) => `\${${name}}`).join(" ");
  const { post, received } = gateway({ metadata_keys: [], upstream_headers: { "x-email": header } });
  const body = '{"model":"m","email":"Kim"}';
  expect(await (await post(unsized(body))).json()).toEqual({ header: "Kim m m" });
  expect(received).toEqual([bytesOf(body)]);
});

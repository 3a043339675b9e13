/** A client must not be able to tell Weir from a direct connection, but for the headers that docs/reference/gateway.md lists. */
import { once } from "node:events";
import { request } from "node:http";
import { buffer } from "node:stream/consumers";
import { brotliCompressSync, constants, deflateSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { read } from "../support/docs.js";
import { startOrigin, startWeir } from "../support/system.js";

const SEED = 20_260_101;
const PLENTY = { rate: 100_000 };
const SLOTS = { ...PLENTY, limits: { slots: { algorithm: "concurrency", rate: 50 } } };
const RELAY = {
  name: "api",
  script: `export default {
    async fetch(request, env) {
      const url = env.ORIGIN + request.url.replace(/^.*?\\/\\/[^/]*/, "");
      const reply = await fetch(new Request(url, request), { encodeResponseBody: "manual" });
      const { status, statusText, headers } = reply;
      return new Response(reply.body, { status, statusText, headers, encodeBody: "manual" });
    },
  };`,
};

/** The names in one row of the page's table. */
function mayDiffer(row) {
  const [, cell] = new RegExp(`^\\| ${row} \\|(.*)`, "m").exec(read("docs/reference/gateway.md"));
  return [...cell.matchAll(/`([A-Z][\w-]+)`/g)].map(([, name]) => name.toLowerCase());
}

/** Repeated lines of a list mean the same as one joined line. Cookies are not such a list. */
function headersOf({ headersDistinct }, ignored) {
  return Object.fromEntries(
    Object.entries(headersDistinct)
      .filter(([name]) => !ignored.includes(name))
      .map(([name, values]) => [name, name === "set-cookie" ? values : values.join(", ")]),
  );
}

// At a level that no runtime would choose, so that a body which was compressed again shows.
const ENCODERS = {
  identity: (bytes) => bytes,
  gzip: (bytes) => gzipSync(bytes, { level: 1, strategy: constants.Z_HUFFMAN_ONLY }),
  br: (bytes) => brotliCompressSync(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 0 } }),
  deflate: (bytes) => deflateSync(bytes),
  "gzip, br": (bytes) => ENCODERS.br(ENCODERS.gzip(bytes)),
  zstd: (bytes) => bytes,
};
const EXTRAS = [
  ["set-cookie", "a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT"],
  ["set-cookie", "b=2"],
  ["link", "</a>; rel=next"],
  ["link", "</b>; rel=last"],
  ["etag", '"v1"'],
  ["vary", "Accept-Encoding"],
  ["cache-control", "private, no-transform"],
  ["retry-after", "7"],
  ["x-empty", ""],
];
const TABLE = fc.sample(
  fc.record({
    method: fc.constantFrom("GET", "GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS"),
    upload: fc.constantFrom("none", "sized", "chunked"),
    status: fc.constantFrom(200, 200, 201, 204, 206, 206, 301, 304, 307, 404, 416, 429, 500, 503, 520),
    encoding: fc.constantFrom("gzip", ...Object.keys(ENCODERS)),
    size: fc.constantFrom(0, 1, 900, 70_000),
    hasLength: fc.boolean(),
    parts: fc.constantFrom(1, 3),
    location: fc.constantFrom("/next?a=%20", "../up", "https://other.example/x"),
    extras: fc.subarray(EXTRAS),
  }),
  { seed: SEED, numRuns: 120 },
);

function replyFor({ method, status, encoding, size, hasLength, parts, location, extras }) {
  const lines = Array.from({ length: size }, (_, at) => `{"n":${at}}\n`).join("");
  const whole = size === 0 ? Buffer.alloc(0) : ENCODERS[encoding](Buffer.from(lines.slice(0, size)));
  const from = status === 206 ? whole.length >> 1 : 0;
  const body = whole.subarray(from);
  const headers = [["content-type", "application/x-ndjson"], ...extras];
  if (encoding !== "identity") headers.push(["content-encoding", encoding]);
  if (status === 206) headers.push(["content-range", `bytes ${from}-${whole.length - 1}/${whole.length}`]);
  if (status === 301 || status === 307) headers.push(["location", location]);
  if (hasLength && status !== 204 && status !== 304) headers.push(["content-length", String(body.length)]);
  const edge = (at) => Math.ceil((body.length * at) / parts);
  const pieces = Array.from({ length: parts }, (_, at) => body.subarray(edge(at), edge(at + 1)));
  const isEmpty = method === "HEAD" || status === 204 || status === 304;
  return { headers: headers.flat(), pieces: isEmpty ? [] : pieces.filter(({ length }) => length > 0) };
}

/**
 * An origin, and a function that plays one row against it by way of `url`. The origin sends each piece only once the
 * client has the one before, so a proxy that held bytes back would never finish.
 */
async function startPlayer() {
  let serve;
  const origin = await startOrigin((sent, response) => serve(sent, response));
  const [ofRequest, ofReply] = [mayDiffer("Request"), mayDiffer("Reply")];

  const play = async (url, row) => {
    const { headers, pieces } = replyFor(row);
    const seen = { events: [] };
    let [written, received, next] = [0, 0, undefined];
    serve = async (sent, response) => {
      const upload = (await buffer(sent)).toString();
      seen.request = { method: sent.method, url: sent.url, upload, headers: headersOf(sent, ofRequest) };
      if (!upload) delete seen.request.headers["content-length"];
      response.sendDate = false;
      response.writeHead(row.status, "As Given", headers);
      next = () => {
        const piece = pieces.shift();
        if (!piece) return response.end();
        written += piece.length;
        seen.events.push(`sent ${written}`);
        response.write(piece);
      };
      next();
    };

    const upload = ["POST", "PUT"].includes(row.method) ? row.upload : "none";
    const call = request(`${url}/a//b%2Fc?d=%20&d`, {
      method: row.method,
      headers: { "accept-encoding": "gzip, br", range: "bytes=5-", cookie: "a=1; b=2", "x-list": ["1", "2"] },
      signal: AbortSignal.timeout(10_000),
    });
    if (upload === "chunked") call.write("up");
    const [reply] = await once(call.end(upload === "none" ? undefined : "load"), "response");
    const chunks = [];
    for await (const chunk of reply) {
      chunks.push(chunk);
      received += chunk.length;
      if (received !== written) continue;
      seen.events.push(`received ${received}`);
      next();
    }
    const replied = headersOf(reply, ofReply);
    // With nothing to frame, either way of saying so will do.
    if (received === 0 && !row.hasLength && replied["content-length"] === "0")
      delete replied["content-length"];
    const body = Buffer.concat(chunks).toString("base64");
    return { ...seen, status: `${reply.statusCode} ${reply.statusMessage}`, headers: replied, body };
  };
  return { origin, play };
}

describe.each([
  ["passing through", PLENTY],
  ["holding a slot", SLOTS],
  ["holding a slot, under a timeout", { ...SLOTS, upstream_timeout: "1m" }],
  ["holding a slot, before a service", { ...SLOTS, upstream: "API" }],
])("%s", (_how, config) => {
  const startBefore = (origin) =>
    startWeir(
      { upstream: origin.url, ...config },
      { weir: { serviceBindings: { API: "api" } }, others: [{ ...RELAY, bindings: { ORIGIN: origin.url } }] },
    );

  test("every reply in the table arrives as it does directly", async () => {
    const { origin, play } = await startPlayer();
    const { url, call } = await startBefore(origin);
    for (const row of TABLE) {
      const direct = await play(origin.url, row);
      expect.soft(await play(url, row).catch(String), JSON.stringify(row)).toEqual(direct);
    }
    if (config.limits)
      await expect.poll(async () => (await call("check", { cost: 0 })).limits[1].remaining).toBe(50);
  });

  test("the headers of a stream arrive before its first byte, and a body that is cut short fails", async () => {
    const served = Promise.withResolvers();
    const { url } = await startBefore(
      await startOrigin((_sent, response) => {
        response.flushHeaders();
        served.resolve(response);
      }),
    );
    const [[reply], response] = await Promise.all([once(request(url).end(), "response"), served.promise]);
    response.write("half");
    await once(reply, "readable");
    response.destroy();
    await expect(buffer(reply)).rejects.toThrow("aborted");
  });

  test("an upload that expects 100 Continue gets the final reply", async () => {
    const { url } = await startBefore(await startOrigin((sent, response) => sent.pipe(response)));
    const call = request(url, { method: "PUT", headers: { expect: "100-continue", "content-length": 4 } });
    const [reply] = await once(call.end("load"), "response");
    expect([reply.statusCode, String(await buffer(reply))]).toEqual([200, "load"]);
  });
});

import { CompactSign, exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { afterEach, expect, test, vi } from "vitest";
import { Isolate, inTurn, service } from "../support/isolate.js";

const JWT_KEY = "a-shared-key-of-at-least-32-bytes";
const CLAIMS = { sub: "alice", iss: "https://id.test", aud: "api", exp: 4_000_000_000 };
const config = (jwt) => ({
  metadata_keys: ["$jwt.sub"],
  rate: 99,
  jwt: { issuer: CLAIMS.iss, audience: "api", ...jwt },
});
const SHARED = config({ secret: "JWT_KEY", algorithms: ["HS256"] });
const sign = (claims, alg = "HS256", key = new TextEncoder().encode(JWT_KEY)) =>
  new SignJWT({ ...CLAIMS, ...claims }).setProtectedHeader({ alg }).sign(key);
const inSeconds = (seconds) => Math.floor(Date.now() / 1000) + seconds;
const keyOf = async (weir, token) =>
  (await (await weir.fetch("/", { headers: { authorization: `Bearer ${await token}` } })).json()).decision
    .key;

afterEach(() => vi.restoreAllMocks());

test.each([
  ["a valid token", () => sign(), "$jwt.sub:alice"],
  ["another key", () => sign({}, "HS256", new Uint8Array(32)), "$jwt.sub:"],
  ["another algorithm", () => sign({}, "HS384"), "$jwt.sub:"],
  ["no signature", () => new UnsecuredJWT(CLAIMS).encode(), "$jwt.sub:"],
  ["another issuer", () => sign({ iss: "https://other.test" }), "$jwt.sub:"],
  ["another audience", () => sign({ aud: "other" }), "$jwt.sub:"],
  ["an expired token", () => sign({ exp: 1 }), "$jwt.sub:"],
  ["one that never expires", () => sign({ exp: undefined }), "$jwt.sub:"],
  ["one from a clock 3 s ahead", () => sign({ nbf: inSeconds(3) }), "$jwt.sub:alice"],
  ["one that is a minute early", () => sign({ nbf: inSeconds(60) }), "$jwt.sub:"],
  ["one that expired 3 s ago", () => sign({ exp: inSeconds(-3) }), "$jwt.sub:alice"],
  ["one that expired 31 s ago", () => sign({ exp: inSeconds(-31) }), "$jwt.sub:"],
  ["nonsense", () => "a.b.c", "$jwt.sub:"],
])("with a secret, %s", async (_what, token, key) => {
  const weir = new Isolate(SHARED, { JWT_KEY });
  expect(await keyOf(weir, token())).toBe(key);
});

test.each([
  [{ org: { id: { n: 7 } } }, "7"],
  [{ org: { id: { n: 7 } }, "org.id.n": "own" }, "own"],
  [{ org: { id: { n: 7 } }, "org.id": { n: "longer" } }, "longer"],
  [{ org: "flat" }, ""],
])("$jwt.org.id.n of %j is %j", async (claims, value) => {
  const weir = new Isolate({ ...SHARED, metadata_keys: ["$jwt.org.id.n"] }, { JWT_KEY });
  expect(await keyOf(weir, sign(claims))).toBe(`$jwt.org.id.n:${value}`);
});

test("different claim values have different keys", async () => {
  const weir = new Isolate({ ...SHARED, metadata_keys: ["$jwt.org"] }, { JWT_KEY });
  const values = String.raw`null true false 0 9007199254740992 9007199254740993 {"id":1} {"id":2} [{"id":1},2]
    [{"id":3},2] ["a","b"] "a,b" [["a"],"b"] "\ud800" "\ud801"`.split(/\s+/);
  const encode = (text) => new TextEncoder().encode(text);
  const keys = await inTurn(values.length, (at) => {
    const payload = JSON.stringify(CLAIMS).replace("{", `{"org":${values[at]},`);
    return keyOf(
      weir,
      new CompactSign(encode(payload)).setProtectedHeader({ alg: "HS256" }).sign(encode(JWT_KEY)),
    );
  });
  expect(new Set(keys).size).toBe(values.length);
});

test("a claim reaches the upstream only from a verified token", async () => {
  const API = service(({ headers }) => Response.json(headers.get("x-user")));
  const upstream_headers = { "x-user": `\${jwt.sub}` };
  const weir = new Isolate(
    { ...SHARED, metadata_keys: [], upstream: "API", upstream_headers },
    { JWT_KEY, API },
  );
  const userOf = async (token) =>
    (await weir.fetch("/", { headers: { authorization: `Bearer ${await token}` } })).json();
  expect([await userOf(sign()), await userOf(sign({}, "HS256", new Uint8Array(32)))]).toEqual([
    "alice",
    null,
  ]);
});

test("a JWKS with no end is read to 1 MiB and is an outage, which shadow lets by", async () => {
  let sentBytes = 0;
  const pull = (controller) => {
    sentBytes += 65_536;
    controller.enqueue(new Uint8Array(65_536).fill(0x20));
  };
  const fetched = vi
    .spyOn(globalThis, "fetch")
    .mockImplementation(async () => new Response(new ReadableStream({ pull })));
  const settings = config({ jwks_url: "https://id.test/jwks", algorithms: ["ES256"] });
  const token = await sign({}, "ES256", (await generateKeyPair("ES256")).privateKey);
  const init = { headers: { authorization: `Bearer ${token}` } };
  expect([await new Isolate(settings).status("/", init), fetched.mock.calls[0][1].cache]).toEqual([
    503,
    "no-store",
  ]);
  expect(sentBytes).toBeLessThan(1.25 * 2 ** 20);
  expect(await new Isolate({ ...settings, mode: "shadow" }).status("/", init)).toBe(200);
});

test("a JWKS is fetched once", async () => {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const keys = [await exportJWK(publicKey)];
  const fetched = vi.spyOn(globalThis, "fetch").mockImplementation(async () => Response.json({ keys }));
  const weir = new Isolate(config({ jwks_url: "https://id.test/jwks", algorithms: ["ES256"] }));
  expect(await inTurn(3, () => keyOf(weir, sign({}, "ES256", privateKey)))).toEqual(
    Array(3).fill("$jwt.sub:alice"),
  );
  expect(await keyOf(weir, sign())).toBe("$jwt.sub:");
  expect(fetched).toHaveBeenCalledOnce();
});

test("a JWKS outage is a 503 and never a shared bucket, unless the policy fails open or the keys are known", async () => {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const token = await sign({}, "ES256", privateKey);
  const fetched = vi
    .spyOn(globalThis, "fetch")
    .mockResolvedValue(Response.json({ keys: [await exportJWK(publicKey)] }));
  const settings = config({ jwks_url: "https://id.test/jwks", algorithms: ["ES256"] });
  const warm = new Isolate(settings);
  await keyOf(warm, token);

  fetched.mockImplementation(async () => new Response("", { status: 500 }));
  vi.spyOn(Date, "now").mockReturnValue(Date.now() + 3_600_000);
  expect(await inTurn(3, () => keyOf(warm, token))).toEqual(Array(3).fill("$jwt.sub:alice"));
  expect(fetched).toHaveBeenCalledTimes(2);
  expect(await new Isolate(settings).status("/", { headers: { authorization: `Bearer ${token}` } })).toBe(
    503,
  );
  expect(await keyOf(new Isolate({ ...settings, fail_open: true }), token)).toBe("$jwt.sub:");
});

const REJECTING = `
metadata_keys: [$jwt.sub]
when_missing: reject
rate: 99
jwt:
  secret: JWT_KEY
  algorithms: HS256`;

test.for([
  ["no token", undefined, 401, "unauthorized", 'Bearer realm="api"'],
  ["an expired token", { exp: 1 }, 401, "unauthorized", 'Bearer realm="api", error="invalid_token"'],
  ["a valid token without the claim", { sub: undefined }, 400, "missing_key", null],
])("when_missing: reject answers %s", async ([, claims, ...expected]) => {
  const headers = claims ? { authorization: `Bearer ${await sign(claims)}` } : {};
  const response = await new Isolate(REJECTING, { JWT_KEY }).fetch("/", { headers });
  const { error } = await response.json();
  expect([response.status, error.code, response.headers.get("www-authenticate")]).toEqual(expected);
  expect((await new Isolate(`${REJECTING}\nmode: shadow`, { JWT_KEY }).fetch("/", { headers })).status).toBe(
    200,
  );
});

test("jwt.header names the only header that is read", async () => {
  const weir = new Isolate(`${REJECTING}\n  header: Cf-Access-Jwt-Assertion`, { JWT_KEY });
  const token = await sign();
  const statusWith = async (name, value) => (await weir.fetch("/", { headers: { [name]: value } })).status;
  expect(await statusWith("cf-access-jwt-assertion", token)).toBe(200);
  expect(await statusWith("cf-access-jwt-assertion", `Bearer ${token}`)).toBe(200);
  expect(await statusWith("authorization", `Bearer ${token}`)).toBe(401);
});

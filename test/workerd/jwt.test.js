import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { afterEach, expect, test, vi } from "vitest";
import { Isolate, inTurn } from "../support/isolate.js";

const JWT_KEY = "a-shared-key-of-at-least-32-bytes";
const CLAIMS = { sub: "alice", iss: "https://id.test", aud: "api", exp: 4_000_000_000 };
const config = (jwt) => ({
  metadata_keys: ["$jwt.sub"],
  rate: 99,
  jwt: { issuer: CLAIMS.iss, audience: "api", ...jwt },
});
const sign = (claims, alg = "HS256", key = new TextEncoder().encode(JWT_KEY)) =>
  new SignJWT({ ...CLAIMS, ...claims }).setProtectedHeader({ alg }).sign(key);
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
  ["nonsense", () => "a.b.c", "$jwt.sub:"],
])("with a secret, %s", async (_what, token, key) => {
  const weir = new Isolate(config({ secret: "JWT_KEY", algorithms: ["HS256"] }), { JWT_KEY });
  expect(await keyOf(weir, token())).toBe(key);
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

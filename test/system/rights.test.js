/** Rights by plan in the gateway, the admin API and the offline commands. */
import { SignJWT } from "jose";
import { expect, test } from "vitest";
import { file, weir, weirJson } from "../support/cli.js";
import { startWeir, statusOf } from "../support/system.js";

const PLANS = `
metadata_keys: [$ip]
rate: 10
classes: { free: { models: small-* }, pro: {} }
default_class: free
policies:
  per_path: { metadata_keys: [$ip, $path], class_from: default, rate: 1, per: 1h, classes: { pro: { rate: 50 } } }
routes:
  - { path: /reports/*, policy: per_path, classes: [pro] }
`;

test("a class from a claim opens a route, and inspect shows it", async () => {
  const secret = "s".repeat(40);
  const weir = await startWeir(
    `{ metadata_keys: $jwt.sub, class_from: $jwt.plan, jwt: { secret: SIGNING, algorithms: HS256 }, rate: 5, per: 1h,
      classes: { free: {}, pro: { rate: 50 } }, default_class: free, routes: [{ path: /reports, classes: pro }] }`,
    { weir: { bindings: { SIGNING: secret } } },
  );
  const statusFor = async (plan) => {
    const token = new SignJWT({ sub: "kim", plan })
      .setProtectedHeader({ alg: "HS256" })
      .setExpirationTime("1h");
    const authorization = `Bearer ${await token.sign(Buffer.from(secret))}`;
    return statusOf(`${weir.url}/reports`, { headers: { authorization } });
  };
  expect([await statusFor("free"), await statusFor("pro")]).toEqual([403, 200]);
  const inspected = await weir.call("admin/inspect", { metadata: { "$jwt.sub": "kim" } });
  expect(inspected).toMatchObject({ class: "pro", remaining: 49, why: expect.stringContaining("was last") });
});

test("a model is found in the body or the query, and an unreadable body does not pass", async () => {
  const { url } = await startWeir(PLANS);
  const post = (target, body) => statusOf(url + target, { method: "POST", body });
  expect(await post("/chat", '{"model":"small-1"}')).toBe(200);
  expect(await post("/chat", '{"model":"large"}')).toBe(403);
  expect(await post("/chat?model=large", '{"model":"small-1"}')).toBe(403);
  expect(await post("/chat", '{"model":"large"} and more')).toBe(400);
  expect(await statusOf(`${url}/chat`)).toBe(200);
});

test("explain says whether overlap applies to a request", async () => {
  const config = file("rate: 5\nupstream: https://api.test\nroutes: [{ path: /*, overlap: true }]\n");
  const explained = async (method) => (await weir(["explain", "/", "-X", method, "--config", config])).out;
  expect(await explained("GET")).toMatch(/Overlap +the upstream is called while/);
  expect(await explained("POST")).toMatch(/Overlap +does not apply/);
});

test("explain and replay apply a route's classes", async () => {
  const config = ["--config", file(PLANS)];
  const met = async (...flags) => (await weirJson(["explain", ...flags, ...config])).policies[0];
  expect((await met("/reports/1")).notInPlan).toEqual({ classes: ["pro"] });
  expect(await met("/reports/1", "--class", "pro")).not.toHaveProperty("notInPlan");
  expect((await met("/chat", "--model", "large")).notInPlan).toEqual({ model: "large", classes: ["pro"] });

  const line = (ip) => `${ip} - - [10/Oct/2025:13:55:36 +0000] "GET /reports/1 HTTP/1.1" 200 1\n`;
  const log = file(["192.0.2.1", "192.0.2.1", "192.0.2.2"].map(line).join(""));
  const report = await weirJson([
    "replay",
    log,
    ...config,
    "--classes",
    file("key,class\n$ip:192.0.2.1,pro\n"),
  ]);
  expect(report).toMatchObject({ allowed: 2, refused: 1 });
});

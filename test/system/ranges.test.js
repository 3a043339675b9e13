import { expect, test } from "vitest";
import { file, weirJson } from "../support/cli.js";
import { combined } from "../support/logs.js";
import { startWeir, statusOf } from "../support/system.js";

const CONFIG = `
metadata_keys: [$ip]
ip_header: x-real-ip
rate: 9
overrides: [{ matches: { $ip: [192.0.2.0/24, "2001:db8::/32"] }, mode: block }]
`;

test("a range applies in the gateway, the check API, explain and replay", async () => {
  const addresses = ["192.0.2.9", "2001:db8:7::1", "192.0.3.9"];
  const inRange = [true, true, false];
  const { url, call } = await startWeir(CONFIG);
  const config = file(CONFIG);
  for (const [at, ip] of addresses.entries()) {
    expect(await statusOf(url, { headers: { "x-real-ip": ip } })).toBe(inRange[at] ? 403 : 200);
    expect((await call("check", { metadata: { $ip: ip } })).allowed).toBe(!inRange[at]);
  }
  const explained = await weirJson(["explain", "/", "--config", config, "--ip", addresses[1]]);
  expect(explained.policies[0].why).toBe("overrides[0] is the first to match this key.");
  const log = file(addresses.map((ip) => combined(0, { ip })).join("\n"));
  expect(await weirJson(["replay", log, "--config", config])).toMatchObject({ allowed: 1, refused: 2 });
});

test("explain says that a request without a token gets 401", async () => {
  const config = file(
    "metadata_keys: [$jwt.sub]\nwhen_missing: reject\nrate: 1\njwt: { secret: K, algorithms: HS256 }",
  );
  expect((await weirJson(["explain", "/", "--config", config])).policies[0].status).toBe(401);
});

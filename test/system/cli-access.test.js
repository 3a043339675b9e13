import { expect, onTestFinished, test, vi } from "vitest";
import { connect } from "../../src/cli/remote.ts";
import { startOrigin } from "../support/system.js";

const ID = "CLOUDFLARE_ACCESS_CLIENT_ID";
const SECRET = "CLOUDFLARE_ACCESS_CLIENT_SECRET";

/** The client that every remote command uses, as it is made under these variables. */
function clientFor(url, id, secret) {
  vi.stubEnv(ID, id).stubEnv(SECRET, secret);
  onTestFinished(() => vi.unstubAllEnvs());
  return connect({ url, token: "admin-token" });
}

const answering = (status, headers) =>
  startOrigin((_request, response) => response.writeHead(status, headers).end());

test("the service token goes with the admin token, and only when it is set", async () => {
  const { url } = await startOrigin((request, response) => response.end(JSON.stringify(request.headers)));
  expect(await clientFor(url, "id.access", "secret\n").config()).toMatchObject({
    authorization: "Bearer admin-token",
    "cf-access-client-id": "id.access",
    "cf-access-client-secret": "secret",
  });
  expect(await clientFor(url, "", undefined).config()).not.toHaveProperty("cf-access-client-id");
});

test("a redirect is not followed", async () => {
  const handle = vi.fn((_request, response) => response.end("{}"));
  const { url } = await answering(307, { location: (await startOrigin(handle)).url });
  await expect(clientFor(url, "id", "secret").config()).rejects.toThrow("307");
  expect(handle).not.toHaveBeenCalled();
});

test.for([
  [302, { location: "/cdn-cgi/access/login/weir.example.com" }],
  [403, { "cf-access-domain": "weir.example.com" }],
])("Access's own %i says what to do", async ([status, headers]) => {
  const { url } = await answering(status, headers);
  await expect(clientFor(url).config()).rejects.toThrow(`Set ${ID} and ${SECRET}`);
  await expect(clientFor(url, "id", "secret").config()).rejects.toThrow("refused the service token");
});

test("half a service token, or one that no header can carry, is refused without being quoted", () => {
  const url = "http://127.0.0.1";
  expect(() => clientFor(url, "id", "")).toThrow(`${ID} is set, but ${SECRET} is not`);
  expect(() => clientFor(url, undefined, "secret")).toThrow(`${SECRET} is set, but ${ID} is not`);
  expect(() => clientFor(url, "id", "two\nlines")).toThrow(
    new RegExp(`^${SECRET} must be one line of plain text.$`),
  );
});

/** The recipe "A browser app", with its config and its script as printed. */
import { SignJWT } from "jose";
import { expect, onTestFinished, test } from "vitest";
import { launchChromium } from "../support/browser.js";
import { deploy, weirWorker } from "../support/deployment.js";
import { samplesIn } from "../support/docs.js";
import { startOrigin } from "../support/system.js";

const JWT_SECRET = "a-shared-key-of-at-least-32-bytes";
/** Stands in for DNS: api.example.com is Weir, and every other host serves an empty page. */
const FRONT = `export default {
  fetch: (request, env) => new URL(request.url).hostname === "api.example.com"
    ? env.WEIR.fetch(request)
    : new Response("<!doctype html>", { headers: { "content-type": "text/html" } }),
};`;

const printed = (language, marker) =>
  samplesIn(language).find(({ page, code }) => page === "docs/guides/recipes.md" && code.includes(marker))
    .code;
const sign = (sub, exp) =>
  new SignJWT({ sub, exp }).setProtectedHeader({ alg: "HS256" }).sign(new TextEncoder().encode(JWT_SECRET));

test("a page refreshes its token, follows a link and waits out a refusal, and another site is kept out", async () => {
  const seen = [];
  const origin = await startOrigin((request, response) => {
    seen.push(`${request.method} ${request.url}`);
    response.writeHead(200, { link: `<${origin.url}/posts?page=2>; rel="next"`, "x-private": "1" }).end();
  });
  const config = printed("yaml", "expose_headers").replace("https://backend.example.com", origin.url);
  const { miniflare } = await deploy(
    [
      { name: "front", script: FRONT, serviceBindings: { WEIR: "weir" } },
      weirWorker(config, { bindings: { JWT_SECRET } }),
    ],
    { https: true, host: "127.0.0.1" },
  );
  onTestFinished(() => miniflare.dispose());
  const { port } = await miniflare.ready;
  const browser = await launchChromium([
    `--host-resolver-rules=MAP * 127.0.0.1:${port}`,
    "--no-proxy-server",
  ]);
  onTestFinished(() => browser.close());
  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  const statuses = [];
  page.on("response", (response) => response.url().includes("/posts") && statuses.push(response.status()));
  const open = async (url) => {
    await page.goto(url);
    await page.addScriptTag({ content: printed("js", "callApi") });
  };
  const [expired, fresh] = [await sign("kim", 1), await sign("kim", 4_000_000_000)];
  const call = (path, token) =>
    page.evaluate(
      async ([path, token, fresh]) => {
        const { status, headers } = await window.callApi(path, ({ refresh }) => (refresh ? fresh : token));
        return { status, ...Object.fromEntries(headers) };
      },
      [path, token, fresh],
    );

  await open("https://app.example.com/");
  const first = await call("/posts", expired);
  expect(first).toMatchObject({
    status: 200,
    link: '<https://api.example.com/posts?page=2>; rel="next"',
    "x-ratelimit-remaining": "19",
  });
  expect(first).not.toHaveProperty("x-private");
  await call(/<(.*)>/.exec(first.link)[1], fresh);
  expect(seen).toEqual(["GET /posts", "GET /posts?page=2"]);
  expect(statuses).toEqual([401, 200, 200]);

  for (let sent = 0; sent < 100 && !statuses.includes(429); sent += 1)
    expect((await call("/posts", fresh)).status).toBe(200);
  expect(statuses).toContain(429);

  const forwarded = seen.length;
  await open("https://app.example.org/");
  await expect(call("/posts", fresh)).rejects.toThrow("Failed to fetch");
  expect(seen).toHaveLength(forwarded);
});

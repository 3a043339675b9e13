/** The samples of docs/operations/deploying.md, run by the real Wrangler against a stand-in for Cloudflare's API. */
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { experimental_patchConfig } from "wrangler";
import { serveDeployed, startCloudflareApi } from "../support/cloudflare-api.js";
import { ROOT } from "../support/deployment.js";
import { read, SAMPLES } from "../support/docs.js";
import { inTurn, scratchDirectory, startOrigin, statusOf } from "../support/system.js";

const PAGE = SAMPLES.filter(({ page }) => page === "docs/operations/deploying.md");
const sample = (language, part) =>
  PAGE.find((one) => one.language === language && one.code.includes(part)).code;
const linesOf = (code) => code.trim().split("\n");
const rewrite = (path, change) => writeFileSync(path, change(readFileSync(path, "utf8")));

/** A copy of the checkout, so that nothing can rewrite the real wrangler.toml. */
function checkout() {
  const directory = scratchDirectory();
  for (const name of ["src", "scripts", "package.json", "tsconfig.json", "wrangler.toml"])
    cpSync(join(ROOT, name), join(directory, name), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(directory, "node_modules"));
  const file = join(directory, "wrangler.toml");
  return {
    directory,
    language: "toml",
    addRoutes: (code) => rewrite(file, (toml) => toml.replace(/^\[/m, `${code}[`)),
    addNamespace: (code) => rewrite(file, (toml) => toml.replace(/^\[\[kv_namespaces]]\n.*\n/m, code)),
  };
}

/** A project from `weir init`. Links stand in for `npm install`, which has tests of its own. */
async function project() {
  const directory = join(scratchDirectory(), "gateway");
  const main = join(ROOT, "dist/cli/main.js");
  const init = spawn(process.execPath, [main, "init", directory, "--from", `file:${ROOT}`]);
  expect(await once(init, "close")).toEqual([0, null]);
  mkdirSync(join(directory, "node_modules/.bin"), { recursive: true });
  symlinkSync(ROOT, join(directory, "node_modules/weir-limiter"));
  symlinkSync(join(ROOT, "node_modules/.bin/wrangler"), join(directory, "node_modules/.bin/wrangler"));
  writeFileSync(join(directory, "node_modules/.bin/weir"), `#!/bin/sh\nexec node "${main}" "$@"\n`, {
    mode: 0o755,
  });
  const add = (code) => experimental_patchConfig(join(directory, "wrangler.jsonc"), JSON.parse(code), false);
  return { directory, language: "jsonc", addRoutes: add, addNamespace: add };
}

/** The environment of a user who is signed in to the stand-in, and has nothing of this machine's. */
function environmentFor(api) {
  const home = scratchDirectory();
  const strays = join(home, "stray-connections");
  writeFileSync(strays, "");
  onTestFinished(() => expect([...api.account.unknownCalls, readFileSync(strays, "utf8")]).toEqual([""]));
  return {
    PATH: process.env.PATH,
    HOME: home,
    NODE_OPTIONS: `--import ${pathToFileURL(join(ROOT, "test/support/loopback-only.js"))}`,
    STRAY_CONNECTIONS: strays,
    CLOUDFLARE_API_BASE_URL: api.url,
    CLOUDFLARE_API_TOKEN: "not-a-token",
    CLOUDFLARE_ACCOUNT_ID: "0".repeat(32),
    CLOUDFLARE_CF_FETCH_ENABLED: "false",
    WRANGLER_CACHE_DIR: join(home, "cache"),
    // Wrangler looks for an update when it prints its banner.
    WRANGLER_HIDE_BANNER: "true",
    WRANGLER_NO_SKILLS_UPDATE_PROMPTS: "true",
    WRANGLER_SEND_ERROR_REPORTS: "false",
    WRANGLER_SEND_METRICS: "false",
    npm_config_offline: "true",
    npm_config_update_notifier: "false",
  };
}

/** A new account, and a terminal in `directory`. The config is the page's, which names a secret. */
async function newUser({ directory }) {
  const api = await startCloudflareApi();
  const { account } = api;
  const origin = await startOrigin(({ headers }, response) =>
    response.writeHead(headers["x-gateway-secret"] === account.secrets.ORIGIN_SECRET ? 200 : 403).end(),
  );
  const config = sample("yaml", "ORIGIN_SECRET").replace("https://origin.example.com", origin.url);
  writeFileSync(join(directory, "limits.yaml"), config);
  const env = environmentFor(api);

  /** Resolves to what the commands printed, or rejects with it. A prompt is answered with a random secret. */
  async function run(commands, moreEnv) {
    const child = spawn("bash", ["-ec", `exec 2>&1\n${commands}`], {
      cwd: directory,
      env: { ...env, ...moreEnv },
    });
    child.stdin.on("error", () => {}).end(randomBytes(32).toString("hex"));
    const [printed, [status]] = await Promise.all([text(child.stdout), once(child, "close")]);
    if (status !== 0) throw new Error(printed);
    return printed;
  }
  return { account, origin, run };
}

test.for([
  { name: "the checkout", create: checkout, jurisdiction: "eu", address: "zone_name" },
  { name: "the checkout", create: checkout, jurisdiction: undefined, address: "custom_domain" },
  { name: "a project", create: project, jurisdiction: undefined, address: "zone_name" },
  { name: "a project", create: project, jurisdiction: "eu", address: "custom_domain" },
])("in $name, the steps work the first time with $address", async ({ create, jurisdiction, address }) => {
  const place = await create();
  const { account, origin, run } = await newUser(place);
  const steps = /^## The first deploy$(.*?)^## /ms.exec(read("docs/operations/deploying.md"))[1];
  let printed;

  // The samples run in the page's order. Where the page offers a choice, the other sample is skipped.
  for (const [, heading, language, code] of steps.matchAll(/^### (.*?)$|^```(\w+)\n(.*?)^```$/gms)) {
    if (heading?.includes("Enable Analytics Engine")) account.hasAnalyticsEngine = true;
    if (language === place.language && code.includes(address)) place.addRoutes(code);
    // Wrangler writes the namespace's id into a JSON file by itself.
    if (language === "toml" && place.language === "toml" && code.includes("<the id>"))
      place.addNamespace(code.replace("<the id>", /id = "(\w+)"/.exec(printed)[1]));
    if (language !== "sh" || code.includes("wrangler login")) continue;
    if (code.includes("namespace create") && code.includes("--jurisdiction") !== Boolean(jurisdiction))
      continue;
    if (!code.includes("doctor")) {
      for (const line of linesOf(code)) printed = await run(line);
      continue;
    }
    const url = await serveDeployed(account);
    const doctor = code
      .replace("https://api.example.com", url)
      .replace("your admin token", account.secrets.ADMIN_TOKEN);
    // The doctor calls only the Worker and its upstream, which are both on loopback.
    printed = await run(doctor, { NODE_OPTIONS: "" });
    expect(await inTurn(11, () => statusOf(url))).toEqual([...Array(10).fill(200), 429]);
  }

  expect(printed).toContain(origin.url);
  expect(account.namespaces.map((namespace) => namespace.jurisdiction)).toEqual([jurisdiction]);
  expect(account).toMatchObject({
    routes: address === "zone_name" ? ["api.example.com/*"] : [],
    domains: address === "custom_domain" ? ["api.example.com"] : [],
    subdomain: { enabled: false, previews_enabled: false },
    observability: { logs: { enabled: true, invocation_logs: false } },
  });
  expect(account.upload.metadata.bindings).toContainEqual(
    expect.objectContaining({ name: "METRICS", type: "analytics_engine" }),
  );
});

test.for([
  { name: "the checkout", create: checkout },
  { name: "a project", create: project },
])("in $name, a user who skipped the steps recovers from each error", async ({ create }) => {
  const place = await create();
  const { account, run } = await newUser(place);
  const deploy = () => run(sample("sh", "npm run deploy"));

  await expect(deploy()).rejects.toThrow("10089");
  account.hasAnalyticsEngine = true;

  await expect(deploy()).rejects.toThrow(/The KV Namespace "[\w-]+-classes" already exists/);
  const [{ id }] = JSON.parse(await run(sample("sh", "namespace list")));
  place.addNamespace(sample(place.language, "<the id>").replace("<the id>", id));

  await expect(deploy()).rejects.toThrow(/needs a secret named ORIGIN_SECRET.*10021/s);
  await run(sample("sh", "secret put ORIGIN_SECRET"));

  await deploy();
  expect(account.namespaces).toHaveLength(1);
  expect(await statusOf(await serveDeployed(account))).toBe(200);
});

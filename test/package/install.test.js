/** The package as a user gets it, outside the checkout: as a library, and through the projects of `weir init`. */
import { spawnSync } from "node:child_process";
import { globSync, mkdtempSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startDevServer } from "../support/dev-server.js";
import { brokenLinksIn, PAGES, samplesIn } from "../support/docs.js";
import { countOf, scratchDirectory, startOrigin, statusOf, times } from "../support/system.js";
import { packedTarball, repositoryUrl, run, shell, USER_ENV } from "./user.js";

const INSTALL_TIMEOUT_MS = 600_000;
const SOURCES = { "npm pack": packedTarball, "a git URL": repositoryUrl };
const USED_BY_SAMPLES = ["@cloudflare/workers-types@5", "openai@7", "standardwebhooks@1"];
const TEN_THEN_REFUSED = /^(200 ){10}.*429/;
/** The other samples need files that their guide saves, and test/docs compiles them with those. */
const STANDALONE_SAMPLES = samplesIn("ts").filter(
  ({ title, code }) => !title?.endsWith(".d.ts") && !code.includes('from ".'),
);

const sample = (language, text) => samplesIn(language).find(({ code }) => code.includes(text)).code;
const newFolder = () => mkdtempSync(join(everything, "folder-"));

/** The folder that holds all that the tests share. */
let everything;
/** For each source, a project that has installed the package from it. */
const installed = {};

beforeAll(async () => {
  everything = mkdtempSync(join(tmpdir(), "weir-"));
  const installs = Object.entries(SOURCES).map(async ([source, makeSpec]) => {
    installed[source] = newFolder();
    writeFileSync(join(installed[source], "package.json"), '{ "type": "module" }');
    await run(installed[source], "npm", "install", await makeSpec(newFolder()), ...USED_BY_SAMPLES);
  });
  await Promise.all(installs);
}, INSTALL_TIMEOUT_MS);
afterAll(() => rmSync(everything, { recursive: true, force: true }));

async function init(source, project, template) {
  await run(installed[source], "node_modules/.bin/weir", "init", project, "--template", template);
  return project;
}

function editConfig(project, pattern, replacement) {
  const path = join(project, "limits.yaml");
  writeFileSync(path, readFileSync(path, "utf8").replace(pattern, replacement));
}

/** Type-checks and starts a project, and runs the commands that its README gives for another terminal. */
async function followReadme(project) {
  const readme = join(project, "README.md");
  expect(brokenLinksIn(readme)).toEqual([]);
  const [, schema] = /\$schema=(.*)/.exec(readFileSync(join(project, "limits.yaml"), "utf8"));
  expect(JSON.parse(readFileSync(join(project, schema), "utf8"))).toHaveProperty("properties.rate");
  await shell(project, "npm run typecheck");

  const { url } = await startDevServer("npm start --", project, USER_ENV);
  const inProject = (script) => shell(project, `export WEIR_URL=${url}\n${script}`);
  const [, commands] = /another terminal.*?```sh\n(.*?)```/s.exec(readFileSync(readme, "utf8"));
  return { inProject, printed: await inProject(commands.replaceAll("localhost:8787", url)) };
}

describe.for(Object.keys(SOURCES))("installed from %s", (source) => {
  test("the samples in the manual type-check and limit", async () => {
    const project = installed[source];
    const node = (...args) => run(project, process.execPath, ...args);
    const compilerOptions = {
      strict: true,
      noEmit: true,
      module: "nodenext",
      lib: ["es2024"],
      types: ["@cloudflare/workers-types"],
    };
    const settings = ["[exports.Bucket]", "WEIR_CONFIG"].map((text) => sample("toml", text));
    const files = {
      "tsconfig.json": JSON.stringify({ compilerOptions }),
      "wrangler.toml": `name = "mine"\nmain = "index.ts"\ncompatibility_date = "2026-12-01"\n${settings.join("\n")}`,
      "index.ts": sample("ts", "Bucket, default"),
      "limits.yaml": "rate: 1",
      ...Object.fromEntries(STANDALONE_SAMPLES.map(({ code }, at) => [`sample-${at}.ts`, code])),
      "memory.ts": sample("ts", "createMemoryClient"),
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(project, name), text);

    expect(spawnSync("tsc", { cwd: project, encoding: "utf8" })).toMatchObject({ stdout: "", status: 0 });
    expect(await node("memory.ts")).toBe("true\nfalse\ntrue\n");
    const logging = `
    import { limitedFetch } from "weir-limiter";
    import { logEvents } from "weir-limiter/log";
    import { createMemoryClient } from "weir-limiter/testing";
    const options = { onEvent: logEvents(), fetch: async () => new Response() };
    await limitedFetch(createMemoryClient({ config: { rate: 1 } }), options)("https://partner.test/?token=hush");`;
    expect(await node("--input-type=module", "--eval", logging)).toContain("?token=[REDACTED]");
    expect(await run(project, "node_modules/.bin/weir", "validate", "limits.yaml")).toContain("is valid");
    const { url } = await startDevServer("wrangler dev --var CHECK_TOKEN:token", project);
    expect(countOf(429, await times(30, () => statusOf(url)))).toBeGreaterThanOrEqual(19);
    const overHttp = `
    import { createClient } from "weir-limiter";
    const weir = createClient({ url: "${url}", token: "token" });
    const decisions = await Promise.all(Array.from({ length: 100 }, () => weir.check({ limit: { rate: 40, per: "day" } })));
    console.log(String(decisions.filter(({ allowed }) => allowed).length));`;
    expect(await node("--input-type=module", "--eval", overHttp)).toBe("40\n");
    expect(await (await fetch(`${url}/_weir/app.js`)).text()).toContain("Admin token");
  });

  test("it holds the manual, and every link leads somewhere", () => {
    const root = join(installed[source], "node_modules/weir-limiter");
    const pages = globSync(["README.md", "{docs,examples}/**/*.md"], { cwd: root });
    expect(pages).toEqual(expect.arrayContaining(PAGES));
    expect(pages.flatMap((page) => brokenLinksIn(join(root, page)))).toEqual([]);
  });

  test("init gives a gateway that limits traffic to an origin, passes doctor and builds for a deploy", async () => {
    const changeTimes = () =>
      globSync(join(installed[source], "node_modules/weir-limiter/**")).map((path) => statSync(path).mtimeMs);
    const before = changeTimes();
    const project = await init(source, scratchDirectory(), "gateway");
    expect(changeTimes()).toEqual(before);
    await shell(project, "npm install");

    let arrived = 0;
    const origin = await startOrigin((_request, response) => response.end(String(++arrived)));
    editConfig(project, "upstream: echo", `upstream: ${origin.url}`);
    const { printed, inProject } = await followReadme(project);
    expect(printed).toMatch(TEN_THEN_REFUSED);
    expect(arrived).toBe(printed.match(/200/g).length);
    expect(JSON.parse(await inProject("npm run -s weir -- doctor --json"))).toMatchObject({ ok: true });

    const dryRun = () => shell(project, "npm run deploy -- --dry-run");
    expect(await dryRun()).toContain("env.BUCKETS");
    editConfig(project, origin.url, "UNBOUND_SERVICE");
    await expect(dryRun()).rejects.toThrow("UNBOUND_SERVICE");
  });
});

describe("the template", () => {
  /** The hono project needs the most packages, so the others borrow its install. */
  let hono;
  beforeAll(async () => {
    hono = await init("npm pack", newFolder(), "hono");
    await shell(hono, "npm install");
  }, INSTALL_TIMEOUT_MS);

  /** Written by the hono project's own copy of Weir, which init packed. */
  async function projectFrom(template) {
    const project = scratchDirectory();
    await shell(hono, `npm run weir -- init "${project}" --template ${template}`);
    symlinkSync(join(hono, "node_modules"), join(project, "node_modules"));
    return project;
  }

  test("hono limits its route, and passes doctor", async () => {
    const { printed, inProject } = await followReadme(hono);
    expect(printed).toMatch(TEN_THEN_REFUSED);
    expect(JSON.parse(await inProject("npm run -s weir -- doctor --json"))).toMatchObject({ ok: true });
  });

  test("api issues an API key, and holds it to its quota", async () => {
    expect((await followReadme(await projectFrom("api"))).printed).toBe("200 200 200 200 200 429 ");
  });

  test("llm starts on placeholder secrets, and charges a call to the customer's budget", async () => {
    const sent = [];
    const provider = await startOrigin((request, response) => {
      sent.push([request.url, request.headers.authorization]);
      response.writeHead(200, { "content-type": "application/json" });
      response.end(JSON.stringify({ usage: { prompt_tokens: 0, completion_tokens: 25_000 } }));
    });
    const project = await projectFrom("llm");
    editConfig(project, /https:\S+/g, provider.url);
    // At $10 for a million tokens of output.
    expect((await followReadme(project)).printed).toContain("$0.25");
    expect(sent).toEqual([["/v1/chat/completions", "Bearer replace-with-your-own"]]);
  });
});

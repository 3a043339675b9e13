/** Runs the manual's shell samples in the checkout, and compares what they print with the output that is shown. */
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { ROOT } from "../support/deployment.js";
import { startDevServer } from "../support/dev-server.js";
import { PAGES, read, SAMPLES } from "../support/docs.js";
import { expectOutput } from "../support/guide.js";
import { inTurn, statusOf } from "../support/system.js";

const { scripts } = JSON.parse(read("package.json"));
const samplesOf = (page) => SAMPLES.filter((sample) => sample.page === page);
/** Such a page has a test of its own, which follows it from an empty folder. */
const isFollowed = (page) =>
  page === "docs/reference/command.md" ||
  (page.startsWith("docs/guides/") && samplesOf(page).some(({ title }) => title));
/** These pages need API keys and a quota, so they run against the config of examples/sell-an-api. */
const SELLING_PAGES = [
  "docs/reference/api-keys.md",
  "docs/reference/billing.md",
  "docs/reference/webhooks.md",
];
const EXAMPLE = /^npm run example .*/m;
const END_OF_SAMPLE = "--- end of sample ---";

/**
 * A sample as it can run here: against this server, with no account, and without starting the tests again.
 * The commands that need an account are run by test/package/first-deploy.test.js.
 */
function runnable(code, { url, state }) {
  return code
    .replace(
      /^npm (?:ci|(start|test)|run (test:\w+|bench\S*|example|deploy))(?: .*)?$/gm,
      (line, ...names) => {
        const script = names[0] ?? names[1];
        return !script || script in scripts ? ":" : line;
      },
    )
    .replace(/^npx wrangler (?:login|secret put|kv namespace (?:create|list))\b.*/gm, ":")
    .replace(/^npx wrangler\b/gm, "wrangler")
    .replace(/\bnpx weir\b|\bnpm run -s weir --/g, `node "${join(ROOT, "dist/cli/main.js")}"`)
    .replace(/^export WEIR_URL=https:.*/gm, ":")
    .replace("'your admin token'", "local-admin")
    .replace("--remote", `--local --persist-to "${state}"`)
    .replace(/(?:http:\/\/)?localhost:8787/g, url);
}

/** Runs a page's samples in one shell, so that its variables last, and gives all that they printed. */
async function runPage(page, server) {
  const samples = samplesOf(page);
  const commands = samples.filter(({ language }) => language === "sh");
  const script = commands.map(({ code }) => `${runnable(code, server)}\necho "${END_OF_SAMPLE}"`).join("\n");
  // In a project, the command finds its token in .dev.vars. The checkout has no such file.
  const options = {
    cwd: ROOT,
    env: { ...process.env, WEIR_URL: server.url, WEIR_ADMIN_TOKEN: "local-admin" },
  };
  const { stdout } = await promisify(execFile)(
    "bash",
    ["-eo", "pipefail", "-c", `exec 2>&1\n${script}`],
    options,
  ).catch((error) => {
    const outputs = error.stdout.split(END_OF_SAMPLE);
    throw new Error(`${commands[outputs.length - 1].where} failed:\n${outputs.at(-1)}`);
  });
  const outputs = stdout.replaceAll(server.url, "http://localhost:8787").split(`${END_OF_SAMPLE}\n`);
  let at = -1;
  for (const { language, title, code, where } of samples) {
    if (language === "sh") at += 1;
    else if (title === "Output") expectOutput(outputs[at], code, where);
  }
  // An error's body has this type. A page may show one on purpose.
  for (const [index, { where }] of commands.entries())
    if (!read(page).includes("about:blank")) expect(outputs[index], where).not.toContain("about:blank");
  return outputs.join("");
}

async function runPages(pages, server) {
  const printed = {};
  for (const page of pages.filter((each) => !isFollowed(each))) printed[page] = await runPage(page, server);
  return printed;
}

test("every command in the manual runs against npm start", { timeout: 300_000 }, async () => {
  const pages = PAGES.filter((page) => !SELLING_PAGES.includes(page));
  expect(await runPages(pages, await startDevServer("npm start --", ROOT))).toMatchObject({
    "README.md": expect.stringMatching(/(200 ){10}.*429/s),
    "docs/reference/admin-api.md": expect.stringContaining("blockedForMs"),
    "docs/reference/check-api.md": expect.stringMatching(/"remaining":9.*"reset":true/s),
    "docs/operations/deploying.md": expect.stringContaining("0 failures"),
  });
});

test("the commands for API keys and billing run against the example that sells an API", {
  timeout: 300_000,
}, async () => {
  const start = 'npm start -- --var WEIR_CONFIG:"$(cat examples/sell-an-api/limits.yaml)"';
  const printed = await runPages(SELLING_PAGES, await startDevServer(start, ROOT));
  expect(printed["docs/reference/billing.md"]).toContain("credit");
});

test("the command that serves an example does", { timeout: 120_000 }, async () => {
  const { url } = await startDevServer(EXAMPLE.exec(read("examples/README.md"))[0], ROOT);
  expect(await inTurn(6, () => statusOf(url))).toEqual([200, 200, 200, 200, 200, 429]);
});

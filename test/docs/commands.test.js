import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { ROOT } from "../support/deployment.js";
import { startDevServer } from "../support/dev-server.js";
import { read, samplesIn } from "../support/docs.js";
import { inTurn, statusOf } from "../support/system.js";

const { scripts } = JSON.parse(read("package.json"));
/** Their commands run against the config of the first. */
const BILLING_PAGES = ["docs/guides/selling.md", "docs/reference/billing.md"];
const EXAMPLE = /^npm run example .*/m;

/** A sample as it can run here: against this server, with no account, and not starting the tests again. */
function runnable(code, { url, state }) {
  return code
    .replace(/^npm (?:ci|(start|test)|run (test:\w+|bench\S*|example))(?: .*)?$/gm, (line, ...names) => {
      const script = names[0] ?? names[1];
      return !script || script in scripts ? ":" : line;
    })
    .replace(/^npm run deploy$/m, "$& -- --dry-run")
    .replace(
      /^npx wrangler (login|secret put|kv namespace (?:create|list))\b.*/gm,
      "npx wrangler $1 --help | grep '^wrangler $1' >/dev/null",
    )
    .replace(/^export WEIR_URL=https:.*/gm, ":")
    .replace("'your admin token'", "local-admin")
    .replace("--remote", `--local --persist-to "${state}"`)
    .replaceAll("localhost:8787", url);
}

async function run(code, server) {
  const options = { cwd: ROOT, env: { ...process.env, WEIR_URL: server.url } };
  return (await promisify(execFile)("bash", ["-eo", "pipefail", "-c", runnable(code, server)], options))
    .stdout;
}

test("every command in the manual runs against npm start", { timeout: 300_000 }, async () => {
  const server = await startDevServer("npm start --", ROOT);
  const printed = {};
  for (const { page, where, code } of samplesIn("sh").filter(({ page }) => !BILLING_PAGES.includes(page))) {
    const stdout = await run(code, server);
    expect(stdout, where).not.toContain("about:blank");
    printed[page] = (printed[page] ?? "") + stdout;
  }
  expect(printed).toMatchObject({
    "README.md": expect.stringMatching(/(200 ){10}.*429/),
    "docs/reference/admin-api.md": expect.stringContaining("blockedForMs"),
    "docs/reference/check-api.md": expect.stringMatching(/"remaining":9.*"reset":true/),
    "docs/operations/deploying.md": expect.stringContaining("0 failures"),
    "docs/guides/migrating.md": expect.stringContaining('"remaining":"9"'),
    "docs/reference/command.md": expect.stringMatching(/globex +pro/),
    "docs/guides/replaying.md": expect.stringMatching(/x-customer-id:initech +default +13 +7/),
  });
});

test("the guide to selling leads from a key to the month's CSV", { timeout: 300_000 }, async () => {
  const [guide, reference] = BILLING_PAGES.map((page) =>
    samplesIn("sh")
      .flatMap((sample) => (sample.page === page ? sample.code : []))
      .join(""),
  );
  const inGuide = (language) => samplesIn(language).find(({ page }) => page === BILLING_PAGES[0]).code;
  expect(read("examples/sell-an-api/limits.yaml")).toContain(inGuide("yaml"));
  const server = await startDevServer(/^npm start .*/m.exec(guide)[0], ROOT);

  const printed = await run(guide, server);
  expect(printed).toMatch(/^(200 ){5}429 .*"used":5,"limit":5.*now 1,000.\n200\n.*monthly: 999\n/s);
  const undated = (csv) => csv.replace(/\d{4}-\d\d|\r/g, "");
  expect(undated(printed)).toContain(undated(inGuide("text")));
  expect(await run(reference, server)).toMatch(/acme +pro .* 6 +250,000.*now 5,000.*globex is forgotten/s);
});

test("the command that serves an example does", { timeout: 120_000 }, async () => {
  const { url } = await startDevServer(EXAMPLE.exec(read("examples/README.md"))[0], ROOT);
  expect(await inTurn(6, () => statusOf(url))).toEqual([200, 200, 200, 200, 200, 429]);
});

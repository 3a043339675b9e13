/** What `weir init` writes, and when it refuses. test/package installs and runs the projects. */
import { execFile, execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { unstable_readConfig } from "wrangler";
import { weir, weirJson } from "../support/cli.js";
import { ROOT } from "../support/deployment.js";
import { scratchDirectory, startOrigin } from "../support/system.js";

/** With this, init has nothing to pack, and is quick. */
const FROM_GIT = ["--from", "git+https://git.example.com/weir.git#v1"];
const textOf = (...path) => readFileSync(join(...path), "utf8");
const weirSpecIn = (project) => JSON.parse(textOf(project, "package.json")).dependencies["weir-limiter"];

async function newProject(folder, ...flags) {
  return (await weirJson(["init", join(scratchDirectory(), folder), ...flags])).directory;
}

test("git takes a project's tarball, even where tarballs are ignored, and never its tokens", async () => {
  const project = await newProject("new/folder");
  const repository = dirname(project);
  writeFileSync(join(repository, ".gitignore"), "*.tgz\n");
  execFileSync("git", ["init", "--quiet"], { cwd: repository });
  const taken = String(execFileSync("git", ["ls-files", "--others", "--exclude-standard"], { cwd: project }));
  expect(taken.split("\n")).toContain(weirSpecIn(project).replace("file:", ""));
  expect(taken).not.toContain(".dev.vars");
  expect(statSync(join(project, ".dev.vars")).mode & 0o777).toBe(0o600);
});

test("every token is random", async () => {
  const projects = await Promise.all([newProject("a", ...FROM_GIT), newProject("a", ...FROM_GIT)]);
  const tokens = projects.flatMap((project) => textOf(project, ".dev.vars").match(/(?<=_TOKEN=)\w{64}$/gm));
  expect(new Set(tokens).size).toBe(4);
});

test.for([
  ["_Café $& API.v2_", "cafe-api-v2"],
  ["限流", "weir"],
  [`${"a".repeat(53)} b`, "a".repeat(53)],
])("the folder %s gives the Worker %s, with Workers Logs on", async ([folder, name]) => {
  const config = join(await newProject(folder, ...FROM_GIT), "wrangler.jsonc");
  expect(unstable_readConfig({ config })).toMatchObject({
    name,
    observability: { logs: { enabled: true, invocation_logs: false } },
  });
});

test("the deploy steps set every secret that a local run has", async () => {
  const project = await newProject("models", "--template", "llm", ...FROM_GIT);
  expect(textOf(project, "README.md").match(/(?<=secret put )\w+/g)).toEqual(
    textOf(project, ".dev.vars").match(/^\w+(?==)/gm),
  );
});

test("--from keeps a URL, and makes a path lead from the project to the same file", async () => {
  const directory = scratchDirectory();
  writeFileSync(join(directory, "weir.tgz"), "");
  const [fromGit, fromFile] = [join(directory, "a"), join(directory, "b/c")];
  const { files } = await weirJson(["init", fromGit, ...FROM_GIT]);
  await weirJson(["init", fromFile, "--from", relative(ROOT, join(directory, "weir.tgz"))]);
  expect([fromGit, fromFile].map(weirSpecIn)).toEqual([FROM_GIT[1], "file:../../weir.tgz"]);
  const [gitScripts, fileScripts] = [fromGit, fromFile].map(
    (project) => JSON.parse(textOf(project, "package.json")).allowScripts,
  );
  expect(gitScripts).toEqual({ ...fileScripts, "git+https://git.example.com/weir.git": true });
  expect(files.join()).not.toContain(".tgz");
});

test.for([
  ["a file", ".dev.vars", (path) => writeFileSync(path, "mine")],
  ["a folder", "limits.yaml", (path) => mkdirSync(path)],
  ["a file in a folder's place", "src", (path) => writeFileSync(path, "mine")],
  ["a dead link", "tsconfig.json", (path) => symlinkSync("nowhere", path)],
])("if %s is in the way, it is named and nothing is written", async ([, name, create]) => {
  const project = scratchDirectory();
  create(join(project, name));
  const { code, err } = await weir(["init", project, ...FROM_GIT]);
  expect(err).toContain(`in the way:\n  ${join(project, name)}\n`);
  expect([code, readdirSync(project)]).toEqual([1, [name]]);
});

test.for([
  ["an unknown template", ["--template", "blog"], 2, "gateway, api, llm, hono"],
  ["a missing tarball", ["--from", "missing.tgz"], 1, "there is no such file"],
  ["an empty source", ["--from", ""], 2, "--from must be"],
  ["a machine without npm", [], 1, "Check that npm is installed"],
])("%s is reported, and nothing is written", async ([, flags, code, cause]) => {
  const parent = scratchDirectory();
  const result = await weir(["init", join(parent, "project"), ...flags], { env: { PATH: parent } });
  expect(result).toMatchObject({ code, err: expect.stringContaining(cause) });
  expect(readdirSync(parent)).toEqual([]);
});

test("a command takes the token from .dev.vars only if it has none, and only for localhost", async () => {
  const project = scratchDirectory();
  writeFileSync(join(project, ".dev.vars"), 'ADMIN_TOKEN="from-file"\n');
  const sent = [];
  const { url } = await startOrigin((request, response) => {
    sent.push(request.headers.authorization);
    response.writeHead(401).end('{"detail":"Wrong token."}');
  });
  const inProject = (...flags) =>
    promisify(execFile)(process.execPath, [join(ROOT, "dist/cli/main.js"), "key", "list", ...flags], {
      cwd: project,
      env: {},
    }).catch(({ stderr }) => stderr);
  expect(await inProject("--url", url)).toMatch(/refused the ADMIN_TOKEN from \.dev\.vars.*npm start/);
  expect(await inProject("--url", url, "--token", "given")).toMatch(/refused the token.*--token/);
  // This address reaches the same server, but it is not one of localhost's usual names.
  const elsewhere = url.replace("127.0.0.1", "[::ffff:127.0.0.1]");
  expect(await inProject("--url", elsewhere)).toContain("Give the admin token");
  expect(sent).toEqual(["Bearer from-file", "Bearer given"]);
});

/**
 * Follows a guide as a reader would, one sample after another. It starts in an empty folder named `weir`, which stands
 * in for the reader's copy of Weir.
 *
 * - A sample with `title="PATH"` is saved under that path.
 * - An `sh` sample is run. Its variables and its folder last until the end of the guide.
 * - A `text` sample with `title="Output"` must match what the `sh` sample before it printed.
 *
 * Links stand in for `npm install`, and an empty tarball for `npm pack`. Both have tests of their own. The servers get
 * free ports. One that is started with `--port` runs beside the others, and they can bind to each other.
 */
import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { expect } from "vitest";
import { ROOT } from "./deployment.js";
import { startDevServer } from "./dev-server.js";
import { read, SAMPLES } from "./docs.js";
import { scratchDirectory } from "./system.js";

const MAIN = join(ROOT, "dist/cli/main.js");
const { name: PACKAGE, version: VERSION } = JSON.parse(read("package.json"));
const TARBALL = `${PACKAGE}-${VERSION}.tgz`;
const DEFAULT_PORT = "8787";
const INSTALLS = /^npm (?:install|ci)\b/;
const SERVES = /^(?:npm start|npx wrangler dev)\b/;
/** These need a Cloudflare account or a copy of Weir. */
const SKIPPED = /^(?:git clone|npm run deploy|npx wrangler (?:login|secret|kv|deploy))\b/;
/** What differs from run to run: times, waits, secrets and ids. In an expected line, `…` matches anything. */
const VARYING =
  /\d{4}-\d\d(?:-\d\d)?(?:[T ][\d:.]+Z?)?|\d[\d.,]* ?(?:ms|s|m|h|d|seconds?|minutes?|hours?|days?)\b|\w*\d\w{15,}|\w{15,}\d\w*/g;

/** `replacements` maps text in the guide, such as a provider's URL, to what stands in for it here. */
export async function followGuide(page, replacements = {}) {
  const reader = new Reader(replacements);
  let printed = "";
  for (const { language, title, code, where } of SAMPLES.filter((sample) => sample.page === page)) {
    if (title === "Output") expectOutput(printed, code, where);
    else if (title) await reader.save(title, code);
    else if (language === "sh") printed = await reader.run(code, where);
  }
  return reader;
}

/** Each expected line must be in the output, in this order. Other lines may come between them. */
export function expectOutput(printed, expected, where) {
  const plain = (text) => text.replace(VARYING, "#").replace(/[^\S\n]+/g, " ");
  const lines = plain(expected).trim().split("\n");
  const pieces = lines.flatMap((line) => line.split("…")).map((piece) => RegExp.escape(piece.trim()));
  expect(plain(printed), where).toMatch(new RegExp(pieces.filter(Boolean).join(".*?"), "s"));
}

class Reader {
  directory = join(scratchDirectory(), "weir");
  /** The running servers, by the port that the guide gives them. */
  #servers = new Map();
  #registry = scratchDirectory();
  #variables = join(scratchDirectory(), "variables");
  #bin = scratchDirectory();
  #replacements;

  constructor(replacements) {
    this.#replacements = Object.entries(replacements);
    mkdirSync(this.directory);
    writeFileSync(this.#variables, "");
    writeFileSync(join(this.#bin, "weir"), `#!/bin/sh\nexec "${process.execPath}" "${MAIN}" "$@"\n`, {
      mode: 0o755,
    });
  }

  /** The server that the guide has on port 8787, if it has started one. */
  get server() {
    return this.#servers.get(DEFAULT_PORT);
  }

  async save(path, code) {
    mkdirSync(dirname(join(this.directory, path)), { recursive: true });
    writeFileSync(join(this.directory, path), this.#replaced(code));
    for (const server of this.#servers.values())
      if (server.directory === this.directory) server.isStale = true;
  }

  /** Gives what the sample printed, standard error included. */
  async run(code, where) {
    let printed = "";
    let waiting = [];
    const flush = async () => {
      if (waiting.length > 0) printed += await this.#shell(waiting.join("\n"), where);
      waiting = [];
    };
    for (const line of this.#replaced(code).trim().split("\n")) {
      if (INSTALLS.test(line) || SERVES.test(line)) await flush();
      if (INSTALLS.test(line)) this.#install(line, where);
      else if (SERVES.test(line)) await this.#serve(line.replace(/ +#.*/, ""), this.directory);
      else if (!SKIPPED.test(line)) waiting.push(line);
    }
    await flush();
    return printed;
  }

  async #shell(script, where) {
    // Wrangler reloads a saved file by itself, but does not say when it is done.
    for (const { isStale, command, directory } of [...this.#servers.values()])
      if (isStale) await this.#serve(command, directory);
    const commands = script
      .replace(/\bnpx (?:--no )?weir\b|\bnpm run -s weir --/g, "weir")
      .replace(/^npm pack\b.*/gm, `touch ${TARBALL}; echo ${TARBALL}`)
      .replace(/\bweir init .*/g, `$& --from "file:${ROOT}"`)
      .replace(/(?:http:\/\/)?localhost:(\d+)/g, (written, port) => this.#servers.get(port)?.url ?? written);
    const keep = `set -a; . "${this.#variables}"; trap 'export -p > "${this.#variables}"' EXIT`;
    const url = this.server ? `WEIR_URL=${this.server.url}` : "";
    const { stdout } = await promisify(execFile)(
      "bash",
      ["-eo", "pipefail", "-c", `exec 2>&1; ${keep}\n${url}\n${commands}`],
      {
        cwd: this.directory,
        env: this.#environment(),
      },
    ).catch((error) => Promise.reject(new Error(`${where} failed:\n${error.stdout}`)));
    this.directory = /^declare -x PWD="(.*)"$/m.exec(readFileSync(this.#variables, "utf8"))[1];
    return [...this.#servers].reduce(
      (text, [port, { url }]) => text.replaceAll(url, `http://localhost:${port}`),
      stdout,
    );
  }

  /** A server that is started again in the same folder keeps its counts, as `npm start` does. */
  async #serve(command, directory) {
    const [portFlag = "", port = DEFAULT_PORT] = / --port (\d+)/.exec(command) ?? [];
    const previous = this.#servers.get(port);
    await previous?.stop();
    const direct = command
      .replace(portFlag, "")
      .replace(/^npx /, "")
      .replace(/^npm start(?: --)?/, "npm start --");
    const state = previous?.directory === directory ? previous.state : undefined;
    const server = await startDevServer(direct, directory, this.#environment(), state);
    this.#servers.set(port, { ...server, command, directory, isStale: false });
  }

  #install(line, where) {
    for (const tarball of line.match(/\S+\.tgz\b/g) ?? [])
      expect(existsSync(join(this.directory, tarball)), `${where}: nothing made ${tarball}`).toBe(true);
    const modules = join(this.directory, "node_modules");
    if (existsSync(modules)) return;
    mkdirSync(modules);
    symlinkSync(ROOT, join(modules, PACKAGE));
    for (const name of readdirSync(join(ROOT, "node_modules")).filter((each) => !each.startsWith(".")))
      symlinkSync(join(ROOT, "node_modules", name), join(modules, name));
  }

  #environment() {
    const PATH = `${this.#bin}:${join(ROOT, "node_modules/.bin")}:${process.env.PATH}`;
    return { ...process.env, PATH, WRANGLER_REGISTRY_PATH: this.#registry };
  }

  #replaced(text) {
    return this.#replacements.reduce((changed, [from, to]) => changed.replaceAll(from, to), text);
  }
}

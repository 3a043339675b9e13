import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./deployment.js";
import { scratchDirectory } from "./system.js";

/** Runs the built `weir` command. */
export function weir(args, { env, input, nodeFlags = [] } = {}) {
  return new Promise((resolve) => {
    const child = execFile(
      process.execPath,
      [...nodeFlags, join(ROOT, "dist/cli/main.js"), ...args],
      { cwd: ROOT, env: { PATH: process.env.PATH, ...env } },
      (error, out, err) => resolve({ code: error ? (error.code ?? error.signal) : 0, out, err }),
    );
    child.stdin.end(input);
  });
}

/** What a command that must succeed prints under --json. */
export async function weirJson(args, options) {
  const { code, out, err } = await weir([...args, "--json"], options);
  if (code !== 0) throw new Error(`weir ended with ${code}: ${out}${err}`);
  return JSON.parse(out);
}

/** The path of a new file, which lasts for one test. */
export function file(content) {
  const path = join(scratchDirectory(), "input");
  writeFileSync(path, content);
  return path;
}

export const utf16 = (text) => Buffer.from(`\ufeff${text}`, "utf16le");

/** A user's terminal, and the two sources that a user can install Weir from. */
import { execFile } from "node:child_process";
import { cpSync, existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { ROOT } from "../support/deployment.js";

/** Without the checkout's own tools on the PATH, `node` is whichever one the machine has. */
export const USER_ENV = {
  ...process.env,
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.includes("node_modules"))
    .join(delimiter),
};

/** Gives what the command printed. If it fails, the error has that too. */
export async function run(cwd, command, ...args) {
  try {
    return (await promisify(execFile)(command, args, { cwd, env: USER_ENV })).stdout;
  } catch (error) {
    throw new Error(`${error.message}${error.stdout}`);
  }
}

export const shell = (cwd, script) => run(cwd, "bash", "-eo", "pipefail", "-c", script);

export async function packedTarball(directory) {
  const printed = await run(ROOT, "npm", "pack", "--pack-destination", directory);
  return join(directory, printed.trim().split("\n").at(-1));
}

/** Makes a repository of the files as they are now, committed or not, with nothing built or installed. */
export async function repositoryUrl(directory) {
  for (const file of (await shell(ROOT, "git ls-files --cached --others --exclude-standard")).split("\n"))
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(directory, file));
  await shell(
    directory,
    "git init; git add .; git -c user.name=test -c user.email=test@example.com commit -m Test",
  );
  return `git+${pathToFileURL(directory)}`;
}

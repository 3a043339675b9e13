/** Writes a set of new files into a folder: all of them or none, and never over anything. */
import { closeSync, lstatSync, mkdirSync, openSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Failure } from "../failure.ts";

const SECRETS_FILE = ".dev.vars";
const OWNER_ONLY = 0o600;

/** `directory` is absolute, and is created if need be. The keys of `files` are paths within it. */
export function writeNewFiles(directory: string, files: Record<string, string | Uint8Array>): void {
  const created: string[] = [];
  try {
    const obstacles = new Set(Object.keys(files).flatMap((name) => obstacleTo(join(directory, name)) ?? []));
    if (obstacles.size > 0) {
      const advice = "Choose another folder, or move what is in the way:";
      throw new Error([advice, ...obstacles].join("\n  "));
    }
    for (const [name, content] of Object.entries(files)) {
      const path = join(directory, name);
      const firstNewFolder = mkdirSync(dirname(path), { recursive: true });
      if (firstNewFolder) created.push(firstNewFolder);
      // The flag wx refuses a file that has appeared since the check above.
      closeSync(openSync(path, "wx", name === SECRETS_FILE ? OWNER_ONLY : undefined));
      created.push(path);
      writeFileSync(path, content);
    }
  } catch (error) {
    for (const path of created) rmSync(path, { recursive: true, force: true });
    throw new Failure(`Nothing was written to ${directory}. ${(error as Error).message}`);
  }
}

/** Whatever is at `path`, or else whatever takes the place of one of its folders. A dead link counts. */
function obstacleTo(path: string, mayBeFolder = false): string | undefined {
  const parent = dirname(path);
  const above = parent === path ? undefined : obstacleTo(parent, true);
  if (above || !lstatSync(path, { throwIfNoEntry: false })) return above;
  return mayBeFolder && statSync(path, { throwIfNoEntry: false })?.isDirectory() ? undefined : path;
}

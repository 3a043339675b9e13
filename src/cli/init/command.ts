/** `weir init`: writes a small project that depends on the package. */
import { existsSync } from "node:fs";
import { basename, relative, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { EXIT, Failure } from "../failure.ts";
import type { Output } from "../output.ts";
import { writeNewFiles } from "./new-files.ts";
import { ownTarball, TARBALL_NAME } from "./own-package.ts";
import { projectFiles, type TemplateName } from "./templates.ts";

interface InitOptions {
  readonly template: TemplateName;
  readonly from?: string;
}

/** A DNS label has 63 characters, and a preview URL puts nine before the Worker's name. */
const MAX_NAME_CHARS = 54;

export async function init(folder: string, { template, from }: InitOptions): Promise<Output> {
  if (!folder.trim()) throw new Failure("Name a folder for the project, or . for this one.", EXIT.usage);
  const directory = resolve(folder);
  const name = workerNameFor(directory);
  const weirSpec = from === undefined ? `file:${TARBALL_NAME}` : specFor(from.trim(), directory);
  const files = {
    ...projectFiles(template, name, weirSpec),
    ...(from === undefined && { [TARBALL_NAME]: ownTarball() }),
  };
  writeNewFiles(directory, files);
  return {
    data: { directory, name, template, files: Object.keys(files) },
    lines: [
      `Created the Worker ${name} from the ${template} template. To serve it on http://localhost:8787:`,
      "",
      `  cd ${/^[\w./:\\-]+$/.test(directory) ? directory : `'${directory.replaceAll("'", "'\\''")}'`}`,
      "  npm install",
      "  npm start",
      "",
      "Its README.md says what to try, and how to deploy.",
    ],
  };
}

/** The folder's name in lowercase letters, digits and hyphens: `Café API` gives `cafe-api`. */
function workerNameFor(directory: string): string {
  const unaccented = basename(directory).normalize("NFKD").replace(/\p{M}/gu, "");
  const words = unaccented.toLowerCase().match(/[a-z0-9]+/g) ?? ["weir"];
  return words.join("-").slice(0, MAX_NAME_CHARS).replace(/-$/, "");
}

/**
 * --from as the project's package.json must have it. The user writes a path from the current folder, and npm
 * reads it from the project's. Anything else, such as a git URL, is left for npm to judge.
 */
function specFor(from: string, directory: string): string {
  if (!from) throw new Failure("--from must be a git URL, a tarball or a version.", EXIT.usage);
  const path = from.startsWith("file:///") ? fileURLToPath(from) : from.replace(/^file:/, "");
  if (existsSync(path)) return `file:${relative(directory, path).replaceAll(sep, "/")}`;
  if (/^(?:file:|[./])|^[^:]*\.(?:tgz|tar\.gz)$/.test(from))
    throw new Failure(`--from names ${resolve(path)}, but there is no such file.`);
  return from;
}

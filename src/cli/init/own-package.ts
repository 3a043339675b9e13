/** The package that this command runs from, which is a checkout or an installed copy, and a tarball of it. */
import { execSync } from "node:child_process";
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Failure } from "../failure.ts";

interface Manifest {
  readonly name: string;
  readonly version: string;
  /** Plain paths, and patterns that start with `!` for what to leave out. */
  readonly files: readonly string[];
  readonly devDependencies: Readonly<Record<string, string>>;
  readonly allowScripts: Readonly<Record<string, boolean>>;
}

export const PACKAGE_ROOT = fileURLToPath(new URL("../../..", import.meta.url));
export const manifest: Manifest = JSON.parse(readFileSync(join(PACKAGE_ROOT, "package.json"), "utf8"));
export const TARBALL_NAME = `${manifest.name}-${manifest.version}.tgz`;

/**
 * Packs the package as it was last built. npm is given a copy that has no scripts, because npm 10 runs
 * `prepare` even under --ignore-scripts, and an installed package has no sources to build.
 */
export function ownTarball(): Uint8Array {
  if (!existsSync(join(PACKAGE_ROOT, "dist/cli/main.js")))
    throw new Failure(`Weir is not built. Run npm run build in ${PACKAGE_ROOT}, and try again.`);
  const copy = mkdtempSync(join(tmpdir(), "weir-init-"));
  try {
    for (const path of manifest.files.filter((entry) => !entry.startsWith("!")))
      cpSync(join(PACKAGE_ROOT, path), join(copy, path), { recursive: true, dereference: true });
    writeFileSync(join(copy, "package.json"), JSON.stringify({ ...manifest, scripts: undefined }, null, 2));
    execSync("npm pack --pack-destination . --loglevel error", { cwd: copy, stdio: "pipe" });
    return readFileSync(join(copy, TARBALL_NAME));
  } catch (error) {
    const advice = "Check that npm is installed, or name another source with --from.";
    throw new Failure(`Weir could not pack itself. ${advice}\n${(error as Error).message.trim()}`);
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}

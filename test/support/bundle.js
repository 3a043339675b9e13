import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { BUNDLE_DIR } from "./deployment.js";

/** Builds what `wrangler deploy` would upload. */
export default function bundle() {
  rmSync(BUNDLE_DIR, { recursive: true, force: true });
  execFileSync("wrangler", ["deploy", "--dry-run", "--outdir", BUNDLE_DIR], { stdio: "pipe" });
}

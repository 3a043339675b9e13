import { spawn } from "node:child_process";
import { once } from "node:events";
import { onTestFinished } from "vitest";
import { samplesIn } from "./docs.js";

/**
 * Runs a guide's first sample, which is its stand-in API, as the reader does in a terminal of its own. The API gets a
 * free port. The result is the replacements that `followGuide` needs.
 */
export async function startStandIn(guide) {
  const command = samplesIn("sh")
    .find(({ page }) => page === guide)
    .code.trim();
  const script = /'(.*)'/.exec(command)[1].replace("3000", "0");
  const printsPort = '.on("listening", function () { console.log(String(this.address().port)); })';
  const api = spawn(process.execPath, ["-e", script + printsPort]);
  onTestFinished(() => api.kill());
  const port = String(await once(api.stdout, "data")).trim();
  return { [command]: ":", "localhost:3000": `127.0.0.1:${port}` };
}

import { spawn } from "node:child_process";
import { once } from "node:events";
import { onTestFinished, test } from "vitest";
import { samplesIn } from "../support/docs.js";
import { followGuide } from "../support/guide.js";

const PAGE = "docs/guides/gateway.md";

/** Runs the guide's stand-in API on a free port, as the reader does in a terminal of its own. Gives the port. */
async function startApi(command) {
  const script = /'(.*)'/.exec(command)[1].replace("3000", "0");
  const printsPort = '.on("listening", function () { console.log(String(this.address().port)); })';
  const api = spawn(process.execPath, ["-e", script + printsPort]);
  onTestFinished(() => api.kill());
  return String(await once(api.stdout, "data")).trim();
}

test("the guide to a gateway limits an API, a route, and then only in shadow", {
  timeout: 300_000,
}, async () => {
  const command = samplesIn("sh")
    .find(({ page }) => page === PAGE)
    .code.trim();
  const port = await startApi(command);
  await followGuide(PAGE, { [command]: ":", "localhost:3000": `127.0.0.1:${port}` });
});

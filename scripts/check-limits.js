/**
 * The build's check of limits.yaml, and of the bindings that it needs.
 * Under `npm start` it only prints, because Wrangler holds every request
 * after a failed build. The Worker then answers with the same message.
 */
import { spawnSync } from "node:child_process";

const command = ["src/cli/main.ts", "validate", "limits.yaml", "--wrangler", "wrangler.toml"];
const { status } = spawnSync(process.execPath, command, {
  stdio: "inherit",
});
if (!process.env.WEIR_LOCAL_RUN) process.exitCode = status ?? 1;

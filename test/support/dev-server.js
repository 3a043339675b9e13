import { spawn } from "node:child_process";
import { once } from "node:events";
import { stripVTControlCharacters } from "node:util";
import { onTestFinished } from "vitest";
import { scratchDirectory } from "./system.js";

/** Runs a command that ends in `wrangler dev`, on a free port, for one test. `state` is its storage folder. */
export async function startDevServer(command, cwd, env = process.env, state = scratchDirectory()) {
  const child = spawn(`${command} --port 0 --inspector-port 0 --persist-to "${state}"`, {
    cwd,
    env,
    shell: true,
    detached: true,
  });
  const ended = once(child, "close");
  const stop = async () => {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid);
    await ended;
  };
  onTestFinished(stop);
  let output = "";
  const url = await new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (chunk) => {
        output += stripVTControlCharacters(String(chunk));
        const [, ready] = /Ready on (http:\S+)\s/.exec(output) ?? [];
        if (ready) resolve(ready);
      });
    }
    ended.then(() => reject(new Error(output)));
  });
  return { url, state, stop, output: () => output };
}

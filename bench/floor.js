/**
 * The CPU that the runtime alone takes for each thing that a limiting gateway does, with none of Weir's code. The
 * Workers run at once on one core, as in cpu.js. Linux only.
 */
import { join } from "node:path";
import { deploy } from "../test/support/deployment.js";
import { forwarder } from "./contenders.js";
import { load, WORKLOADS } from "./load.js";
import { startOrigin } from "./origin.js";
import { cpuUs, newestWorkerd, pinToLastCore } from "./processes.js";
import { printTable } from "./table.js";

const SECONDS = 10;
const STEPS = {
  "Only forwards": undefined,
  "Sets headers both ways": {},
  "And has a timer and an abort signal": { ABORTS: true },
  "And makes an empty call by RPC": { ABORTS: true, CALL: "rpc" },
  "The same, by fetch with JSON": { ABORTS: true, CALL: "fetch" },
  "The same, by RPC with one write": { ABORTS: true, CALL: "write" },
};

const plain = forwarder(await startOrigin());
const entrants = [];
for (const bindings of Object.values(STEPS)) {
  const floor = {
    ...plain,
    scriptPath: join(import.meta.dirname, "workers/floor.js"),
    durableObjects: { BUCKETS: { className: "Bucket", useSQLite: true } },
    bindings: { ...plain.bindings, ...bindings },
  };
  const { miniflare, urls } = await deploy([bindings ? floor : plain]);
  const pid = newestWorkerd();
  pinToLastCore(pid);
  entrants.push({ miniflare, pid, url: urls.forwarder });
}

async function round({ pid, url }) {
  const beforeUs = cpuUs(pid);
  const { requests, unexpected } = await load(url, WORKLOADS.keys, SECONDS);
  return { us: (cpuUs(pid) - beforeUs) / requests, unexpected };
}

// The first run warms them up.
const run = () => Promise.all(entrants.map(round));
const rounds = await run().then(run);
await Promise.all(entrants.map(({ miniflare }) => miniflare.dispose()));
if (rounds.some(({ unexpected }) => unexpected > 0)) throw new Error("A Worker gave unexpected answers");
printTable(
  ["Worker", "CPU µs", "Speed"],
  rounds.map(({ us }, step) => [Object.keys(STEPS)[step], us.toFixed(0), (rounds[0].us / us).toFixed(2)]),
);

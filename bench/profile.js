/** Where Weir's CPU time goes under one workload, by V8's samples. Usage: profile.js [WORKLOAD] */
import { once } from "node:events";
import { deploy } from "../test/support/deployment.js";
import { chosen } from "./bill.js";
import { buildWeir } from "./contenders.js";
import { configFor, load, WORKLOADS } from "./load.js";
import { startOrigin } from "./origin.js";
import { enrol, QUIET, SHOP_WORKLOADS, shopConfig } from "./shop.js";
import { printTable } from "./table.js";

const SECONDS = 4;
const FUNCTIONS = 40;

const [name] = chosen(process.argv.slice(2), { ...WORKLOADS, ...SHOP_WORKLOADS });
const isShop = name in SHOP_WORKLOADS;
const config = isShop ? shopConfig(await startOrigin()) : configFor(WORKLOADS[name]);
const { miniflare, urls } = await deploy([buildWeir()(config)], { ...QUIET, inspectorPort: 0 });
const workload = isShop ? await enrol(urls.weir, SHOP_WORKLOADS[name]) : WORKLOADS[name];
const inspector = new WebSocket(new URL("/core:user:weir", await miniflare.getInspectorURL()));
await once(inspector, "open");

let calls = 0;
function send(method, params) {
  const id = ++calls;
  inspector.send(JSON.stringify({ id, method, params }));
  return new Promise((resolve) =>
    inspector.addEventListener("message", ({ data }) => {
      const message = JSON.parse(data);
      if (message.id === id) resolve(message.result);
    }),
  );
}

await load(urls.weir, workload, SECONDS);
await send("Profiler.enable");
await send("Profiler.setSamplingInterval", { interval: 250 });
await send("Profiler.start");
await load(urls.weir, workload, SECONDS);
const { profile } = await send("Profiler.stop");
inspector.close();
await miniflare.dispose();

const byFunction = Map.groupBy(
  profile.nodes,
  ({ callFrame }) => `${callFrame.functionName}:${callFrame.lineNumber + 1}`,
);
const shares = [...byFunction].map(([name, nodes]) => [
  name,
  nodes.reduce((sum, { hitCount }) => sum + hitCount, 0) / profile.samples.length,
]);
const top = shares.sort((a, b) => b[1] - a[1]).slice(0, FUNCTIONS);
printTable(
  ["Function and line in the bundle", "Own time"],
  top.map(([name, share]) => [name, `${(share * 100).toFixed(1)}%`]),
);

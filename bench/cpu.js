/**
 * The CPU that a request takes under API keys, or beside another checkout. The rivals run at once on one core and so
 * share the machine's noise, which shows differences too small for alternating rounds. Linux only.
 * Usage: cpu.js [WORKLOAD...] [--against CHECKOUT] [--keys N] [--seconds N]
 */
import { parseArgs } from "node:util";
import { chosen } from "./bill.js";
import { buildWeir } from "./contenders.js";
import { deployWithKeys } from "./issue-keys.js";
import { configFor, load, WORKLOADS } from "./load.js";
import { startOrigin } from "./origin.js";
import { cpuUs, newestWorkerd, pinToLastCore } from "./processes.js";
import { enrol, QUIET, SHOP_WORKLOADS, shopConfig } from "./shop.js";
import { printTable } from "./table.js";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    against: { type: "string" },
    keys: { type: "string", default: "100" },
    seconds: { type: "string", default: "20" },
  },
});
const weir = buildWeir();
const other = values.against && buildWeir(values.against);

async function start({ worker, keys = 0, isShop }, workload) {
  const { miniflare, urls, headers } = await deployWithKeys(worker, keys, QUIET);
  const pid = newestWorkerd();
  const traffic = isShop ? await enrol(urls.weir, workload) : { ...workload, headers };
  pinToLastCore(pid);
  async function round() {
    const beforeUs = cpuUs(pid);
    const { requests, unexpected } = await load(urls.weir, traffic, Number(values.seconds));
    return { us: (cpuUs(pid) - beforeUs) / requests, unexpected };
  }
  return { miniflare, round };
}

/** Each rival gets two processes, since no two are compiled quite alike. The first run warms them up. */
async function compare(name, workload, baseline, rival) {
  const entrants = [];
  for (const each of [baseline, rival, rival, baseline]) entrants.push(await start(each, workload));
  const run = () => Promise.all(entrants.map(({ round }) => round()));
  const rounds = await run().then(run);
  await Promise.all(entrants.map(({ miniflare }) => miniflare.dispose()));
  if (rounds.some(({ unexpected }) => unexpected > 0)) throw new Error(`${name} gave unexpected answers`);
  const [baselineUs, rivalUs] = [(rounds[0].us + rounds[3].us) / 2, (rounds[1].us + rounds[2].us) / 2];
  return [name, baselineUs.toFixed(0), rivalUs.toFixed(0), (baselineUs / rivalUs).toFixed(2)];
}

const rows = [];
const workloads = { ...WORKLOADS, ...SHOP_WORKLOADS };
for (const name of chosen(positionals, workloads)) {
  const [workload, isShop] = [workloads[name], name in SHOP_WORKLOADS];
  const config = isShop ? shopConfig(await startOrigin()) : configFor(workload);
  const plain = { worker: weir(config), isShop };
  if (other) rows.push(await compare(name, workload, { worker: other(config), isShop }, plain));
  else if (name === "hot") {
    const worker = weir({ ...config, metadata_keys: ["$api_key.customer"] });
    rows.push(await compare(name, workload, plain, { worker, keys: Number(values.keys) }));
  } else
    console.error(`Skipped ${name}: without --against, only hot is measured, with and without API keys.`);
}
printTable(["Workload", ...(other ? ["Other µs", "This µs"] : ["No keys µs", "API keys µs"]), "Speed"], rows);

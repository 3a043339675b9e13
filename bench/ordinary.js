/** Ordinary traffic in workerd, with the whole bill. Usage: ordinary.js [CONFIG...] [--against CHECKOUT] */
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { deploy } from "../test/support/deployment.js";
import {
  AFTERMATH_MS,
  CONFIGS,
  headersOf,
  ISOLATES,
  introductions,
  visits,
} from "../test/support/ordinary.js";
import { BILL_TITLES, billCells, chosen } from "./bill.js";
import { buildPeer, buildWeir, countsOf, wrapped } from "./contenders.js";
import { printTable } from "./table.js";

const WORKLOAD = { customers: 1000, perSecond: 40, seconds: 60 };

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { against: { type: "string" } },
});
const [peer, weir] = [buildPeer(), buildWeir()];
const other = values.against && buildWeir(values.against);
const workers = {
  peer: peer({ rate: 50, windowMs: 1000 }),
  ...Object.fromEntries(Object.entries(CONFIGS).map(([name, config]) => [name, weir(config)])),
  ...(other &&
    Object.fromEntries(Object.entries(CONFIGS).map(([name, config]) => [`other ${name}`, other(config)]))),
};

/** Each copy of the Worker is an isolate. The objects are in one more, where every timer is theirs. */
async function start(worker) {
  const objects = { ...wrapped(worker, "traced.js"), name: "objects" };
  const isolates = Array.from({ length: ISOLATES }, (_, at) => ({
    ...objects,
    name: `isolate-${at}`,
    bindings: { ...objects.bindings, IS_CALLER: true },
    durableObjects: { BUCKETS: { ...objects.durableObjects.BUCKETS, scriptName: objects.name } },
  }));
  const { miniflare, urls } = await deploy([objects, ...isolates]);
  return {
    miniflare,
    counts: () => countsOf(miniflare, Object.keys(urls)),
    async serve({ customer, isolate }) {
      const response = await fetch(urls[isolates[isolate].name], { headers: headersOf(customer) });
      await response.arrayBuffer();
      if (![200, 429].includes(response.status))
        throw new Error(`${worker.name} answered ${response.status}`);
    },
  };
}

const names = chosen(positionals, workers);
const entrants = [];
try {
  for (const name of names) entrants.push(await start(workers[name]));
  const serve = (visit) => Promise.all(entrants.map((entrant) => entrant.serve(visit)));
  const counts = () =>
    sleep(AFTERMATH_MS).then(() => Promise.all(entrants.map((entrant) => entrant.counts())));

  console.error("Seeing each customer once");
  for (const visit of introductions(WORKLOAD.customers)) await serve(visit);
  const before = await counts();
  console.error("Measuring");
  await Promise.all([...visits(WORKLOAD)].map((visit) => sleep(visit.atMs).then(() => serve(visit))));
  const rows = (await counts()).map((after, at) => {
    const spent = Object.entries(after).map(([item, count]) => [item, count - before[at][item]]);
    return [names[at], ...billCells(Object.fromEntries(spent))];
  });
  printTable(["Config", ...BILL_TITLES], rows);
} finally {
  await Promise.all(entrants.map(({ miniflare }) => miniflare.dispose()));
}

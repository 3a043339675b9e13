/** A day of ordinary traffic on a virtual clock. Usage: day.js [CONFIG...] [--customers N] [--per-second N] [--hours N] */
import { parseArgs } from "node:util";
import { CLEAN_UP_MS } from "../src/owner/state-store.ts";
import { CONFIGS, dollarsPerMillion } from "../test/support/ordinary.js";
import { VirtualCloud } from "../test/support/virtual-bill.js";
import { BILL_TITLES, billCells, chosen, DOLLARS_PER_RECORD_DAY } from "./bill.js";
import { printTable } from "./table.js";

const DAY_MS = 86_400_000;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    customers: { type: "string", default: "100000" },
    "per-second": { type: "string", default: "40" },
    hours: { type: "string", default: "24" },
  },
});
const workload = {
  customers: Number(values.customers),
  perSecond: Number(values["per-second"]),
  seconds: Number(values.hours) * 3600,
};

const rows = [];
for (const name of chosen(positionals, CONFIGS)) {
  console.error(`Simulating ${name}`);
  // Nobody has been seen before, and nobody comes back: the bill runs until the last record is gone.
  const cloud = new VirtualCloud(CONFIGS[name]);
  const { stored } = await cloud.bill(workload);
  let recordDays = (stored * workload.seconds * 1000) / DAY_MS;
  for (let left = stored; left > 0; left = cloud.counts().stored) {
    recordDays += (left * CLEAN_UP_MS) / 24 / DAY_MS;
    await cloud.clock.run(CLEAN_UP_MS / 24);
  }
  const counts = cloud.counts();
  const storage = (recordDays * DOLLARS_PER_RECORD_DAY * 1e6) / counts.requests;
  const total = dollarsPerMillion(counts, counts.requests) + storage;
  rows.push([name, ...billCells(counts), stored.toLocaleString("en"), total.toFixed(2)]);
}
printTable(["Config", ...BILL_TITLES, "Records", "$/M with storage"], rows);

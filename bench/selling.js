/**
 * An API that is sold, beside a Worker that only forwards to the same origin. Linux only.
 * Usage: selling.js [WORKLOAD...] [--rounds N] [--seconds N] [--against CHECKOUT]
 */
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { deploy } from "../test/support/deployment.js";
import { chosen } from "./bill.js";
import { buildWeir, countsOf, forwarder, wrapped } from "./contenders.js";
import { load, quantile } from "./load.js";
import { startOrigin } from "./origin.js";
import { cpuUs, newestWorkerd } from "./processes.js";
import { enrol, QUIET, SHOP_WORKLOADS, shopConfig } from "./shop.js";
import { printTable } from "./table.js";

/** Traffic that is not measured, before each round. It wakes the Durable Objects that went idle meanwhile. */
const LEAD_IN_SECONDS = 2;
/** Long enough for the last writes of a round, which would otherwise slow the next Worker's. */
const SETTLE_MS = 1200;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: "string", default: "5" },
    seconds: { type: "string", default: "4" },
    against: { type: "string" },
  },
});
const names = chosen(positionals, SHOP_WORKLOADS);
const origin = await startOrigin();
const metered = (build) => wrapped(build(shopConfig(origin)), "metered.js");
const workers = {
  forwarder: forwarder(origin),
  ...(values.against && { other: metered(buildWeir(values.against)) }),
  weir: metered(buildWeir()),
};

async function start(name, worker, workload) {
  const isWeir = name !== "forwarder";
  const { miniflare, urls } = await deploy([worker], QUIET);
  const [pid, url] = [newestWorkerd(), urls[worker.name]];
  const traffic = isWeir ? await enrol(url, workload) : workload;
  const counts = () => (isWeir ? countsOf(miniflare, [worker.name]) : { calls: 0, rows: 0 });
  async function round() {
    await load(url, traffic, LEAD_IN_SECONDS);
    const [before, beforeUs] = [await counts(), cpuUs(pid)];
    const { requests, unexpected, perSecond } = await load(url, traffic, Number(values.seconds));
    if (unexpected > 0) throw new Error(`${name} gave ${unexpected} unexpected answers`);
    const [after, afterUs] = [await counts(), cpuUs(pid)];
    if (isWeir) await sleep(SETTLE_MS);
    const per1000 = (item) => ((after[item] - before[item]) * 1000) / requests;
    return {
      perSecond,
      us: (afterUs - beforeUs) / requests,
      calls: per1000("calls"),
      rows: per1000("rows"),
    };
  }
  await round();
  return { name, miniflare, round, rounds: [] };
}

const rows = [];
for (const workload of names) {
  console.error(`Measuring ${workload}`);
  const entrants = [];
  try {
    for (const [name, worker] of Object.entries(workers))
      entrants.push(await start(name, worker, SHOP_WORKLOADS[workload]));
    for (let round = 0; round < Number(values.rounds); round += 1)
      for (const entrant of round % 2 ? entrants.toReversed() : entrants)
        entrant.rounds.push(await entrant.round());
  } finally {
    await Promise.all(entrants.map(({ miniflare }) => miniflare.dispose()));
  }
  for (const { name, rounds } of entrants) {
    const ratios = rounds.map(({ perSecond }, at) => perSecond / entrants[0].rounds[at].perSecond);
    const median = (field) =>
      quantile(
        rounds.map((round) => round[field]),
        0.5,
      );
    rows.push([
      workload,
      name,
      median("perSecond").toFixed(0),
      ...[0.5, 0, 1].map((share) => quantile(ratios, share).toFixed(2)),
      ...["us", "calls", "rows"].map((field) => median(field).toFixed(field === "us" ? 0 : 1)),
    ]);
  }
}
printTable(["Workload", "Worker", "Req/s", "× forwarder", "Least", "Most", "CPU µs", "Calls", "Rows"], rows);

/** Weir's gateway against a bare Worker and a peer. Usage: run.js [WORKLOAD...] [--rounds N] [--seconds N] */
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { build, CONTENDERS } from "./contenders.js";
import { load, quantile } from "./load.js";
import { printTable } from "./table.js";

const USUAL = { rate: 1e12, type: "durable", keys: 1, connections: 64, status: 200 };
const WORKLOADS = {
  hot: USUAL,
  keys: { ...USUAL, keys: 200 },
  flood: { ...USUAL, rate: 10, status: 429 },
  global: { ...USUAL, type: "global" },
  single: { ...USUAL, connections: 1 },
};
/** List prices past the included amounts, in dollars per million. */
const PRICES = { calls: 0.15, rows: 1, kvReads: 0.5, points: 0.25 };
/** Long enough for the last writes, returns and data points of a round. */
const SETTLE_MS = 1500;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: "string", default: "7" }, seconds: { type: "string", default: "3" } },
});

async function measure(workload) {
  const entrants = [];
  for (const [name, start] of Object.entries(CONTENDERS)) {
    const entrant = { name, rounds: [], ...(await start(workload)) };
    entrant.load = (seconds) =>
      load(entrant.url, name === "bare" ? { ...workload, status: 200 } : workload, seconds);
    await entrant.load(4);
    await sleep(SETTLE_MS);
    entrants.push({ ...entrant, before: await entrant.counts() });
  }
  for (let round = 0; round < Number(values.rounds); round += 1) {
    for (const entrant of round % 2 ? entrants.toReversed() : entrants) {
      entrant.rounds.push(await entrant.load(Number(values.seconds)));
      await sleep(SETTLE_MS);
    }
  }
  return Promise.all(entrants.map(summarise));
}

async function summarise({ name, rounds, before, counts, miniflare }) {
  const after = await counts();
  await miniflare.dispose();
  const sum = (field) => rounds.reduce((total, round) => total + round[field], 0);
  const median = (field) =>
    quantile(
      rounds.map((round) => round[field]),
      0.5,
    );
  if (sum("unexpected") > 0) throw new Error(`${name} gave ${sum("unexpected")} unexpected answers`);
  const per1000 = Object.keys(PRICES).map((item) => ((after[item] - before[item]) * 1000) / sum("requests"));
  const dollars = Object.values(PRICES).reduce((total, price, at) => total + (price * per1000[at]) / 1000, 0);
  return {
    name,
    perSecond: median("perSecond"),
    p50Ms: median("p50Ms"),
    p99Ms: median("p99Ms"),
    per1000,
    dollars,
  };
}

build();
const rows = [];
for (const name of positionals.length > 0 ? positionals : Object.keys(WORKLOADS)) {
  if (!Object.hasOwn(WORKLOADS, name))
    throw new Error(`Choose workloads from: ${Object.keys(WORKLOADS).join(", ")}`);
  console.error(`Measuring ${name}`);
  const results = await measure(WORKLOADS[name]);
  const [bare, peer] = results;
  for (const { name: contender, perSecond, p50Ms, p99Ms, per1000, dollars } of results) {
    rows.push([
      name,
      contender,
      perSecond.toFixed(0),
      ...[perSecond / peer.perSecond, perSecond / bare.perSecond, p50Ms, p99Ms].map((figure) =>
        figure.toFixed(2),
      ),
      ...per1000.map((figure) => figure.toFixed(1)),
      dollars.toFixed(4),
    ]);
  }
}
printTable(
  [
    "Workload",
    "Worker",
    "Req/s",
    "× peer",
    "× bare",
    "p50 ms",
    "p99 ms",
    "Calls",
    "Rows",
    "KV reads",
    "Points",
    "$/M",
  ],
  rows,
);

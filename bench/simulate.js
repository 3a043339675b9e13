/** One key across 300 simulated isolates. The same seed gives the same table. */
import { simulate } from "../test/support/simulation.js";
import { printTable } from "./table.js";

const FAULTS = { lostShare: 0.005, killEveryMs: 7000 };
const global = (shards, limit) => ({ type: "global", shards, ...limit });
const QUOTA = { algorithm: "fixed_window", per: "day" };

const RUNS = [
  ["durable, 400/s", { rate: 400 }, 800],
  ["durable, 400/s, faults", { rate: 400 }, 800, FAULTS],
  ["durable, 50,000/s", { rate: 50_000 }, 10_000],
  ["global, 50,000/s", global(1, { rate: 50_000 }), 10_000],
  ["global, 50,000/s", global(1, { rate: 50_000 }), 100_000],
  ["4 shards, 50,000/s", global(4, { rate: 50_000 }), 100_000],
  ["8 shards, 50,000/s", global(8, { rate: 50_000 }), 100_000],
  ["8 shards, 50,000/s, faults", global(8, { rate: 50_000 }), 100_000, FAULTS],
  ["8 shards, 500,000/s", global(8, { rate: 500_000 }), 100_000],
  ["8 shards, 1M a day", global(8, { ...QUOTA, rate: 1e6 }), 100_000],
  ["8 shards, 1M a day, faults", global(8, { ...QUOTA, rate: 1e6 }), 100_000, FAULTS],
];

const rows = [];
for (const [name, config, perSecond, faults] of RUNS) {
  console.error(`Simulating ${name}`);
  const run = await simulate({ config, isolates: 300, perSecond, seconds: 20, ...faults });
  const possible = Math.min(run.allowed, run.offered);
  const counts = [
    perSecond,
    possible,
    run.admitted,
    run.unavailable,
    run.meanCallsPerSecond,
    run.peakCallsPerSecond,
  ];
  rows.push([name, ...counts.map((count) => Math.round(count).toLocaleString("en"))]);
}
printTable(["Policy", "Offered/s", "Allowed", "Admitted", "Unavailable", "Calls/s per object", "Peak"], rows);

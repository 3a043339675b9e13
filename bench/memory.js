/** The isolate's heap after a full collection, as distinct keys pass through the real limiter code. */
import { loadConfig } from "../src/config/load.ts";
import { Limiter } from "../src/limiter/limiter.ts";
import { Recorder } from "../src/metrics/recorder.ts";
import { Owner } from "../src/owner/owner.ts";
import { systemClock } from "../src/runtime.ts";
import { printTable } from "./table.js";

const MARKS = [0, 100_000, 400_000, 700_000, 1_000_000];
// Deployed, each owner has its own memory, so these keep nothing.
const NOWHERE = { read() {}, write() {}, erase() {}, setAlarm() {} };
const owners = async (_name, _policy, message) => new Owner(NOWHERE, systemClock).run(message);

const rows = [];
for (const type of ["durable", "global", "local"]) {
  const policy = loadConfig({ type, rate: 1, per: "1h", classes: { free: {} } }).policies.get("default");
  const recorder = new Recorder([], systemClock);
  const limiter = new Limiter({
    owners,
    sources: () => ({ resolveClass: () => "free" }),
    clock: systemClock,
    recorder,
  });
  const row = [type];
  let keys = 0;
  for (const mark of MARKS) {
    for (; keys < mark; keys += 1) {
      await limiter.check(
        { policy, key: `x-customer-id:${keys}`, amountUnder: () => ({ costs: [1 + (keys % 2)] }) },
        { waitUntil() {} },
      );
      if (keys % 1000 === 0) await new Promise(setImmediate);
    }

    row.push(`${(heapBytes() / 2 ** 20).toFixed(1)} MiB`);
  }
  rows.push(row);
}
printTable(["Keys", ...MARKS.map((mark) => mark.toLocaleString("en"))], rows);

// Under `type: local` a ledger grows with its calls. Each row gives the highest heap seen, above the heap at its start.
const GROWING = [
  ["`token_bucket`", { algorithm: "token_bucket" }, 1],
  ["`sliding_log`, 50 calls a key", { algorithm: "sliding_log" }, 50],
  ["`concurrency`, 20 slots held a key", { algorithm: "concurrency" }, 20],
  ["Keys of 1,000 characters, with classes", { classes: { free: {} } }, 1, 1000],
];
const peaks = [];
for (const row of GROWING) peaks.push(await peakOf(...row));
printTable(["40,000 local keys", "Peak"], peaks);

async function peakOf(name, fields, calls, keyLength = 0) {
  const policy = loadConfig({ type: "local", rate: 100, per: "1h", ...fields }).policies.get("default");
  let nowMs = Date.now();
  // Time moves with each call, or a log would join calls of the same millisecond into one entry.
  const clock = { ...systemClock, nowMs: () => nowMs };
  const limiter = new Limiter({ sources: () => ({ resolveClass: () => "free" }), clock });
  const startBytes = heapBytes();
  let peakBytes = 0;
  for (let n = 1; n <= 40_000; n += 1) {
    const key = Buffer.from(`x-customer-id:${n}`.padEnd(keyLength, "k")).toString();
    for (let call = 0; call < calls; call += 1, nowMs += 1)
      await limiter.check({ policy, key, amountUnder: () => ({ costs: [1] }) }, { waitUntil() {} });
    if (n % 2000 === 0) peakBytes = Math.max(peakBytes, heapBytes() - startBytes);
  }
  return [name, `${(peakBytes / 2 ** 20).toFixed(1)} MiB`];
}

function heapBytes() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** What the benchmarks of the command share: a Weir full of customers, and a timed run of the command. */
import { execFile } from "node:child_process";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { ROOT } from "../test/support/deployment.js";

export const CONFIG = { algorithm: "fixed_window", rate: 1e6, per: "year", history: true, timeout: "30s" };
const CHECKS_AT_ONCE = 50;
/** Has the command say, as it ends, the most memory that it held, in KiB. */
const REPORT_MEMORY = `data:text/javascript,process.on("exit", () => console.error(process.resourceUsage().maxRSS))`;

export const SIZES = process.argv.length > 2 ? process.argv.slice(2).map(Number) : [1000, 10_000];
export const usedBy = (customer) => 1 + (customer % 997);

export async function post(url, route, body) {
  const response = await fetch(`${url}/_weir/v1/${route}`, {
    method: "POST",
    headers: { authorization: "Bearer admin-token" },
    body: JSON.stringify(body),
  });
  if (!response.ok) throw new Error(`${route} answered ${response.status}: ${await response.text()}`);
  return response.json();
}

/** Gives the keys `c<first>` up to `c<end>` some usage. `equip` is called with each key, to give it more. */
export async function addCustomers(url, first, end, equip = () => {}) {
  for (let from = first; from < end; from += CHECKS_AT_ONCE) {
    const customers = Array.from({ length: Math.min(CHECKS_AT_ONCE, end - from) }, (_, at) => from + at);
    const checks = customers.map((customer) => ({ key: `c${customer}`, cost: usedBy(customer) }));
    if (!(await post(url, "check", checks)).every(({ allowed }) => allowed))
      throw new Error("A check failed");
    await Promise.all(checks.map(({ key }) => equip(key)));
  }
  // Until every owner has entered the index and been evicted, as it would be at a month's end.
  await sleep(20_000);
}

export async function timeCommand(url, args) {
  const startMs = performance.now();
  const { stdout, stderr } = await promisify(execFile)(
    process.execPath,
    ["--import", REPORT_MEMORY, join(ROOT, "dist/cli/main.js"), ...args],
    { env: { WEIR_URL: url, WEIR_ADMIN_TOKEN: "admin-token" }, maxBuffer: 2 ** 28 },
  );
  const mebibytes = Number(stderr.trim().split("\n").at(-1)) / 1024;
  return { stdout, seconds: (performance.now() - startMs) / 1000, mebibytes };
}

/** A run's seconds and memory, each with its ratio to the first run's. */
export function figuresOf(run, first) {
  return ["seconds", "mebibytes"].map(
    (figure) => `${run[figure].toFixed(1)} (${(run[figure] / first[figure]).toFixed(1)}×)`,
  );
}

/** `weir backup` and `weir restore` against workerd, for two numbers of customers. Usage: backup.js [CUSTOMERS...] */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { bundleInto } from "../test/support/bundle.js";
import { BUNDLE_DIR, deploy, weirWorker } from "../test/support/deployment.js";
import { addCustomers, CONFIG, figuresOf, post, SIZES, timeCommand } from "./customers.js";
import { printTable } from "./table.js";

const directory = mkdtempSync(join(tmpdir(), "weir-"));
const file = join(directory, "books.ndjson");

async function withEmptyWeir(work) {
  const { miniflare, urls } = await deploy([weirWorker(CONFIG)]);
  return work(urls.weir).finally(() => miniflare.dispose());
}

/** Each customer has usage and an API key. The move counts only if the export is the same afterwards. */
async function timeMove(customers) {
  const { backup, rows } = await withEmptyWeir(async (url) => {
    await addCustomers(url, 0, customers, (customer) => post(url, "admin/keys", { customer }));
    const backup = await timeCommand(url, ["backup", file]);
    return { backup, rows: (await timeCommand(url, ["usage", "--csv"])).stdout };
  });
  return withEmptyWeir(async (url) => {
    const restore = await timeCommand(url, ["restore", file, "--json"]);
    const { keys, apiKeys } = JSON.parse(restore.stdout).restored;
    if (keys !== customers || apiKeys !== customers)
      throw new Error(`${keys} keys and ${apiKeys} API keys were restored for ${customers} customers`);
    if ((await timeCommand(url, ["usage", "--csv"])).stdout !== rows) throw new Error("The exports differ");
    return { customers, backup, restore };
  });
}

try {
  bundleInto(BUNDLE_DIR);
  const runs = [];
  for (const customers of SIZES) {
    console.error(`Moving ${customers} customers`);
    runs.push(await timeMove(customers));
  }
  printTable(
    ["Customers", "Backup: seconds", "Peak MiB", "Restore: seconds", "Peak MiB"],
    runs.map(({ customers, backup, restore }) => [
      customers.toLocaleString("en"),
      ...figuresOf(backup, runs[0].backup),
      ...figuresOf(restore, runs[0].restore),
    ]),
  );
} finally {
  rmSync(directory, { recursive: true });
}

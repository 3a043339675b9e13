/** `weir usage --csv` against workerd, for two numbers of customers. Usage: export.js [CUSTOMERS...] */
import { parse } from "csv-parse/sync";
import { bundleInto } from "../test/support/bundle.js";
import { BUNDLE_DIR, deploy, weirWorker } from "../test/support/deployment.js";
import { addCustomers, CONFIG, figuresOf, SIZES, timeCommand, usedBy } from "./customers.js";
import { printTable } from "./table.js";

bundleInto(BUNDLE_DIR);
const { miniflare, urls } = await deploy([weirWorker(CONFIG)]);

async function timeExport(customers) {
  const { stdout, ...figures } = await timeCommand(urls.weir, ["usage", "--csv"]);
  const rows = parse(stdout, { columns: true });
  const right = new Set(
    rows.filter(({ key, used }) => Number(used) === usedBy(key.slice(1))).map(({ key }) => key),
  );
  if (rows.length !== customers || right.size !== customers)
    throw new Error(`${rows.length} rows for ${customers} customers, and ${right.size} right`);
  return { customers, ...figures };
}

try {
  const runs = [];
  for (const customers of SIZES) {
    console.error(`Exporting ${customers} customers`);
    await addCustomers(urls.weir, runs.at(-1)?.customers ?? 0, customers);
    runs.push(await timeExport(customers));
  }
  printTable(
    ["Customers", "Seconds", "Peak MiB of the command"],
    runs.map((run) => [run.customers.toLocaleString("en"), ...figuresOf(run, runs[0])]),
  );
} finally {
  await miniflare.dispose();
}

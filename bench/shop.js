/** An API that is sold: API keys, classes and a monthly quota with history, in front of an origin. */
import { AdminClient } from "../src/client/admin.ts";

const USUAL = { connections: 64, status: 200 };

export const SHOP_WORKLOADS = {
  customer: { ...USUAL, keys: 1 },
  customers: { ...USUAL, keys: 200 },
};

/** The README's example, with a `pro` rate that the load cannot reach. */
export function shopConfig(upstream) {
  return {
    upstream,
    metadata_keys: ["$api_key.customer"],
    rate: 10,
    limits: { monthly: { algorithm: "fixed_window", rate: 1e6, per: "month", history: true } },
    classes: { pro: { rate: 1e5, limits: { monthly: { rate: 5e7 } } } },
    // A check that timed out on a busy machine would spoil the run.
    timeout: "10s",
  };
}

/** Gives each of the workload's customers an API key and the class `pro`. Returns the workload that presents them. */
export async function enrol(url, workload) {
  const admin = new AdminClient({ url, token: "admin-token" });
  const headers = [];
  for (let at = 0; at < workload.keys; at += 1) {
    const customer = `customer-${at}`;
    headers.push({ "x-api-key": (await admin.createKey({ customer })).secret });
    await admin.setClass({ key: `$api_key.customer:${customer}` }, "pro");
  }
  return { ...workload, headers };
}

/** Options for `deploy` that drop the log line of each admin call. */
export const QUIET = {
  handleStructuredLogs({ level, message }) {
    if (level === "error") console.error(message);
  },
};

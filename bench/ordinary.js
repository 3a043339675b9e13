/**
 * Counts what Cloudflare would bill for ordinary traffic, in workerd.
 * Usage: ordinary.js [CONFIG...] [--thin] [--against CHECKOUT]
 * With --thin, each request goes to an isolate that has served no other, so no cache helps it.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { AdminClient } from "../src/client/admin.ts";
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

const CUSTOMERS = 1000;
const STEADY = { customers: CUSTOMERS, perSecond: 40, seconds: 60 };
const THIN = { customers: CUSTOMERS, perSecond: 1, seconds: 40 };

/** The README's example of an API that is sold. It has no upstream here, so Weir answers by itself. */
const SELLING = {
  metadata_keys: ["$api_key.customer"],
  rate: 10,
  limits: { monthly: { algorithm: "fixed_window", rate: 1e6, per: "month", history: true } },
  classes: { pro: { rate: 100, limits: { monthly: { rate: 5e7 } } } },
  // A check that timed out on a busy machine would spoil the counts.
  timeout: "10s",
};

/** The same API with `overlap`. Its trips are those that the limiter adds beside an upstream that is slower than the check. */
const OVERLAP = { ...SELLING, upstream: "API", routes: [{ path: "/*", overlap: true }] };

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { against: { type: "string" }, thin: { type: "boolean" } },
});

// The first ISOLATES isolates see each customer once beforehand, so thin traffic goes to further ones.
const measuredVisits = values.thin
  ? [...visits(THIN)].map((visit, at) => ({ ...visit, isolate: ISOLATES + at }))
  : [...visits(STEADY)];
const isolateCount = ISOLATES + (values.thin ? measuredVisits.length : 0);

function contendersOf(build, prefix = "") {
  return Object.entries({ selling: SELLING, overlap: OVERLAP, ...CONFIGS }).map(([name, config]) => [
    prefix + name,
    { worker: build(config), usesApiKeys: [SELLING, OVERLAP].includes(config), overlaps: config === OVERLAP },
  ]);
}

const contenders = Object.fromEntries([
  ["peer", { worker: buildPeer()({ rate: 50, windowMs: 1000 }), usesApiKeys: false }],
  ...contendersOf(buildWeir()),
  // An earlier checkout may not know `overlap`.
  ...(values.against ? contendersOf(buildWeir(values.against), "other ") : []).filter(
    ([, { overlaps }]) => !overlaps,
  ),
]);

/** Issues an API key to each customer, and returns the secrets in the customers' order. */
async function issueApiKeys(url) {
  const admin = new AdminClient({ url, token: "admin-token" });
  const secrets = [];
  for (let customer = 0; customer < CUSTOMERS; customer += 1)
    secrets.push((await admin.createKey({ customer: `customer-${customer}` })).secret);
  return secrets;
}

/**
 * Each copy of the Worker is an isolate. The objects are in one more, where every timer is theirs. Another issues the
 * API keys, because an isolate caches those that it issues.
 */
async function start({ worker, usesApiKeys, overlaps }) {
  const upstream = overlaps && { serviceBindings: { API: () => new Response("ok") } };
  const objects = { ...wrapped(worker, "traced.js"), ...upstream, name: "objects" };
  const caller = (name) => ({
    ...objects,
    name,
    bindings: { ...objects.bindings, IS_CALLER: true },
    durableObjects: { BUCKETS: { ...objects.durableObjects.BUCKETS, scriptName: objects.name } },
  });
  const isolates = Array.from({ length: isolateCount }, (_, at) => caller(`isolate-${at}`));
  const { miniflare, urls } = await deploy([objects, caller("issuer"), ...isolates]);
  let secrets;
  return {
    miniflare,
    counts: () => countsOf(miniflare, Object.keys(urls)),
    async prepare() {
      if (usesApiKeys) secrets = await issueApiKeys(urls.issuer);
    },
    async serve({ customer, isolate }) {
      const headers = secrets ? { "x-api-key": secrets[customer] } : headersOf(customer);
      const response = await fetch(urls[isolates[isolate].name], { headers });
      await response.arrayBuffer();
      if (![200, 429].includes(response.status))
        throw new Error(`${worker.name} answered ${response.status}`);
    },
  };
}

// Thin traffic takes dozens of isolates for each config, so by default only one config runs.
const names = chosen(values.thin && positionals.length === 0 ? ["selling"] : positionals, contenders);
const entrants = [];
try {
  for (const name of names) entrants.push(await start(contenders[name]));
  for (const entrant of entrants) await entrant.prepare();
  const serve = (visit) => Promise.all(entrants.map((entrant) => entrant.serve(visit)));
  const counts = () =>
    sleep(AFTERMATH_MS).then(() => Promise.all(entrants.map((entrant) => entrant.counts())));

  console.error("Seeing each customer once");
  for (const visit of introductions(CUSTOMERS)) await serve(visit);
  const before = await counts();
  console.error(`Measuring ${measuredVisits.length} requests`);
  await Promise.all(measuredVisits.map((visit) => sleep(visit.atMs).then(() => serve(visit))));
  const rows = (await counts()).map((after, at) => {
    const spent = Object.entries(after).map(([item, count]) => [item, count - before[at][item]]);
    return [names[at], ...billCells(Object.fromEntries(spent))];
  });
  printTable(["Config", ...BILL_TITLES], rows);
} finally {
  await Promise.all(entrants.map(({ miniflare }) => miniflare.dispose()));
}

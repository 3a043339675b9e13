/**
 * Four slots in front of a slow origin, shared by one heavy tenant and three light ones: Weir beside HAProxy, which
 * must be on the PATH. Usage: fair.js [--seconds N] [--rounds N]
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { deploy } from "../test/support/deployment.js";
import { buildWeir } from "./contenders.js";
import { quantile } from "./load.js";
import { printTable } from "./table.js";

const SLOTS = 4;
const ORIGIN_MS = 200;
const OPEN_REQUESTS = { heavy: 40, light1: 1, light2: 1, light3: 1 };
const WARM_UP_MS = 1000;

const { values } = parseArgs({
  options: { seconds: { type: "string", default: "10" }, rounds: { type: "string", default: "3" } },
});
const roundMs = Number(values.seconds) * 1000;

/** When each request began and ended at the origin. */
let visits = [];
let [inFlight, mostInFlight] = [0, 0];
const origin = await listening(async (_request, response) => {
  const startMs = performance.now();
  inFlight += 1;
  mostInFlight = Math.max(mostInFlight, inFlight);
  await sleep(ORIGIN_MS);
  inFlight -= 1;
  visits.push([startMs, performance.now()]);
  response.end("ok");
});
const originAddress = `127.0.0.1:${origin.address().port}`;

async function listening(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  return server;
}

async function startWeir(sharing) {
  const slots = { algorithm: "concurrency", rate: SLOTS, throttle_behavior: "delay", max_delay: "30s" };
  const config = {
    upstream: `http://${originAddress}`,
    metadata_keys: ["x-tenant"],
    rate: 100,
    policies: { origin: { ...slots, ...sharing } },
    routes: [{ path: "/*", policy: ["default", "origin"] }],
  };
  const { miniflare, urls } = await deploy([buildWeir()(config)]);
  return { url: urls.weir, stop: () => miniflare.dispose() };
}

/** HAProxy is told which tenant is heavy. Weir has to find that out. */
async function startHaproxy() {
  const placeholder = await listening();
  const address = `127.0.0.1:${placeholder.address().port}`;
  await once(placeholder.close(), "close");
  const directory = mkdtempSync(join(tmpdir(), "weir-fair-"));
  const path = join(directory, "haproxy.cfg");
  writeFileSync(
    path,
    `global
      maxconn 200
    listen gateway
      mode http
      timeout client 30s
      timeout connect 30s
      timeout server 30s
      bind ${address}
      http-request set-priority-class int(1) if { req.hdr(x-tenant) -m str heavy }
      server origin ${originAddress} maxconn ${SLOTS}\n`,
  );
  const haproxy = spawn("haproxy", ["-db", "-f", path], { stdio: "inherit" });
  await once(haproxy, "spawn");
  await sleep(500);
  rmSync(directory, { recursive: true });
  return { url: `http://${address}`, stop: () => haproxy.kill() };
}

async function round({ url, seen }) {
  [visits, mostInFlight] = [[], 0];
  const fromMs = performance.now() + WARM_UP_MS;
  const toMs = fromMs + roundMs;
  async function keepOpen(tenant) {
    // Requests that all began in the same instant would free their slots in step, which real traffic does not.
    await sleep(Math.random() * ORIGIN_MS * (tenant === "heavy" ? OPEN_REQUESTS.heavy / SLOTS / 2 : 1));
    for (let sentMs = performance.now(); sentMs < toMs; sentMs = performance.now()) {
      const response = await fetch(url, { headers: { "x-tenant": tenant } });
      await response.arrayBuffer();
      if (!response.ok) seen.refusals += 1;
      else if (sentMs >= fromMs && tenant !== "heavy") seen.lightMs.push(performance.now() - sentMs);
    }
  }
  const clients = Object.entries(OPEN_REQUESTS).flatMap(([tenant, count]) => Array(count).fill(tenant));
  await Promise.all(clients.map(keepOpen));
  for (const [startMs, endMs] of visits)
    seen.busyMs += Math.max(0, Math.min(endMs, toMs) - Math.max(startMs, fromMs));
  seen.mostInFlight = Math.max(seen.mostInFlight, mostInFlight);
}

const entrants = [];
try {
  for (const [name, start] of [
    ["HAProxy", startHaproxy],
    ["Weir, with share_by", () => startWeir({ share_by: "default" })],
    ["Weir, without", () => startWeir({})],
  ])
    entrants.push({
      name,
      ...(await start()),
      seen: { lightMs: [], refusals: 0, busyMs: 0, mostInFlight: 0 },
    });
  for (let turn = 0; turn < Number(values.rounds); turn += 1) for (const each of entrants) await round(each);
} finally {
  await Promise.all(entrants.map(({ stop }) => stop()));
  origin.close().closeAllConnections();
}

const medianMs = ({ seen }) => quantile(seen.lightMs, 0.5);
printTable(
  ["Gateway", "Light median ms", "× HAProxy", "Light p95 ms", "Refusals", "Origin busy", "Most in flight"],
  entrants.map((entrant) => [
    entrant.name,
    medianMs(entrant).toFixed(0),
    (medianMs(entrant) / medianMs(entrants[0])).toFixed(2),
    quantile(entrant.seen.lightMs, 0.95).toFixed(0),
    entrant.seen.refusals,
    `${((100 * entrant.seen.busyMs) / (SLOTS * roundMs * Number(values.rounds))).toFixed(0)}%`,
    entrant.seen.mostInFlight,
  ]),
);

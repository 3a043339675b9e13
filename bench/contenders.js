/** Builds the contenders, and wraps them so that what they spend is counted. */
import { cpSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { bundleInto } from "../test/support/bundle.js";
import { BUNDLE_DIR, ROOT, weirWorker } from "../test/support/deployment.js";

const WORKERS_DIR = join(import.meta.dirname, "workers");

export const BARE = { name: "bare", scriptPath: join(WORKERS_DIR, "bare.js"), modulesRoot: ROOT };

/** A Worker that only forwards to `origin`. */
export function forwarder(origin) {
  const scriptPath = join(WORKERS_DIR, "forwarder.js");
  return { name: "forwarder", scriptPath, modulesRoot: ROOT, bindings: { ORIGIN: origin } };
}

/** Gives a function from the peer's limit to its Worker. */
export function buildPeer() {
  const modulesRoot = join(ROOT, ".wrangler/peer");
  const outfile = join(modulesRoot, "index.js");
  const entryPoints = [join(WORKERS_DIR, "peer.js")];
  buildSync({ entryPoints, outfile, bundle: true, format: "esm", external: ["cloudflare:*"] });
  return ({ rate, windowMs }) => ({
    name: "peer",
    modulesRoot,
    modules: [{ type: "ESModule", path: outfile }],
    durableObjects: { BUCKETS: { className: "Bucket", useSQLite: true } },
    bindings: { RATE: rate, WINDOW_MS: windowMs },
  });
}

/** Gives a function from a config to Weir's Worker: this checkout's, or another's whose packages are installed. */
export function buildWeir(checkout) {
  const directory = checkout ? join(ROOT, ".wrangler/other") : BUNDLE_DIR;
  bundleInto(directory, checkout);
  return (config) => weirWorker(config, { directory });
}

/** The Worker behind one of the wrappers in workers/. */
export function wrapped(worker, wrapper) {
  const modules = [wrapper, "counts.js"].map((file) => {
    const path = join(worker.modulesRoot, file);
    cpSync(join(WORKERS_DIR, file), path);
    return { type: "ESModule", path };
  });
  const unsafeDirectSockets = [{ host: "127.0.0.1" }, { host: "127.0.0.1", entrypoint: "Counts" }];
  return { ...worker, modules: [...modules, ...worker.modules], unsafeDirectSockets };
}

/** The sum of what these wrapped Workers have counted. */
export async function countsOf(miniflare, names) {
  const sums = {};
  for (const name of names) {
    const counts = await (await fetch(await miniflare.unsafeGetDirectURL(name, "Counts"))).json();
    for (const [item, count] of Object.entries(counts)) sums[item] = (sums[item] ?? 0) + count;
  }
  return sums;
}

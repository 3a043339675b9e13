/** Each contender runs in a workerd process of its own, behind a direct socket. */
import { copyFileSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import bundleWeir from "../test/support/bundle.js";
import { BUNDLE_DIR, deploy, ROOT, weirWorker } from "../test/support/deployment.js";

const PEER_DIR = join(ROOT, ".wrangler/peer");
const workerFile = (name) => join(import.meta.dirname, "workers", name);

export function build() {
  bundleWeir();
  mkdirSync(PEER_DIR, { recursive: true });
  const outfile = join(PEER_DIR, "index.js");
  buildSync({
    entryPoints: [workerFile("peer.js")],
    outfile,
    bundle: true,
    format: "esm",
    external: ["cloudflare:*"],
  });
  for (const directory of [BUNDLE_DIR, PEER_DIR])
    copyFileSync(workerFile("metered.js"), join(directory, "metered.js"));
}

export const CONTENDERS = {
  async bare() {
    const { miniflare, urls } = await deploy([
      { name: "bare", scriptPath: workerFile("bare.js"), modulesRoot: ROOT },
    ]);
    return { miniflare, url: urls.bare, counts: async () => ({ calls: 0, rows: 0, kvReads: 0, points: 0 }) };
  },
  peer: ({ rate }) =>
    metered({
      name: "peer",
      modulesRoot: PEER_DIR,
      modules: [{ type: "ESModule", path: join(PEER_DIR, "index.js") }],
      durableObjects: { BUCKETS: { className: "Bucket", useSQLite: true } },
      bindings: { RATE: rate },
    }),
  weir: ({ rate, type }, options) =>
    metered(
      weirWorker({
        metadata_keys: ["x-customer-id"],
        type,
        rate,
        per: "1h",
        classes: { free: {} },
        default_class: "free",
      }),
      options,
    ),
};

async function metered(worker, options) {
  const modules = [{ type: "ESModule", path: join(worker.modulesRoot, "metered.js") }, ...worker.modules];
  const unsafeDirectSockets = [{ host: "127.0.0.1" }, { host: "127.0.0.1", entrypoint: "Counts" }];
  const { miniflare, urls } = await deploy([{ ...worker, modules, unsafeDirectSockets }], options);
  const countsUrl = await miniflare.unsafeGetDirectURL(worker.name, "Counts");
  return { miniflare, url: urls[worker.name], counts: async () => (await fetch(countsUrl)).json() };
}

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { AdminClient } from "../src/client/admin.ts";
import { deploy } from "../test/support/deployment.js";

const ISSUERS = 32;

/**
 * Deploys Weir with a key for each of `count` customers. `headers` present the last. Another process issues them, so
 * that the deployment differs from one with no keys in its KV alone.
 */
export async function deployWithKeys(worker, count, options = {}) {
  const resourcePersistencePath = mkdtempSync(join(tmpdir(), "weir-keys-"));
  process.on("exit", () => rmSync(resourcePersistencePath, { recursive: true, force: true }));
  const issuer = await deploy([worker], { ...options, resourcePersistencePath });
  const admin = new AdminClient({ url: issuer.urls.weir, token: "admin-token" });
  let [issued, secret] = [0, undefined];
  const issue = async () => {
    while (issued < count) ({ secret } = await admin.createKey({ customer: `customer-${issued++}` }));
  };
  if (count > 0) console.error(`Issuing ${count} keys`);
  await Promise.all(Array.from({ length: ISSUERS }, issue));
  await issuer.miniflare.dispose();
  return {
    ...(await deploy([worker], { ...options, resourcePersistencePath })),
    headers: secret && { "x-api-key": secret },
  };
}

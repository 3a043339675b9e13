/**
 * A stand-in for the part of Cloudflare's API that a deploy uses: one new account, with the zone example.com.
 * It refuses what Cloudflare is documented or reported to refuse, with errors 10014, 10089 and 10021.
 */
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { Hono } from "hono";
import { onTestFinished } from "vitest";
import { deploy, ROOT } from "./deployment.js";

const newId = () => randomUUID().replaceAll("-", "");
const ok = (result) => Response.json({ success: true, errors: [], messages: [], result });
const refuse = (status, code, message) =>
  Response.json({ success: false, errors: [{ code, message }], messages: [], result: null }, { status });
const bindingsOf = ({ metadata }, type) =>
  (metadata.bindings ?? []).filter((binding) => binding.type === type);
const byName = (bindings, valueIn) => Object.fromEntries(bindings.map((one) => [one.name, valueIn(one)]));

async function uploadIn(form) {
  const metadata = JSON.parse(form.get("metadata"));
  const modules = [];
  for (const [name, file] of form) {
    if (name === "metadata" || file.type === "application/source-map") continue;
    const type = { "application/javascript+module": "ESModule", "text/plain": "Text" }[file.type] ?? "Data";
    const bytes = Buffer.from(await file.arrayBuffer());
    const module = { type, path: join(ROOT, name), contents: type === "Data" ? bytes : String(bytes) };
    if (name === metadata.main_module) modules.unshift(module);
    else modules.push(module);
  }
  return { metadata, modules };
}

/** Starts an upload with its vars, the secrets and the given Miniflare bindings. Throws what the Worker threw. */
async function start(upload, secrets, resources = {}) {
  const logged = [];
  const worker = {
    name: "uploaded",
    modulesRoot: ROOT,
    modules: upload.modules,
    compatibilityDate: upload.metadata.compatibility_date ?? "2021-11-02",
    compatibilityFlags: upload.metadata.compatibility_flags ?? [],
    bindings: {
      ...byName(bindingsOf(upload, "plain_text"), ({ text }) => text),
      ...byName(bindingsOf(upload, "json"), ({ json }) => json),
      ...secrets,
    },
    ...resources,
  };
  try {
    return await deploy([worker], { handleStructuredLogs: ({ message }) => logged.push(message) });
  } catch (error) {
    throw new Error([error.message, ...logged].join("\n"));
  }
}

function apiOf(account) {
  const api = new Hono().basePath("/accounts/:account");
  const script = "/workers/scripts/:name";
  const noWorker = () => refuse(404, 10007, "This Worker does not exist on your account.");

  async function accept(context) {
    const upload = await uploadIn(await context.req.formData());
    if (bindingsOf(upload, "analytics_engine").length > 0 && !account.hasAnalyticsEngine)
      return refuse(403, 10089, "You need to enable Analytics Engine.");
    for (const { namespace_id } of bindingsOf(upload, "kv_namespace"))
      if (!account.namespaces.some(({ id }) => id === namespace_id))
        return refuse(400, 10041, `KV namespace '${namespace_id}' not found.`);
    try {
      await (await start(upload, account.secrets)).miniflare.dispose();
    } catch (error) {
      return refuse(400, 10021, error.message);
    }
    account.upload = upload;
    account.observability = upload.metadata.observability;
    return ok({ id: randomUUID(), deployment_id: newId(), resources: { script: { etag: newId() } } });
  }

  /** A handler that stores something from the request's JSON, and answers with that JSON. */
  const storing = (store) => async (context) => {
    const body = await context.req.json();
    store(body);
    return ok(body);
  };

  api.get("/storage/kv/namespaces", ({ req }) => ok(Number(req.query("page")) > 1 ? [] : account.namespaces));
  api.post("/storage/kv/namespaces", async ({ req }) => {
    const namespace = { ...(await req.json()), id: newId() };
    if (account.namespaces.some(({ title }) => title === namespace.title))
      return refuse(400, 10014, "A namespace with this account ID and title already exists.");
    account.namespaces.push(namespace);
    return ok(namespace);
  });
  api.get("/workers/subdomain", () => ok({ subdomain: "example" }));
  api.put(script, accept);

  // The routes below need a Worker that exists.
  api.use("/workers/:kind/:name/*", (_context, next) => (account.upload ? next() : noWorker()));
  api.post(`${script}/versions`, accept);
  api.get("/workers/services/:name", () =>
    ok({ default_environment: { script: { tag: "tag", last_deployed_from: "wrangler" } } }),
  );
  api.get("/workers/workers/:name", () => ok({ subdomain: account.subdomain }));
  api.get(`${script}/settings`, () => ok({ bindings: account.upload.metadata.bindings ?? [] }));
  api.get(`${script}/deployments`, () => ok({ deployments: [] }));
  api.post(`${script}/deployments`, () => ok({ id: randomUUID() }));
  api.get(`${script}/secrets`, () =>
    ok(Object.keys(account.secrets).map((name) => ({ name, type: "secret_text" }))),
  );
  api.put(
    `${script}/secrets`,
    storing(({ name, text }) => Object.assign(account.secrets, { [name]: text })),
  );
  api.patch(
    `${script}/script-settings`,
    storing(({ observability }) => Object.assign(account, { observability })),
  );
  api.post(
    `${script}/subdomain`,
    storing((subdomain) => Object.assign(account, { subdomain })),
  );
  api.put(
    `${script}/routes`,
    storing((routes) => account.routes.push(...routes.map(({ pattern }) => pattern))),
  );
  api.post(`${script}/domains/changeset`, () => ok({ added: [], removed: [], updated: [], conflicting: [] }));
  api.put(
    `${script}/domains/records`,
    storing(({ origins }) => account.domains.push(...origins.map(({ hostname }) => hostname))),
  );

  return new Hono()
    .route("/", api)
    .get("/zones", () => ok([{ id: "zone", name: "example.com" }]))
    .get("/zones/zone/workers/routes", () => ok([]))
    .notFound(({ req }) => {
      account.unknownCalls.push(`${req.method} ${req.path}`);
      return refuse(404, 7003, `The stand-in has no ${req.method} ${req.path}`);
    });
}

/** Serves the API on loopback for one test. The test may read and change `account`. */
export async function startCloudflareApi() {
  const account = {
    hasAnalyticsEngine: false,
    namespaces: [],
    secrets: {},
    routes: [],
    domains: [],
    subdomain: { enabled: true, previews_enabled: true },
    unknownCalls: [],
  };
  const api = apiOf(account);
  const server = createServer(async (request, response) => {
    const { method, headers, url } = request;
    const body = method === "GET" ? undefined : await buffer(request);
    const answer = await api.request(url, { method, headers, body });
    response.writeHead(answer.status, Object.fromEntries(answer.headers)).end(await answer.text());
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  return { account, url: `http://127.0.0.1:${server.address().port}` };
}

/** Runs the account's Worker with the bindings that were uploaded, and returns its URL. */
export async function serveDeployed({ upload, secrets }) {
  const { miniflare, urls } = await start(upload, secrets, {
    durableObjects: byName(bindingsOf(upload, "durable_object_namespace"), ({ class_name }) => ({
      className: class_name,
      useSQLite: upload.metadata.exports[class_name].storage === "sqlite",
    })),
    kvNamespaces: byName(bindingsOf(upload, "kv_namespace"), ({ namespace_id }) => namespace_id),
    analyticsEngineDatasets: byName(bindingsOf(upload, "analytics_engine"), ({ dataset }) => ({ dataset })),
  });
  onTestFinished(() => miniflare.dispose());
  return urls.uploaded;
}

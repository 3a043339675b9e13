/** Readers copy a recipe as it stands, so each must be safe without changes. */
import { buffer } from "node:stream/consumers";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import { build } from "esbuild";
import OpenAI from "openai";
import { Webhook } from "standardwebhooks";
import { describe, expect, onTestFinished, test } from "vitest";
import { examineConfig } from "../../src/config/load.ts";
import { warningsOf } from "../../src/config/warnings/index.ts";
import { createMemoryClient } from "../../src/worker/testing.ts";
import { ROOT } from "../support/deployment.js";
import { samplesIn } from "../support/docs.js";
import { startOrigin, startWeir, statusOf } from "../support/system.js";

const samplesOn = (path) => samplesIn("yaml").filter(({ page }) => page === path);

test.for(samplesOn("docs/guides/recipes.md"))("$where has no warning and no shared key", ({ code }) => {
  const examined = examineConfig(code, "The recipe");
  expect(warningsOf(examined)).toEqual([]);
  const shared = [...examined.config.policies.values()].filter(({ keyParts }) => keyParts.length === 0);
  expect(shared.map(({ name }) => name)).toEqual([]);
});

test.for([
  { marker: "burst: 10\n", sent: 12, admitted: 10 },
  { marker: "leaky_bucket", sent: 6, admitted: 5 },
  { marker: "max_delay: 2s", sent: 40, admitted: 30 },
])("the algorithm sample with $marker admits $admitted of $sent", async ({ marker, sent, admitted }) => {
  const { code } = samplesOn("docs/reference/algorithms.md").find((sample) => sample.code.includes(marker));
  const weir = createMemoryClient({ config: code, now: () => 0 });
  const decisions = await Promise.all(Array.from({ length: sent }, () => weir.check({ key: "kim" })));
  expect(decisions.filter(({ allowed }) => allowed)).toHaveLength(admitted);
});

const recipeWith = (marker) =>
  samplesOn("docs/guides/recipes.md").find(({ code }) => code.includes(marker)).code;

describe("the login recipe", () => {
  const recipe = recipeWith("path: /login");

  async function startSite() {
    const origin = await startOrigin(async (request, response) => {
      const form = new URLSearchParams(Buffer.concat(await Array.fromAsync(request)).toString());
      if (request.method === "POST") response.statusCode = form.get("password") === "right" ? 303 : 401;
      response.end();
    });
    const weir = await startWeir(recipe.replace("https://app.example.com", origin.url));
    const from = (host) => ({ "cf-connecting-ip": `192.0.2.${host}` });
    const logIn = async (host, form, path = "/login") => {
      const init = {
        method: "POST",
        headers: from(host),
        body: new URLSearchParams(form),
        redirect: "manual",
      };
      const response = await fetch(weir.url + path, init);
      await response.arrayBuffer();
      return { status: response.status, waitS: Number(response.headers.get("retry-after")) };
    };
    return { ...weir, from, logIn };
  }
  const RIGHT = { email: "kim@example.com", password: "right" };
  const WRONG = { email: " Kim@Example.com", password: "wrong" };

  test("counts only failures, and locks out the stranger but not the owner", async () => {
    const { url, call, remaining, from, logIn } = await startSite();
    const subject = (host) => ({
      policy: "login",
      metadata: { "$body.email": RIGHT.email, $ip: `192.0.2.${host}` },
    });
    for (let n = 0; n < 7; n += 1) {
      expect((await logIn(1, RIGHT)).status).toBe(303);
      await expect.poll(() => remaining(subject(1))).toBe(5);
    }
    for (let n = 0; n < 5; n += 1) expect((await logIn(2, WRONG)).status).toBe(401);
    expect(await logIn(2, WRONG)).toEqual({ status: 429, waitS: 900 });
    for (const path of ["/login", "/LOGIN/", "//login?a"])
      expect((await logIn(2, RIGHT, path)).status).toBe(429);
    expect((await logIn(2, { password: "right" })).status).toBe(400);

    expect((await logIn(1, RIGHT)).status).toBe(303);
    expect(await statusOf(url, { headers: from(2) })).toBe(200);
    await call("reset", subject(2));
    expect((await logIn(2, RIGHT)).status).toBe(303);
  });

  test("gives many addresses 30 guesses, and keeps the owner out for a minute at most", async () => {
    const { logIn } = await startSite();
    for (let host = 10; host < 40; host += 1) expect((await logIn(host, WRONG)).status).toBe(401);
    const { status, waitS } = await logIn(1, RIGHT);
    expect(status).toBe(429);
    expect(waitS).toBeLessThanOrEqual(60);
  });
});

test("the payment recipe grants credit once, and only for a signed payment", async () => {
  const { code } = samplesIn("ts").find(({ title }) => title === "payments.ts");
  const { outputFiles } = await build({
    stdin: { contents: code, loader: "ts", resolveDir: ROOT },
    bundle: true,
    format: "esm",
    write: false,
  });
  const secret = `whsec_${btoa("the provider's secret")}`;
  const handler = (name, token) => ({
    name,
    script: outputFiles[0].text,
    bindings: { WEIR_TOKEN: token, WEBHOOK_SECRET: secret },
    serviceBindings: { WEIR: "weir" },
  });
  const { urls, call } = await startWeir(recipeWith("rate: 1000, per: month, history: true"), {
    weir: { bindings: { ADMIN_TOKEN_PAYMENTS: "payments-token" } },
    others: [handler("payments", "payments-token"), handler("revoked", "old-token")],
  });
  const deliver = (
    id,
    { type = "payment.succeeded", product = "small", key = secret, to = "payments" } = {},
  ) => {
    const body = JSON.stringify({ type, data: { id, customer: "acme", product } });
    const [deliveryId, now] = [crypto.randomUUID(), new Date()];
    const headers = {
      "webhook-id": deliveryId,
      "webhook-timestamp": String(Math.floor(now / 1000)),
      "webhook-signature": new Webhook(key).sign(deliveryId, now, body),
    };
    return statusOf(urls[to], { method: "POST", headers, body });
  };

  expect(await Promise.all([deliver("pay-1"), deliver("pay-1"), deliver("pay-2")])).toEqual([204, 204, 204]);
  expect(await deliver("pay-3", { key: btoa("another secret") })).toBe(401);
  expect(await statusOf(urls.payments, { method: "POST", body: "{}" })).toBe(401);
  expect(await deliver("pay-4", { type: "payment.failed" })).toBe(204);
  expect(await deliver("pay-5", { product: "huge" })).toBe(422);
  expect(await deliver("pay-6", { to: "revoked" })).toBe(500);
  const { state } = await call("admin/inspect", { customer: "acme" });
  expect(state.credit).toEqual({ "default.monthly": 10_000 });
});

/** An MCP server whose tools add their names to `calls`. */
function startMcpServer(calls) {
  const handler = createMcpHandler(() => {
    const server = new McpServer({ name: "reports", version: "1.0.0" });
    for (const name of ["search", "generate_report"])
      server.registerTool(name, {}, () => {
        calls.push(name);
        return { content: [{ type: "text", text: name }] };
      });
    return server;
  });
  return startOrigin(async (request, response) => {
    const { method, headers, url } = request;
    const body = method === "POST" ? await buffer(request) : undefined;
    const reply = await handler.fetch(new Request(`http://${headers.host}${url}`, { method, headers, body }));
    response.writeHead(reply.status, Object.fromEntries(reply.headers));
    for await (const chunk of reply.body ?? []) response.write(chunk);
    response.end();
  });
}

test.for(["legacy", "auto"])("the MCP recipe limits each tool, under %s negotiation", async (mode) => {
  const calls = [];
  const origin = await startMcpServer(calls);
  const { code } = samplesOn("docs/guides/recipes.md").find((sample) => sample.code.includes("per_tool"));
  const weir = await startWeir(code.replace("https://mcp.example.com", origin.url));
  const connect = async (secret) => {
    const client = new Client({ name: "agent", version: "1.0.0" }, { versionNegotiation: { mode } });
    const requestInit = { headers: secret ? { authorization: `Bearer ${secret}` } : {} };
    onTestFinished(() => client.close());
    await client.connect(new StreamableHTTPClientTransport(new URL(`${weir.url}/mcp`), { requestInit }));
    return client;
  };
  const connectAs = async (customer) => connect((await weir.call("admin/keys", { customer })).secret);

  const acme = await connectAs("acme");
  for (let call = 0; call < 5; call++) await acme.callTool({ name: "generate_report" });
  await expect(acme.callTool({ name: "generate_report" })).rejects.toThrow("over_limit");
  expect(calls).toHaveLength(5);

  expect((await acme.listTools()).tools).toHaveLength(2);
  expect((await acme.callTool({ name: "search" })).content).toEqual([{ type: "text", text: "search" }]);
  const metadata = {
    "$api_key.customer": "acme",
    "$body.method": "tools/call",
    "$body.params.name": "search",
  };
  expect(await weir.remaining({ policy: "per_tool", metadata })).toBe(59);
  await (await connectAs("globex")).callTool({ name: "generate_report" });
  expect(calls.slice(5)).toEqual(["search", "generate_report"]);
  await expect(connect(undefined)).rejects.toThrow(/401|API key/);
});

test("routes and models by plan, with OpenAI's SDK", async () => {
  let forwarded = 0;
  const provider = await startOrigin((request, response) => {
    forwarded += 1;
    request.resume();
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify({ id: "reply", data: [] }));
  });
  const { code } = samplesOn("docs/guides/recipes.md").find((sample) => sample.code.includes("class_from"));
  const weir = await startWeir(code.replace("https://models.example.com", provider.url));
  const { secret } = await weir.call("admin/keys", { customer: "acme" });
  const client = new OpenAI({ baseURL: `${weir.url}/v1`, apiKey: secret, maxRetries: 0 });
  const chat = (model) =>
    client.chat.completions.create({ model, messages: [{ role: "user", content: "Hi" }] });
  const embed = () => client.embeddings.create({ model: "small-embed", input: "Hi" });

  const upgrade = "Upgrade at https://example.com/pricing";
  await expect(chat("large-1")).rejects.toMatchObject({
    status: 403,
    code: "not_in_plan",
    message: `403 Your plan does not include the model "large-1". Plans that do: pro. ${upgrade}`,
  });
  await expect(embed()).rejects.toThrow(
    `403 Your plan does not include this route. Plans that do: pro. ${upgrade}`,
  );
  expect(await weir.remaining({ customer: "acme" })).toBe(60);
  for (let call = 0; call < 5; call += 1) await chat("small-1");
  await expect(chat("small-1")).rejects.toMatchObject({ status: 429 });
  expect(forwarded).toBe(5);

  await weir.call("admin/class", { customer: "acme", class: "pro" });
  const { response } = await chat("large-1").withResponse();
  expect(response.headers.get("ratelimit-policy")).toContain('"per_model";q=300');
  expect((await embed()).id).toBe("reply");
});

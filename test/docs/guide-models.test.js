/** Follows the guide to language models, and the reference's worked example. The provider is a server on loopback. */
import { json } from "node:stream/consumers";
import OpenAI from "openai";
import { expect, test } from "vitest";
import { samplesIn } from "../support/docs.js";
import { followGuide } from "../support/guide.js";
import { startOrigin, startWeir } from "../support/system.js";

const PAGE = "docs/guides/language-models.md";

/** Answers as OpenAI's chat does when it stops at the output cap. `calls` lists what it was sent. */
async function startProvider() {
  const calls = [];
  const { url } = await startOrigin(async (request, response) => {
    const { model, max_tokens } = await json(request);
    calls.push(`${request.url} ${request.headers.authorization}`);
    const choices = [{ index: 0, message: { role: "assistant", content: "Once" }, finish_reason: "length" }];
    const usage = { prompt_tokens: 13, completion_tokens: max_tokens, total_tokens: 13 + max_tokens };
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify({ object: "chat.completion", model, choices, usage }, null, 2));
  });
  return { url, calls };
}

test("the guide leads to a budget that refuses, and the SDK works", { timeout: 180_000 }, async () => {
  const provider = await startProvider();
  const reader = await followGuide(PAGE, { "https://api.openai.com": provider.url });
  // The guide makes three calls, and the second is refused. The provider sees only the secret from .dev.vars.
  expect(provider.calls).toEqual(Array(2).fill("/v1/chat/completions Bearer replace-with-your-own"));

  const [, baseURL] = /baseURL: "(.*?)"/.exec(samplesIn("ts").find(({ page }) => page === PAGE).code);
  const client = new OpenAI({
    baseURL: baseURL.replace("http://localhost:8787", reader.server.url),
    apiKey: (await reader.run('echo "$KEY"', PAGE)).trim(),
  });
  const request = { model: "gpt-4o", max_tokens: 5, messages: [{ role: "user", content: "Hello" }] };
  expect((await client.chat.completions.create(request)).usage.completion_tokens).toBe(5);
  await expect(client.chat.completions.create({ ...request, model: "other" })).rejects.toThrow(/400.*price/);
  await expect(client.files.list()).rejects.toMatchObject({ status: 404 });
  expect(provider.calls).toHaveLength(3);
});

test("the reference's worked example reserves and charges what it says", async () => {
  const spent = async () => {
    const { limits } = await weir.call("check", { customer: "acme", cost: 0 });
    return limits.slice(1).map(({ limit, remaining }) => limit - remaining);
  };
  let reserved;
  const provider = await startOrigin(async (request, response) => {
    await json(request);
    reserved = await spent();
    const usage = {
      prompt_tokens: 900,
      completion_tokens: 200,
      prompt_tokens_details: { cached_tokens: 400 },
    };
    response.end(JSON.stringify({ usage }));
  });
  const { code } = samplesIn("yaml").find(({ page }) => page === "docs/reference/language-models.md");
  // The tokens are counted over a year here, so that none of them refills during the test.
  const config = code
    .replace("https://api.openai.com", provider.url)
    .replace(/^upstream_headers.*/m, "")
    .replace("100000, per: 1m", "100000, per: 365d");
  const weir = await startWeir(config);
  const { secret } = await weir.call("admin/keys", { customer: "acme" });

  const prompt = "x".repeat(4000 - ["model", "model-a", "max_tokens", "500", "prompt"].join("").length);
  const response = await fetch(`${weir.url}/v1/completions`, {
    method: "POST",
    headers: { authorization: `Bearer ${secret}` },
    body: JSON.stringify({ model: "model-a", max_tokens: 500, prompt }),
  });
  await response.text();
  expect({ reserved, charged: await spent() }).toEqual({ reserved: [1500, 7500], charged: [1100, 3750] });
});

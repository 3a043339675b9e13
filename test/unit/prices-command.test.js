/** `weir prices`, held to the calculation of the package that its data comes from. */
import { calcPrice, extractUsage, waitForUpdate } from "@pydantic/genai-prices";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import manifest from "../../package.json" with { type: "json" };
import { leavesOf, SOURCE } from "../../src/cli/prices/catalog.ts";
import { prices } from "../../src/cli/prices/command.ts";
import { loadConfig } from "../../src/config/load.ts";
import { priced, priceOf, unscaled } from "../../src/llm/price.ts";
import { usageIn } from "../support/models.js";

const NOW = new Date("2026-12-24T12:00:00Z");
const PROVIDERS = await waitForUpdate();
const providerOf = (id) => PROVIDERS.find((each) => each.id === id);

beforeAll(() => {
  vi.setSystemTime(NOW);
  vi.stubGlobal("fetch", () => expect.unreachable("It fetches nothing"));
});
afterAll(() => {
  vi.useRealTimers();
  vi.unstubAllGlobals();
});

/** Loads what the command prints as a config. */
async function printed(...ids) {
  const { lines, data } = await prices(ids);
  const table = loadConfig(`rate: 1\n${lines.join("\n")}`).llm.prices;
  const notedFor = (words) =>
    data.notExpressed.flatMap(({ rule, models }) => (words.test(rule) ? models : []));
  return { lines, table, notedFor };
}

/** The ids of some models, and the texts in the package's rules for their names. */
const namesOf = (models) =>
  models.flatMap(({ id, match }) => [
    id,
    ...leavesOf(match).flatMap((leaf) => (leaf.regex ? [] : Object.values(leaf))),
  ]);

test("the data is dated for the version that is installed", async () => {
  expect(manifest.dependencies[SOURCE.name]).toBe(SOURCE.version);
  expect((await printed("anthropic")).lines[1]).toContain(`${SOURCE.version}, of ${SOURCE.date}`);
});

test.for(PROVIDERS)("$id gives a valid config, in which no model has another's price", async (provider) => {
  const { table, notedFor } = await printed(provider.id);
  const resold = (provider.fallback_model_providers ?? []).flatMap((id) => providerOf(id).models);
  const endings = ["", "-5", ".5", "-mini", "-20b", "-20270203", "-2027-02-03", "@20270203", ":free"];
  const names = new Set(
    namesOf([...provider.models, ...resold]).flatMap((name) => endings.map((end) => name + end)),
  );
  const byHour = notedFor(/time of day/);
  const wrong = [];
  for (const name of names) {
    const price = priceOf(name, table);
    const find = (spelled) => calcPrice({}, spelled, { providerId: provider.id });
    // A pattern cannot tell the two ways to write a date apart. Both name the same model.
    const known = price && (find(name) ?? find(name.replace("2027-02-03", "20270203")));
    if (price && !known) wrong.push(`${name} is unknown, but matches ${price.pattern}`);
    if (!known || byHour.includes(known.model.id)) continue;
    for (const field of ["input", "output"]) {
      const figure = known.model_price[`${field}_mtok`] ?? 0;
      if (Math.abs(unscaled(price.rates[field]) - (figure.base ?? figure)) > 1e-9)
        wrong.push(`${name} is ${known.model.id}, but matches ${price.pattern}`);
    }
  }
  expect(wrong).toEqual([]);

  const isFound = (model) => calcPrice({}, model.id, { providerId: provider.id })?.model === model;
  const unpriced = provider.models.filter((model) => isFound(model) && !priceOf(model.id, table));
  expect(notedFor(/left out/)).toEqual(expect.arrayContaining(unpriced.map(({ id }) => id)));
});

describe("made-up usage costs what the package says, to a millionth", () => {
  const count = fc.oneof(fc.constant(0), fc.nat(2000), fc.nat(150_000));
  const counts = fc.tuple(...Array(7).fill(count));
  const audio = (tokenCount) => [{ modality: "AUDIO", tokenCount }];
  const REPLIES = {
    anthropic: ([input, output, read, short, long, searches]) => ({
      usage: {
        input_tokens: input,
        output_tokens: output,
        cache_read_input_tokens: read,
        cache_creation_input_tokens: short + long,
        cache_creation: { ephemeral_5m_input_tokens: short, ephemeral_1h_input_tokens: long },
        server_tool_use: { web_search_requests: searches % 5 },
      },
    }),
    openai: ([input, output, cached, heard, spoken, tier]) => ({
      service_tier: ["default", "flex", "priority"][tier % 3],
      usage: {
        prompt_tokens: input + cached + heard,
        completion_tokens: output + spoken,
        prompt_tokens_details: { cached_tokens: cached, audio_tokens: heard },
        completion_tokens_details: { audio_tokens: spoken },
      },
    }),
    google: ([input, output, cached, heard, cachedHeard, thoughts, drawn]) => ({
      usageMetadata: {
        promptTokenCount: input + cached + heard + cachedHeard,
        cachedContentTokenCount: cached + cachedHeard,
        candidatesTokenCount: output + drawn,
        thoughtsTokenCount: thoughts,
        promptTokensDetails: audio(heard + cachedHeard),
        cacheTokensDetails: audio(cachedHeard),
        candidatesTokensDetails: [{ modality: "IMAGE", tokenCount: drawn }],
      },
    }),
  };

  test.for(Object.keys(REPLIES))("for %s", async (providerId) => {
    const { table, notedFor } = await printed(providerId);
    const provider = providerOf(providerId);
    const names = [...new Set(namesOf(provider.models))].filter((name) => priceOf(name, table));
    const samples = fc.sample(counts, { seed: 21, numRuns: 12 * names.length });
    const wrong = [];
    expect(names.length).toBeGreaterThan(provider.models.length);
    for (const [at, sample] of samples.entries()) {
      const name = names[at % names.length];
      const reply = { model: name, modelVersion: name, ...REPLIES[providerId](sample) };
      const { usage } = extractUsage(provider, reply, providerId === "openai" ? "chat" : undefined);
      const tier = reply.service_tier;
      // OpenAI does not say how much of the audio was cached, and the package must be told.
      const known = calcPrice({ cache_audio_read_tokens: 0, ...usage }, name, {
        providerId,
        priceContext: tier ? { service_tier: tier } : {},
      });
      if (notedFor(new RegExp(`The ${tier} tier`)).includes(known.model.id)) continue;
      const { millionths } = priced(usageIn(JSON.stringify(reply)), priceOf(name, table), table);
      if (Math.abs(millionths - known.total_price * 1e6) > 1.000001)
        wrong.push(`${name} ${sample}: ${millionths}, not ${known.total_price * 1e6}`);
    }
    expect(wrong).toEqual([]);
  });
});

test("a model that two providers sell has the price of the first, under any date", async () => {
  const [both, alone] = [await printed("anthropic", "google"), await printed("anthropic")];
  const names = providerOf("anthropic").models.flatMap(({ id }) => [id, `${id}-20270203`]);
  const ratesIn = ({ table }) => names.map((name) => [name, priceOf(name, table)?.rates]);
  expect(ratesIn(both)).toEqual(ratesIn(alone));
  expect(both.notedFor(/^google has another price .* anthropic's is used/)).toContain("claude-3-haiku");

  const reversed = await printed("google", "anthropic");
  expect(reversed.notedFor(/^anthropic has another price .* google's is used/)).toContain("claude-3-haiku");
});

test("the rules that a config cannot express are named, with their models", async () => {
  const { notedFor } = await printed("openai", "google", "deepseek");
  expect(notedFor(/not priced by the token/)).toContain("whisper-1");
  expect(notedFor(/no field for input_video_mtok/)).toContain("gemini-embedding-2");
  expect(notedFor(/Gemini's searches/)).toContain("gemini-2.0-flash");
  expect(notedFor(/changes on 2027-01-01/)).toContain("gemini-3.6-flash");
  expect(notedFor(/time of day/)).not.toEqual([]);
});

test("an unknown provider is refused, with the list of providers", async () => {
  await expect(prices(["opnai"])).rejects.toThrow(/no prices for "opnai".*anthropic, .*openai/);
});

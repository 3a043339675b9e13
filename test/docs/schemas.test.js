import { Validator } from "@seriousme/openapi-schema-validator";
import Ajv from "ajv";
import Ajv2020 from "ajv/dist/2020.js";
import { load } from "js-yaml";
import { expect, test } from "vitest";
import { openApiDocument } from "../../src/api/openapi.ts";
import { configJsonSchema } from "../../src/config/json-schema.ts";
import { read, samplesIn } from "../support/docs.js";
import { startWeir } from "../support/system.js";

const openApi = JSON.parse(read("docs/openapi.json"));
const limits = JSON.parse(read("docs/limits.schema.json"));
const LENIENT = { strict: false, validateFormats: false };

test("both documents are what npm run schemas would write", () => {
  expect([openApi, limits]).toEqual([openApiDocument(), configJsonSchema()]);
});

test("the config's schema accepts every sample, and no misspelt field", () => {
  const fits = new Ajv(LENIENT).compile(limits);
  for (const { where, code } of [{ where: "limits.yaml", code: read("limits.yaml") }, ...samplesIn("yaml")])
    expect(fits(load(code)), where).toBe(true);
  expect([{ rate: 1, brust: 2 }, { rate: 1, algorithm: "magic" }, {}].some((config) => fits(config))).toBe(
    false,
  );
});

test("the API's document is valid OpenAPI 3.1", async () => {
  const validator = new Validator();
  expect(await validator.validate(structuredClone(openApi))).toEqual({ valid: true });
  expect(validator.version).toBe("3.1");
});

test("every route takes and answers what the document says", async () => {
  const { url, call } = await startWeir({
    rate: 1,
    per: "1h",
    limits: { monthly: { algorithm: "fixed_window", rate: 9, per: "month", history: true } },
    classes: { pro: {} },
    overrides: { acme: { rate: 2 } },
    dynamic_limits: { enabled: true, window_configurator: "kv" },
  });
  const key = "kim";
  const inputs = {
    check: [{ key }, { key }],
    settle: { ticket: (await call("check", { hold: true })).ticket },
    getRateLimits: { requests: [{ name: "mail", unique_key: key, limit: "1", duration: 1000 }] },
    block: { key, duration: "1m" },
    setClass: { key, class: "pro" },
    listCustomers: { search: key },
    setMultiplier: { key, multiplier: 2 },
    setTerms: { key, terms: { rate: 2, limits: { monthly: { rate: "unlimited" } }, until: "2999-01-01" } },
    addCredit: { key, limit: "monthly", amount: "$1", id: "first" },
    setAnchor: { key, anchor: "2026-01-31" },
    restore: { version: 1, records: [{ type: "class", key, value: "pro" }] },
    checkAll: [{ key }, { apiKey: "none" }],
    createKey: { customer: "acme", tags: { org: "north" } },
    updateKey: { id: (await call("admin/keys", { customer: "acme" })).id, name: "CI" },
    findKey: { secret: (await call("admin/keys", { customer: "acme" })).secret },
    revokeKey: { id: (await call("admin/keys", { customer: "acme" })).id },
  };
  const ajv = new Ajv2020(LENIENT);
  const faultsIn = (value, { content }) =>
    ajv.validate({ ...content["application/json"].schema, components: openApi.components }, value)
      ? []
      : ajv.errors;

  const routes = Object.entries(openApi.paths).flatMap(([path, operations]) =>
    Object.entries(operations).map((operation) => [path, ...operation]),
  );
  for (const [path, method, { operationId, requestBody, responses }] of routes) {
    const input = requestBody && (inputs[operationId] ?? { key });
    const response = await fetch(url + path, {
      method,
      headers: { authorization: "Bearer admin-token" },
      body: JSON.stringify(input),
    });
    if (input) expect(faultsIn(input, requestBody), path).toEqual([]);
    expect([response.status, faultsIn(await response.json(), responses[200])], path).toEqual([200, []]);
  }
});

/** The OpenAPI document, made from the schemas that validate requests. It is no part of the Worker. */
import * as z from "zod";
import * as answers from "../answers.ts";
import { recordSchema } from "../backup/format.ts";
import { backupPage, backupSchema, restoration, restoreSchema } from "../backup/pages.ts";
import { keyUpdateSchema, newKeySchema } from "../keys/fields.ts";
import { OWN_PREFIX } from "../policy/routing.ts";
import { anchorSchema, creditSchema, exportSchema, termsSchema } from "./admin/billing-schema.ts";
import { customersSchema } from "./admin/customers.ts";
import {
  blockSchema,
  classSchema,
  keyPageSchema,
  keyReferenceSchema,
  multiplierSchema,
  pageSchema,
  refusalsSchema,
  subjectSchema,
  trafficSchema,
} from "./admin/schema.ts";
import { checkSchema, lowerSchema, MAX_CHAIN, resetSchema, settleSchema } from "./check/schema.ts";
import { ENDPOINTS, type Endpoint } from "./endpoints.ts";
import { itemAnswer, rateLimitsSchema } from "./gubernator/schema.ts";
import { MAX_BATCH } from "./input.ts";

type Path = keyof typeof ENDPOINTS;
type Operation = [id: string, summary: string, input: z.ZodType | undefined, answer: z.ZodType];

const status = z.object({ status: z.string() });
const oneOrMany = (one: z.ZodType): z.ZodType => z.union([one, z.array(one).max(MAX_BATCH)]);

/** A path that takes both methods has an operation for each. */
const OPERATIONS: Record<Path, Operation | Record<Endpoint["method"], Operation>> = {
  "/health": ["health", "Say that the Worker is up", undefined, status],
  "/v1/check": [
    "check",
    "Decide one check, or a list of them in order",
    oneOrMany(checkSchema),
    oneOrMany(answers.decision),
  ],
  "/v1/check-all": [
    "checkAll",
    "Decide checks that must pass together",
    z.array(checkSchema).max(MAX_CHAIN),
    answers.decisions,
  ],
  "/v1/settle": [
    "settle",
    "Replace a reserved cost by the real cost",
    settleSchema,
    z.object({ settled: z.boolean() }),
  ],
  "/v1/reset": ["reset", "Refill a key's limits", resetSchema, z.object({ reset: z.literal(true) })],
  "/v1/lower": [
    "lower",
    "Take capacity from a key, or pause it",
    lowerSchema,
    z.object({ pausedForMs: z.number() }),
  ],
  "/v1/GetRateLimits": [
    "getRateLimits",
    "Gubernator's check",
    rateLimitsSchema,
    z.object({ responses: z.array(itemAnswer) }),
  ],
  "/v1/HealthCheck": ["healthCheck", "Gubernator's health check", undefined, status],
  "/v1/LiveCheck": ["liveCheck", "Gubernator's liveness check", undefined, z.object({})],
  "/v1/admin/health": ["adminHealth", "Check the services that Weir depends on", undefined, answers.health],
  "/v1/admin/inspect": ["inspect", "Show a key's rule and state", subjectSchema, answers.inspection],
  "/v1/admin/block": ["block", "Block a key, for a time or permanently", blockSchema, answers.blockChange],
  "/v1/admin/unblock": ["unblock", "End a key's block", subjectSchema, answers.blockChange],
  "/v1/admin/config": ["config", "Show the effective config", undefined, answers.config],
  "/v1/admin/traffic": ["traffic", "Count recent checks", trafficSchema, answers.traffic],
  "/v1/admin/refusals": ["refusals", "List a key's recent refusals", refusalsSchema, answers.refusals],
  "/v1/admin/customers": ["listCustomers", "List or search customers", customersSchema, answers.customers],
  "/v1/admin/class": ["setClass", "Set or remove a key's class", classSchema, answers.classChange],
  "/v1/admin/classes": ["listClasses", "List class assignments", pageSchema, answers.assignments],
  "/v1/admin/multiplier": [
    "setMultiplier",
    "Set or remove a multiplier",
    multiplierSchema,
    answers.multiplierChange,
  ],
  "/v1/admin/keys": {
    GET: ["listKeys", "List API keys", keyPageSchema, answers.apiKeys],
    POST: ["createKey", "Issue or import an API key", newKeySchema, answers.issuedKey],
  },
  "/v1/admin/keys/revoke": ["revokeKey", "Revoke an API key", keyReferenceSchema, answers.revocation],
  "/v1/admin/keys/update": [
    "updateKey",
    "Change an API key's name, tags or expiry",
    keyUpdateSchema,
    answers.updatedKey,
  ],
  "/v1/admin/keys/find": [
    "findKey",
    "Look up an API key by its secret or id",
    keyReferenceSchema,
    answers.foundKey,
  ],
  "/v1/admin/usage": {
    GET: ["exportUsage", "List every key's periods", exportSchema, answers.usageRows],
    POST: ["usage", "Show a key's usage, credit, terms and anchor", subjectSchema, answers.usage],
  },
  "/v1/admin/terms": [
    "setTerms",
    "Set or remove a key's terms, which are its own rate and burst",
    termsSchema,
    answers.termsChange,
  ],
  "/v1/admin/credit": ["addCredit", "Add to a key's credit, or take from it", creditSchema, answers.balance],
  "/v1/admin/anchor": [
    "setAnchor",
    "Set or remove the time that a key's periods run from",
    anchorSchema,
    answers.anchorChange,
  ],
  "/v1/admin/forget": ["forget", "Erase a key's counts and history", subjectSchema, answers.erasure],
  "/v1/admin/backup": ["backup", "Read a page of a backup", backupSchema, backupPage],
  "/v1/admin/restore": ["restore", "Put back a page of a backup", restoreSchema, restoration],
};

const COMPONENTS: Record<string, z.ZodType> = {
  BackupRecord: recordSchema,
  Check: checkSchema,
  Decision: answers.decision,
  Rule: answers.rule,
};

const PROBLEM = {
  description:
    "400 bad input, 401 bad token, 409 not possible under this config, 413 body over 1 MiB, 502 or 503 outage.",
  content: { "application/problem+json": { schema: jsonSchema(answers.problem) } },
};

export function openApiDocument(): object {
  const paths = (Object.keys(ENDPOINTS) as Path[]).map((path) => [
    OWN_PREFIX + path,
    Object.fromEntries(ENDPOINTS[path].map((each) => [each.method.toLowerCase(), operationAt(path, each)])),
  ]);
  const bearer = (description: string): object => ({ type: "http", scheme: "bearer", description });
  return {
    openapi: "3.1.0",
    info: { title: "Weir", version: "1", license: { name: "MIT", identifier: "MIT" } },
    servers: [{ url: "http://localhost:8787" }],
    paths: Object.fromEntries(paths),
    components: {
      schemas: Object.fromEntries(
        Object.entries(COMPONENTS).map(([name, schema]) => [name, jsonSchema(schema, true)]),
      ),
      responses: { Problem: PROBLEM },
      securitySchemes: { check: bearer("CHECK_TOKEN"), admin: bearer("ADMIN_TOKEN") },
    },
  };
}

function operationAt(path: Path, { method, token, isFailure }: Endpoint): object {
  const operations = OPERATIONS[path];
  const [operationId, summary, input, answer] = Array.isArray(operations) ? operations : operations[method];
  const json = (schema: z.ZodType): object => ({ "application/json": { schema: jsonSchema(schema) } });
  const query = Object.entries((method === "GET" && input && jsonSchema(input).properties) || {});
  return {
    operationId,
    summary,
    security: { none: [], check: [{ check: [] }, { admin: [] }], admin: [{ admin: [] }] }[token],
    ...(query.length > 0 && { parameters: query.map(([name, schema]) => ({ name, in: "query", schema })) }),
    ...(method === "POST" && input && { requestBody: { required: true, content: json(input) } }),
    responses: {
      200: { description: "OK", content: json(answer) },
      ...(isFailure && { 503: { description: "A check failed.", content: json(answer) } }),
      default: { $ref: "#/components/responses/Problem" },
    },
  };
}

/** Answers are also described as input schemas, which leaves their objects open to fields that a later release adds. */
function jsonSchema(schema: z.ZodType, isComponent = false): z.core.JSONSchema.BaseSchema {
  const { $schema, ...rest } = z.toJSONSchema(schema, {
    io: "input",
    override({ zodSchema, jsonSchema: inline }) {
      const [name] = Object.entries(COMPONENTS).find(([, named]) => Object.is(named, zodSchema)) ?? [];
      if (!name || (isComponent && Object.is(zodSchema, schema))) return;
      for (const keyword of Object.keys(inline)) delete inline[keyword];
      inline.$ref = `#/components/schemas/${name}`;
    },
  });
  return rest;
}

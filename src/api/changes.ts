/** Describes an operator's change for the log. Fields are picked by name, so that no secret can come along. */
import { recordNameOf } from "../keys/id.ts";
import type { LineFields, WorkerLog } from "../log/log.ts";
import type { ENDPOINTS, Services } from "./endpoints.ts";

/** Called only with input that the route has accepted. */
type Describe = (input: LineFields, answer: LineFields, services: Services) => LineFields;

function pick(from: LineFields, ...names: string[]): LineFields {
  return Object.fromEntries(names.map((name) => [name, from[name]]));
}

/** The subject is taken from the answer, where a secret in the key has become its digest. */
function ofKey(...values: string[]): Describe {
  return (input, answer) => ({ subject: pick(answer, "policy", "key"), values: pick(input, ...values) });
}

function ofApiKey(...values: string[]): Describe {
  return (input, answer) => ({ subject: pick(answer, "id", "customer"), values: pick(input, ...values) });
}

/** By the path of a POST. */
const CHANGES: Readonly<Record<string, Describe | undefined>> = {
  "/v1/reset": (input, _answer, { verbs }) => ({
    subject: verbs.resetSubject(input),
    values: pick(input, "limit"),
  }),
  "/v1/admin/block": ofKey("duration"),
  "/v1/admin/unblock": ofKey(),
  "/v1/admin/class": ofKey("class"),
  "/v1/admin/multiplier": ofKey("multiplier"),
  "/v1/admin/terms": ofKey("terms"),
  "/v1/admin/credit": (input, answer, { billing }) => ({
    subject: billing.creditSubject(input),
    values: pick(input, "amount", "id", "limit", "unit"),
    result: pick(answer, "repeated", "added"),
  }),
  "/v1/admin/anchor": ofKey("anchor"),
  "/v1/admin/forget": ofKey(),
  "/v1/admin/keys": ofApiKey("name", "tags", "expires", "class"),
  "/v1/admin/keys/update": ofApiKey("name", "tags", "expires"),
  "/v1/admin/keys/revoke": ({ id, secret }, answer) => ({
    subject: {
      id,
      idEnding: typeof secret === "string" ? recordNameOf({ secret: secret.trim() }) : undefined,
    },
    values: {},
    result: pick(answer, "revoked"),
  }),
  "/v1/admin/restore": ({ records, overwrite }) => ({
    subject: {},
    values: { records: (records as unknown[]).length, overwrite },
  }),
} satisfies Partial<Record<keyof typeof ENDPOINTS, Describe>>;

export function isChange(path: string): boolean {
  return path in CHANGES;
}

interface AnsweredCall {
  readonly path: string;
  readonly input: unknown;
  readonly answer: unknown;
  /** The name of the secret that admitted the call. */
  readonly tokenName: string;
}

export function logChange(
  log: WorkerLog,
  { path, input, answer, tokenName }: AnsweredCall,
  services: Services,
): void {
  if ((input as LineFields).dryRun) return;
  log.admin(() => ({
    action: path.replace(/^\/v1\/(admin\/)?/, ""),
    ...CHANGES[path]?.(input as LineFields, answer as LineFields, services),
    by: /^ADMIN_TOKEN_(.+)/.exec(tokenName)?.[1]?.toLowerCase() ?? tokenName,
  }));
}

/** Every JSON route under /_weir/. The OpenAPI document is keyed by the same paths. */
import type { Health } from "../answers.ts";
import type { Caller } from "../runtime.ts";
import type { Admin } from "./admin/admin.ts";
import type { Backup } from "./admin/backup.ts";
import type { Billing } from "./admin/billing.ts";
import type { CustomerList } from "./admin/customers.ts";
import type { Entries } from "./admin/entries.ts";
import type { Export } from "./admin/export.ts";
import type { Keys } from "./admin/keys.ts";
import type { Restore } from "./admin/restore.ts";
import type { Verbs } from "./check/verbs.ts";
import { type Gubernator, HEALTH } from "./gubernator/gubernator.ts";

export interface Services {
  readonly verbs: Verbs;
  readonly gubernator: Gubernator;
  readonly admin: Admin;
  readonly customers: CustomerList;
  readonly entries: Entries;
  readonly keys: Keys;
  readonly billing: Billing;
  readonly usage: Export;
  readonly backup: Backup;
  readonly restore: Restore;
  readonly health: () => Promise<Health>;
}

export interface Endpoint {
  readonly method: "GET" | "POST";
  /** The admin token also opens the check routes. */
  readonly token: "none" | "check" | "admin";
  /** `input` is the JSON body of a POST, or the query of a GET. */
  answer(services: Services, input: unknown, caller: Caller): unknown;
  /** For a GET whose answer is a report. If this says true, the report is sent with status 503. */
  isFailure?(answer: unknown): boolean;
}

// These helpers return lists, because one path may take both methods.
const get = (
  token: Endpoint["token"],
  answer: Endpoint["answer"],
  isFailure?: Endpoint["isFailure"],
): Endpoint[] => [{ method: "GET", token, answer, isFailure }];
const post = (token: Endpoint["token"], answer: Endpoint["answer"]): Endpoint[] => [
  { method: "POST", token, answer },
];

export const ENDPOINTS = {
  "/health": get("none", () => ({ status: "ok" })),

  "/v1/check": post("check", ({ verbs }, input, caller) =>
    Array.isArray(input) ? verbs.checkMany(input, caller) : verbs.check(input, caller),
  ),
  "/v1/check-all": post("check", ({ verbs }, input, caller) => verbs.checkAll(input, caller)),
  "/v1/settle": post("check", ({ verbs }, input, caller) => verbs.settle(input, caller)),
  "/v1/reset": post("check", ({ verbs }, input, caller) => verbs.reset(input, caller)),
  "/v1/lower": post("check", ({ verbs }, input, caller) => verbs.lower(input, caller)),

  "/v1/GetRateLimits": post("check", ({ gubernator }, input, caller) =>
    gubernator.getRateLimits(input, caller),
  ),
  "/v1/HealthCheck": get("check", () => HEALTH),
  "/v1/LiveCheck": get("check", () => ({})),

  "/v1/admin/health": get(
    "admin",
    ({ health }) => health(),
    (report) => !(report as Health).ok,
  ),
  "/v1/admin/inspect": post("admin", ({ admin }, input, caller) => admin.inspect(input, caller)),
  "/v1/admin/block": post("admin", ({ admin }, input, caller) => admin.block(input, caller)),
  "/v1/admin/unblock": post("admin", ({ admin }, input, caller) => admin.unblock(input, caller)),
  "/v1/admin/config": get("admin", ({ admin }) => admin.config()),
  "/v1/admin/traffic": get("admin", ({ admin }, input) => admin.traffic(input)),
  "/v1/admin/refusals": post("admin", ({ admin }, input) => admin.refusals(input)),
  // A POST, since a secret may be pasted into a search.
  "/v1/admin/customers": post("admin", ({ customers }, input, caller) => customers.page(input, caller)),
  "/v1/admin/class": post("admin", ({ entries }, input, caller) => entries.setClass(input, caller)),
  "/v1/admin/classes": get("admin", ({ entries }, input) => entries.listClasses(input)),
  "/v1/admin/multiplier": post("admin", ({ entries }, input, caller) => entries.setMultiplier(input, caller)),
  "/v1/admin/keys": [
    ...get("admin", ({ keys }, input) => keys.list(input)),
    ...post("admin", ({ keys }, input) => keys.create(input)),
  ],
  "/v1/admin/keys/revoke": post("admin", ({ keys }, input) => keys.revoke(input)),
  "/v1/admin/keys/update": post("admin", ({ keys }, input) => keys.update(input)),
  "/v1/admin/keys/find": post("admin", ({ keys }, input) => keys.find(input)),
  "/v1/admin/usage": [
    ...get("admin", ({ usage }, input, caller) => usage.page(input, caller)),
    ...post("admin", ({ billing }, input, caller) => billing.usage(input, caller)),
  ],
  "/v1/admin/terms": post("admin", ({ billing }, input, caller) => billing.setTerms(input, caller)),
  "/v1/admin/credit": post("admin", ({ billing }, input, caller) => billing.addCredit(input, caller)),
  "/v1/admin/anchor": post("admin", ({ billing }, input, caller) => billing.setAnchor(input, caller)),
  "/v1/admin/forget": post("admin", ({ billing }, input, caller) => billing.forget(input, caller)),
  "/v1/admin/backup": get("admin", ({ backup }, input, caller) => backup.page(input, caller)),
  "/v1/admin/restore": post("admin", ({ restore }, input, caller) => restore.page(input, caller)),
};

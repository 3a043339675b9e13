/** Builds the parts that serve requests, and wires them together. */
import { Admin } from "../api/admin/admin.ts";
import { Backup } from "../api/admin/backup.ts";
import { Billing } from "../api/admin/billing.ts";
import { CustomerList } from "../api/admin/customers.ts";
import { Entries } from "../api/admin/entries.ts";
import { Export } from "../api/admin/export.ts";
import { Keys } from "../api/admin/keys.ts";
import { KnownKeys } from "../api/admin/known.ts";
import { Restore } from "../api/admin/restore.ts";
import { createApi } from "../api/app.ts";
import { Verbs } from "../api/check/verbs.ts";
import { Gubernator } from "../api/gubernator/gubernator.ts";
import type { Config, Policy } from "../config/model.ts";
import { type BindingNeed, BUCKETS_NEED } from "../config/needs.ts";
import { PAGES } from "../dashboard/pages.ts";
import { Gateway } from "../gateway/gateway.ts";
import { tokenVerifier } from "../gateway/jwt.ts";
import type { VerifyKey } from "../keys/authenticate.ts";
import { Keyring } from "../keys/keyring.ts";
import { holdsSecret } from "../keys/secret.ts";
import { KeyStore } from "../keys/store.ts";
import type { CheckSubject } from "../limiter/check-request.ts";
import { Limiter } from "../limiter/limiter.ts";
import { Recent } from "../metrics/recent.ts";
import { Recorder, type Sink } from "../metrics/recorder.ts";
import { dataPoint, type Sample } from "../metrics/row.ts";
import type { TrafficSource } from "../metrics/traffic.ts";
import { systemClock } from "../runtime.ts";
import type { Hooks } from "../types.ts";
import { KeyIndex } from "../usage/key-index.ts";
import { analyticsIn, KV, kvIn, ownersIn, readsKv, serviceIn, sourcesIn } from "./bindings.ts";
import type { Environment } from "./environment.ts";
import { checkHealth } from "./health.ts";

export interface Parts {
  readonly verbs: Verbs;
  readonly api: ReturnType<typeof createApi>;
  readonly gateway: Gateway;
}

/** Looks at the bindings, so only a request may call it. `missing` are those of `needs` that the Worker lacks. */
export function buildParts(
  config: Config,
  hooks: Hooks,
  environment: Environment,
  { needs, missing }: Record<"needs" | "missing", readonly BindingNeed[]>,
): Parts {
  const { jwt } = config;
  const { log } = environment;
  const recent = new Recent();
  const history: TrafficSource = {
    traffic: (...given) => (analyticsIn(environment) ?? recent).traffic(...given),
    refusals: (...given) => (analyticsIn(environment) ?? recent).refusals(...given),
  };
  const sinks: Sink[] = [
    (row) => environment.metrics?.writeDataPoint(dataPoint(withoutApiKey(row))),
    (row) => {
      if (!analyticsIn(environment)) recent.add(withoutApiKey(row), systemClock.nowMs());
    },
  ];
  const limiter = new Limiter({
    owners: ownersIn(environment),
    sources: (policy: Policy) => sourcesIn(environment, hooks, policy),
    clock: systemClock,
    log,
    recorder: new Recorder(sinks, systemClock),
    requireBindings:
      missing.length > 0 ? (subject) => requireBindings(subject, environment, missing) : undefined,
  });
  // Where KV is needed and missing, its calls must fail. Otherwise an export would pass for an empty one.
  const lacksKv = missing.some(({ kind }) => kind === "kv");
  const kv = lacksKv || environment.find(KV) ? kvIn(environment) : undefined;
  const keyring =
    kv &&
    new Keyring(config, new KeyStore(kv, systemClock), systemClock, (_record, error, { requestId }) =>
      log.error({ source: "kv", message: "Weir could not look up an API key.", requestId }, error),
    );
  const verifyKey: VerifyKey =
    keyring && !lacksKv
      ? keyring.verify.bind(keyring)
      : async () => {
          if (lacksKv) environment.require(KV);
          return "unauthorized";
        };
  const verbs = new Verbs(config, limiter, verifyKey);
  const index = kv && new KeyIndex(kv);
  const known = new KnownKeys(limiter.admin, keyring, index);
  const entries = new Entries(config, limiter.resolvers, known, kv, (policy, kind) =>
    readsKv(hooks, policy, kind),
  );
  const services = {
    verbs,
    health: () => checkHealth(config, needs, environment, systemClock),
    gubernator: new Gubernator(config, limiter),
    admin: new Admin(config, limiter.admin, history, known),
    customers: new CustomerList(config, limiter.admin, kv),
    entries,
    keys: new Keys(config, keyring, entries),
    billing: new Billing(config, limiter.admin, systemClock, known, index),
    usage: new Export(config, limiter.admin, index),
    backup: new Backup(limiter.admin, kv),
    restore: new Restore(config, limiter.admin, entries, kv, keyring),
  };
  const secret = (name: string): string => environment.secret(name);
  const api = createApi({
    services,
    pages: PAGES,
    secret,
    namedTokens: () => environment.namedAdminTokens(),
    log,
  });
  const gateway = new Gateway({
    config,
    limiter,
    log,
    service: (name) => serviceIn(environment, name),
    secret,
    verify:
      jwt &&
      tokenVerifier(
        jwt,
        (name) => environment.untrimmedSecret(name),
        (error) => log.error({ source: "jwks", message: "Weir could not fetch the JWKS." }, error),
      ),
    verifyKey,
  });
  return { verbs, api, gateway };
}

/** A customer may paste an API key into a header that a policy counts by. */
function withoutApiKey(row: Sample): Sample {
  return holdsSecret(row.key) ? { ...row, key: "(secret)" } : row;
}

/**
 * Throws a 503 if a check needs a missing binding. An outage ends by itself, but a missing binding does not.
 * `fail_open`, shadow mode and the fallback class therefore do not apply: they would hide the mistake for good.
 */
function requireBindings(
  { policy, rule, skipped }: CheckSubject,
  environment: Environment,
  missing: readonly BindingNeed[],
): void {
  if (skipped) return;
  // A check that brings its own rule looks nothing up, and is always kept in a Durable Object.
  if (rule || policy.type !== "local") environment.require(BUCKETS_NEED);
  if (!rule) for (const need of missing) if (need.policy === policy) environment.require(need);
}

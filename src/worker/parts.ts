/** Builds the parts that serve requests, and wires them together. */
import { Admin } from "../api/admin/admin.ts";
import { Billing } from "../api/admin/billing.ts";
import { Customers } from "../api/admin/customers.ts";
import { Entries } from "../api/admin/entries.ts";
import { Export } from "../api/admin/export.ts";
import { Keys } from "../api/admin/keys.ts";
import { createApi } from "../api/app.ts";
import { Verbs } from "../api/check/verbs.ts";
import { Gubernator } from "../api/gubernator/gubernator.ts";
import type { Config, Policy } from "../config/model.ts";
import type { BindingNeed } from "../config/needs.ts";
import { PAGES } from "../dashboard/pages.ts";
import { Gateway } from "../gateway/gateway.ts";
import { tokenVerifier } from "../gateway/jwt.ts";
import type { VerifyKey } from "../keys/authenticate.ts";
import { Keyring } from "../keys/keyring.ts";
import { KeyStore } from "../keys/store.ts";
import { Limiter } from "../limiter/limiter.ts";
import { Recent } from "../metrics/recent.ts";
import { Recorder, type Sink } from "../metrics/recorder.ts";
import { dataPoint } from "../metrics/row.ts";
import type { TrafficSource } from "../metrics/traffic.ts";
import { systemClock } from "../runtime.ts";
import type { Hooks } from "../types.ts";
import { KeyIndex } from "../usage/key-index.ts";
import { analyticsIn, KV, kvIn, ownersIn, readsKv, serviceIn, sourcesIn } from "./bindings.ts";
import type { Environment } from "./environment.ts";
import { checkHealth } from "./health.ts";
import { IncompleteLimiter } from "./incomplete-limiter.ts";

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
  const recent = new Recent();
  const history: TrafficSource = {
    traffic: (...given) => (analyticsIn(environment) ?? recent).traffic(...given),
  };
  const sinks: Sink[] = [
    (row) => environment.metrics?.writeDataPoint(dataPoint(row)),
    (row) => {
      if (!analyticsIn(environment)) recent.add(row, systemClock.nowMs());
    },
  ];
  const surroundings = {
    owners: ownersIn(environment),
    sources: (policy: Policy) => sourcesIn(environment, hooks, policy),
    clock: systemClock,
    recorder: new Recorder(sinks, systemClock),
  };
  const limiter =
    missing.length > 0
      ? new IncompleteLimiter(surroundings, environment, missing)
      : new Limiter(surroundings);
  // Where KV is needed and missing, its calls must fail. Otherwise an export would pass for an empty one.
  const lacksKv = missing.some(({ kind }) => kind === "kv");
  const kv = lacksKv || environment.find(KV) ? kvIn(environment) : undefined;
  const keyring = kv && new Keyring(config, new KeyStore(kv, systemClock), systemClock);
  const verifyKey: VerifyKey =
    keyring && !lacksKv
      ? keyring.verify.bind(keyring)
      : async () => {
          if (lacksKv) environment.require(KV);
          return "unauthorized";
        };
  const verbs = new Verbs(config, limiter, verifyKey);
  const entries = new Entries(config, limiter, kv, (policy, kind) => readsKv(hooks, policy, kind));
  const index = kv && new KeyIndex(kv);
  const services = {
    verbs,
    health: () => checkHealth(config, needs, environment, systemClock),
    gubernator: new Gubernator(config, limiter),
    admin: new Admin(config, limiter, history),
    customers: new Customers(config, limiter, kv),
    entries,
    keys: new Keys(config, keyring, entries),
    billing: new Billing(config, limiter, systemClock, index),
    usage: new Export(config, limiter, index),
  };
  const secret = (name: string): string => environment.secret(name);
  const api = createApi({ services, pages: PAGES, secret });
  const gateway = new Gateway({
    config,
    limiter,
    service: (name) => serviceIn(environment, name),
    secret,
    verify: jwt && tokenVerifier(jwt, (name) => environment.untrimmedSecret(name)),
    verifyKey,
  });
  return { verbs, api, gateway };
}

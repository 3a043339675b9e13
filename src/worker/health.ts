/** The admin health route, which calls each thing that Weir depends on and stores nothing. */
import { version } from "#dashboard-assets";
import type { Health, HealthCheck } from "../answers.ts";
import type { Config, Policy } from "../config/model.ts";
import { type BindingNeed, BUCKETS_NEED } from "../config/needs.ts";
import { describe, printable } from "../config/problems.ts";
import { messageOf } from "../owner/protocol.ts";
import { type Clock, within } from "../runtime.ts";
import { analyticsIn, KV, ownersIn } from "./bindings.ts";
import { type Environment, missingText } from "./environment.ts";
import { secretProblems, secretWarnings } from "./secrets.ts";

const DEADLINE_MS = 5000;
const MAX_CAUSE_LENGTH = 300;
/** The Durable Object and the KV entry that are read. No key has this name: theirs are digests, or have a prefix. */
const PROBED_NAME = "health";

interface Probe {
  readonly name: string;
  /** The check fails at once if this is missing. */
  readonly binding?: Pick<BindingNeed, "kind" | "name">;
  readonly call?: () => Promise<unknown>;
  readonly success: string;
  /** What to do if the call fails. */
  readonly advice?: string;
}

/** Runs all checks at once. Never throws, and takes no longer than the deadline. */
export async function checkHealth(
  config: Config,
  needs: readonly BindingNeed[],
  environment: Environment,
  clock: Clock,
): Promise<Health> {
  const services = new Set(needs.flatMap(({ kind, name }) => (kind === "service" ? name : [])));
  const jurisdictions = new Set([...config.policies.values()].map(({ jurisdiction }) => jurisdiction));
  const probes = [
    ...[...jurisdictions].map((jurisdiction) => objectProbe(environment, jurisdiction)),
    kvProbe(environment, needs),
    ...analyticsProbes(environment),
    ...[...services].map(serviceProbe),
  ];
  const checks = await Promise.all(probes.map((probe) => run(probe, environment, clock)));
  // Start-up has checked these, but a secret can be deleted while the isolate lives on.
  const lost = secretProblems(config, environment).map(describe);
  if (lost.length > 0) checks.push({ name: "secrets", ok: false, ms: 0, detail: `${lost.join(". ")}.` });
  const warnings = secretWarnings(config, environment);
  return { ok: checks.every(({ ok }) => ok), version, checks, ...(warnings.length > 0 && { warnings }) };
}

/** Every release answers `inspect`, and reads its record from SQLite before it does. */
function objectProbe(environment: Environment, jurisdiction: Policy["jurisdiction"]): Probe {
  return {
    name: jurisdiction ? `durable_object:${jurisdiction}` : "durable_object",
    binding: BUCKETS_NEED,
    call: () => ownersIn(environment)(PROBED_NAME, { jurisdiction }, messageOf([{ kind: "inspect" }])),
    success: "A Durable Object read its SQLite storage.",
    advice: "Check that BUCKETS is bound to Weir's class Bucket, and that the class has SQLite storage.",
  };
}

function kvProbe(environment: Environment, needs: readonly BindingNeed[]): Probe {
  if (!environment.find(KV) && !needs.some(({ kind }) => kind === "kv"))
    return { name: "kv", success: "CLASSES is not bound, and this config does not need it." };
  return {
    name: "kv",
    binding: KV,
    call: () => environment.require<KVNamespace>(KV).get(PROBED_NAME),
    success: "KV answered a read.",
    advice: "Check that the namespace which CLASSES is bound to still exists.",
  };
}

function analyticsProbes(environment: Environment): Probe[] {
  const analytics = analyticsIn(environment);
  if (!analytics) return [];
  const advice =
    "Check ANALYTICS_ACCOUNT_ID, and that ANALYTICS_TOKEN has the permission Account Analytics Read.";
  return [
    {
      name: "analytics_engine",
      call: () => analytics.probe(),
      success: "Analytics Engine answered a query.",
      advice,
    },
  ];
}

/** A service is the user's own code, and a call to it could have effects. */
function serviceProbe(name: string): Probe {
  return {
    name: `service:${name}`,
    binding: { kind: "service", name },
    success: "It is bound. It was not called.",
  };
}

async function run(probe: Probe, environment: Environment, clock: Clock): Promise<HealthCheck> {
  const { name, binding, call, success, advice } = probe;
  if (binding && !environment.find(binding)) return { name, ok: false, ms: 0, detail: missingText(binding) };
  const startedAtMs = clock.nowMs();
  const ending = await within<{ cause?: string }>(clock, DEADLINE_MS, (deliver) => {
    Promise.resolve()
      .then(call)
      .then(
        () => deliver({}),
        (error: unknown) => deliver({ cause: error instanceof Error ? error.message : String(error) }),
      );
  });
  const ms = clock.nowMs() - startedAtMs;
  const { cause } = ending ?? { cause: `There was no answer within ${DEADLINE_MS / 1000} seconds.` };
  if (cause === undefined) return { name, ok: true, ms, detail: success };
  const said = printable(environment.withoutSecrets(cause).slice(0, MAX_CAUSE_LENGTH));
  return { name, ok: false, ms, detail: `${advice} The call failed: ${said}` };
}

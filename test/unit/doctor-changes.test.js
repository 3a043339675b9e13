import { expect, test } from "vitest";
import { changes } from "../../src/cli/doctor/changes.ts";
import { loadConfig } from "../../src/config/load.ts";
import { configView } from "../../src/config/view.ts";

const monthly = { algorithm: "fixed_window", rate: 100, per: "month", history: true, strategy: "tokens" };
const jobs = { metadata_keys: ["$ip"], rate: 5 };
const edge = { type: "local", metadata_keys: ["x-user"], rate: 5 };
const RUNNING = {
  metadata_keys: ["x-org", "x-user"],
  rate: 10,
  limits: { monthly },
  classes: { free: {}, pro: { limits: { extra: { rate: 3 } } } },
  policies: { jobs, edge },
};

const viewOf = (fields) => configView(loadConfig(JSON.stringify(fields)));

test.for([
  ["other rates and new things", { rate: 99, policies: { jobs, edge, more: jobs } }, "ok", "strands no"],
  [
    "another strategy of the same unit",
    { limits: { monthly: { ...monthly, strategy: "input_tokens" } } },
    "ok",
    "strands no",
  ],
  ["a renamed policy", { policies: { tasks: jobs, edge } }, "fail", '"jobs" is renamed or removed'],
  ["a removed policy that stores only counts", { policies: { jobs } }, "warn", '"edge" is renamed'],
  ["a renamed limit", { limits: { quota: monthly } }, "fail", '"default.monthly" is renamed'],
  ["a removed limit of one class", { classes: { free: {}, pro: {} } }, "fail", '"default.extra" is renamed'],
  ["lost history", { limits: { monthly: { ...monthly, history: false } } }, "fail", "loses history"],
  ["another unit", { limits: { monthly: { ...monthly, strategy: "spend" } } }, "fail", "tokens to money"],
  ["a renamed class", { classes: { basic: {}, pro: RUNNING.classes.pro } }, "fail", 'class "free"'],
  ["another resolver", { class_resolver: "PLANS" }, "fail", "stops reading classes"],
  ["reordered key parts", { metadata_keys: ["x-user", "x-org"] }, "fail", "counts by [x-user, x-org]"],
  ["a part that becomes secret", { secret_keys: ["x-user"] }, "fail", "x-user (secret)"],
  ["another IPv6 prefix", { ipv6_prefix: 48 }, "fail", "$ip /48"],
  ["a jurisdiction", { policies: { edge, jobs: { ...jobs, jurisdiction: "eu" } } }, "fail", "none to eu"],
  [
    "a type without terms",
    { policies: { edge, jobs: { ...jobs, type: "local" } } },
    "fail",
    "durable to local",
  ],
])("%s", async ([, change, status, words]) => {
  const next = { path: "next.yaml", config: viewOf({ ...RUNNING, ...change }) };
  expect(await changes.run({ config: viewOf(RUNNING), next })).toMatchObject([
    { status, check: "config", message: expect.stringContaining(words) },
  ]);
});

import { isBucket } from "../../algorithms/algorithm.ts";
import { isAnsweredByWeir } from "../route.ts";
import { type PolicyWarningCheck, valueAt, writtenLimits } from "./check.ts";

export const refillingBudget: PolicyWarningCheck = ({ given }, warn) => {
  for (const { path, own, inherited = {} } of writtenLimits(given)) {
    const isSpend = (own.strategy ?? inherited.strategy) === "spend";
    const refills = isBucket(own.algorithm ?? inherited.algorithm ?? "token_bucket");
    if (isSpend && refills && (own.strategy || own.algorithm))
      warn(
        [...path, own.algorithm ? "algorithm" : "strategy"],
        "spend on a bucket refills all the time, so it never runs out; use algorithm: fixed_window for a budget",
      );
  }
};

export const moneyWithoutSpend: PolicyWarningCheck = ({ given, written }, warn) => {
  for (const { path, own, inherited = {} } of writtenLimits(given)) {
    const strategy = own.strategy ?? inherited.strategy ?? "requests";
    if (strategy !== "spend" && String(valueAt(written, [...path, "rate"])).includes("$"))
      warn(
        [...path, "rate"],
        `is money, but the limit counts ${strategy}, so $1 would allow a million of them; add strategy: spend`,
      );
  }
};

export const unpricedBudget: PolicyWarningCheck = ({ given, policy, config }, warn) => {
  if (config.llm.prices.length > 0) return;
  // With no upstream, the policy is for the check API, whose callers state their own costs.
  const routes = [...config.routes, config.defaultRoute].filter(
    ({ policies, upstream }) =>
      policies.includes(policy) && upstream.kind !== "echo" && !isAnsweredByWeir({ upstream }),
  );
  for (const { path, name, own } of writtenLimits(given))
    if (own.strategy === "spend" && routes.some(({ costs }) => !costs.has(name)))
      warn([...path, "strategy"], "spend needs llm.prices, or the gateway refuses every model");
};

import type { KeyPart } from "../key-part.ts";
import type { Config, Route } from "../model.ts";
import { quote } from "../problems.ts";
import { type PolicyWarningCheck, writtenLimits } from "./check.ts";

const VERIFIED: readonly KeyPart["source"][] = ["$api_key", "$jwt"];
/** A client has only a few of these to choose from. */
const FEW: readonly KeyPart["source"][] = ["$method", "$host", "$country", "$model"];

export const inventedHistory: PolicyWarningCheck = ({ given, policy, config }, warn) => {
  // A policy that no route names is for the check API, whose callers are trusted.
  if (!reachableRoutes(config).some(({ policies }) => policies.includes(policy))) return;
  const parts = [...policy.keyParts, ...(policy.whenMissing === "ip" ? [policy.ipPart] : [])];
  const invented = parts.find(({ source }) => !VERIFIED.includes(source) && !FEW.includes(source));
  const kept = writtenLimits(given).find(({ own }) => own.history);
  if (invented && kept)
    warn(
      [...kept.path, "history"],
      `is stored permanently for each value of ${quote(invented.name)}, which a client can invent or copy from another client; count by $api_key.customer or a $jwt claim`,
    );
};

export const unheardAlerts: PolicyWarningCheck = ({ given, config }, warn) => {
  if (config.webhook) return;
  const message = "will not be sent, because there is no webhook; add a top-level webhook";
  for (const { path, own, inherited } of writtenLimits(given)) {
    if (own.alerts?.length && !inherited) warn([...path, "alerts"], message);
    if (own.low_credit !== undefined && !inherited) warn([...path, "low_credit"], message);
  }
};

function reachableRoutes({ routes, defaultRoute }: Config): readonly Route[] {
  const takesAll = ({ host, methods, path }: Route): boolean =>
    !host && !methods && path.test("/") && path.test("/\0/\0");
  return routes.some(takesAll) ? routes : [...routes, defaultRoute];
}

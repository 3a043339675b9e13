/**
 * What is valid but surely not meant. Only the `weir` command imports this folder, so a Worker carries none of it.
 * To add a warning, write a check that says what to do about it, and list it here.
 */
import type { ExaminedConfig } from "../load.ts";
import type { Config } from "../model.ts";
import type { Path, Problem } from "../problems.ts";
import { eachPolicy, type WarningCheck } from "./check.ts";
import { classLostToModel } from "./classes.ts";
import { inventedHistory, unheardAlerts } from "./history.ts";
import { absentParameter, sourceWithoutDollar } from "./keys.ts";
import { calendarBucket, misspeltLimit } from "./limits.ts";
import { hiddenOverride, unmatchableKey, unmatchableValue } from "./overrides.ts";
import {
  addressAsHost,
  capitalisedUpstream,
  hiddenRoute,
  idleOverlap,
  unknownMethod,
  withheldSecret,
} from "./routes.ts";
import { sharedWithoutWaiting, unusedWeight } from "./sharing.ts";
import { moneyWithoutSpend, refillingBudget, unpricedBudget } from "./spend.ts";
import {
  blankField,
  schemeWithoutSpace,
  settingAsProcessor,
  strayPunctuation,
  unexpandedVariable,
} from "./typing.ts";

const CHECKS: readonly WarningCheck[] = [
  blankField,
  strayPunctuation,
  unexpandedVariable,
  schemeWithoutSpace,
  settingAsProcessor,
  eachPolicy(misspeltLimit),
  eachPolicy(calendarBucket),
  eachPolicy(refillingBudget),
  eachPolicy(moneyWithoutSpend),
  eachPolicy(unpricedBudget),
  eachPolicy(inventedHistory),
  eachPolicy(unheardAlerts),
  eachPolicy(sourceWithoutDollar),
  eachPolicy(absentParameter),
  eachPolicy(classLostToModel),
  eachPolicy(unmatchableKey),
  eachPolicy(unmatchableValue),
  eachPolicy(hiddenOverride),
  eachPolicy(unusedWeight),
  eachPolicy(sharedWithoutWaiting),
  hiddenRoute,
  idleOverlap,
  unknownMethod,
  withheldSecret,
  addressAsHost,
  capitalisedUpstream,
];

export function warningsOf(reading: ExaminedConfig): Problem[] {
  const found: Problem[] = [];
  for (const check of CHECKS) check(reading, (path, message) => found.push({ path, message }));
  return reading.place(found).map((each) => ({ ...each, path: withoutSecret(each.path, reading.config) }));
}

/** An override's key may be a raw credential, and warnings reach the log of every build. */
function withoutSecret(path: Path, { policies }: Config): Path {
  const at = path.indexOf("overrides") + 1;
  const policy = policies.get(path[at - 3] === "policies" ? String(path[at - 2]) : "default");
  const isSecret = at > 0 && typeof path[at] === "string" && policy?.keyParts.some(({ secret }) => secret);
  return isSecret ? path.with(at, "(secret)") : path;
}

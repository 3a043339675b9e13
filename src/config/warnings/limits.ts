import { distance } from "fastest-levenshtein";
import { isBucket } from "../../algorithms/algorithm.ts";
import { calendarUnitOf } from "../duration.ts";
import { periodOf } from "../limit.ts";
import { quote } from "../problems.ts";
import { type PolicyWarningCheck, writtenLimits } from "./check.ts";

export const misspeltLimit: PolicyWarningCheck = ({ given }, warn) => {
  const atTop = Object.entries(given.limits ?? {});
  for (const { path, name, own } of writtenLimits(given)) {
    if (name === "" || atTop.some(([other]) => other === name)) continue;
    // A period of its own marks a sibling, such as `tokens_1h` beside `tokens_1m`.
    const perMs = periodOf(own)?.ms;
    const meant = atTop.find(
      ([other, limit]) => isNear(name, other) && (!perMs || perMs === periodOf(limit)?.ms),
    );
    if (meant)
      warn(
        path,
        `adds a new limit instead of changing one of the policy's; did you mean ${quote(meant[0])}?`,
      );
  }
};

export const calendarBucket: PolicyWarningCheck = ({ given }, warn) => {
  for (const { path, own, inherited = {} } of writtenLimits(given)) {
    const per = periodOf(own) ?? (own.algorithm && periodOf(inherited));
    const unit = per && calendarUnitOf(per.text);
    if (
      (unit !== "month" && unit !== "year") ||
      // A budget on a bucket has a warning of its own.
      own.strategy === "spend" ||
      !isBucket(own.algorithm ?? inherited.algorithm ?? "token_bucket")
    )
      continue;
    warn(
      [...path, own.per ? "per" : own.throttle_interval ? "throttle_interval" : "algorithm"],
      `a bucket refills all the time, so one ${unit} can admit twice the rate; use algorithm: fixed_window for a quota, or write ${unit === "month" ? "30d" : "365d"} to keep the bucket`,
    );
  }
};

/** Short names, such as `rpm` and `tpm`, differ by a letter on purpose. */
function isNear(name: string, other: string): boolean {
  const allowed = other.length > 4 ? 2 : Number(other.length === 4);
  return distance(name.toLowerCase(), other.toLowerCase()) <= allowed;
}

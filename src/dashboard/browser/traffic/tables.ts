import type { BusyKey, ConfigView, TrafficRow } from "../../../answers.ts";
import { countText, reasonText } from "../../../client/words.ts";
import { keyLink } from "../address.ts";
import { keyName, policyNamed } from "../names.ts";
import { clockText, dayText } from "../times.ts";
import { h } from "../ui/dom.ts";
import { badge, table } from "../ui/parts.ts";
import { checksIn, sumOf } from "./counts.ts";

const LISTED = 10;

/** Undefined if there are no keys. */
export function keyTable(
  config: ConfigView,
  heading: string,
  keys: readonly BusyKey[],
): HTMLElement | undefined {
  if (keys.length === 0) return undefined;
  const rows = keys.slice(0, LISTED).map(({ key, policy: name, class: className, requests }) => {
    // Gubernator's limits, and those of a policy since removed, have no page.
    const policy = policyNamed(config, name);
    const link = h(
      policy ? "a" : "span",
      { className: "name", href: keyLink(name, key) },
      keyName(policy, key),
    );
    return [link, className && badge(className), name, countText(requests)];
  });
  return table([["Key", "wide"], "Class", ["Policy", "extra note"], [heading, "figure"]], rows);
}

/** The commonest first. Undefined if nothing was refused. A limit's name begins with its policy's. */
export function reasonTable(rows: readonly TrafficRow[]): HTMLElement | undefined {
  const refused = rows.filter(({ decision }) => decision === "refused");
  if (refused.length === 0) return undefined;
  const groups = [...Map.groupBy(refused, (row) => `${row.policy}\n${row.limit}\n${row.reason}`).values()];
  return table(
    ["Reason", ["Limit", "limit-name"], ["Latest", "extra note"], ["Refused", "figure"]],
    groups
      .sort((a, b) => sumOf(b) - sumOf(a))
      .map((group) => {
        const { reason, limit, policy } = group[0] as TrafficRow;
        const latestMs = Math.max(...group.map(({ atMs }) => atMs));
        return [
          reasonText(reason),
          limit || policy,
          `${dayText(latestMs)}, ${clockText(latestMs)}`,
          countText(sumOf(group)),
        ];
      }),
  );
}

export function policyTable(rows: readonly TrafficRow[]): HTMLElement {
  const groups = [...Map.groupBy(rows, (row) => `${row.policy}\n${row.class}`)].sort(([a], [b]) =>
    a.localeCompare(b),
  );
  return table(
    ["Policy", "Class", ["Accepted", "figure"], ["Delayed", "figure extra"], ["Refused", "figure"]],
    groups.map(([, group]) => [
      group[0]?.policy,
      group[0]?.class && badge(group[0].class),
      ...checksIn(group).map(countText),
    ]),
  );
}

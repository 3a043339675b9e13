import type { Traffic, TrafficRow } from "../../../answers.ts";
import { countText } from "../../../client/words.ts";
import { showFailure } from "../frame.ts";
import { lookupButton } from "../lookup.ts";
import { policyNamed } from "../names.ts";
import { clockText, DAY_MS, dayText, spanText } from "../times.ts";
import { type Bar, Chart } from "../ui/chart.ts";
import { field, select } from "../ui/controls.ts";
import { reasonOf } from "../ui/dialog.ts";
import { div, h, update } from "../ui/dom.ts";
import { badge, card, empty, note, type Tone } from "../ui/parts.ts";
import type { Session, View } from "../view.ts";
import { type Counts, checksIn, DECISIONS, requestsIn, sumOf } from "./counts.ts";
import { HealthLine } from "./health.ts";
import { keyTable, policyTable, reasonTable } from "./tables.ts";

const RANGES = [
  ["5m", "Last 5 min"],
  ["1h", "Last hour"],
  ["24h", "Last 24 hours"],
  ["7d", "Last 7 days"],
] as const;

const SOURCES = {
  analytics_engine: "Estimates from Analytics Engine, weighted for sampling.",
  isolate:
    "These are this isolate's own recent counts, kept for an hour. To see all traffic, set ANALYTICS_ACCOUNT_ID and ANALYTICS_TOKEN.",
};

/** Requests over time, and the keys that made most and were refused most. */
export function trafficPage(session: Session): View {
  const { admin, config } = session;
  const classNames = new Set(config.policies.flatMap(({ classes }) => classes.map(({ name }) => name)));
  const range = select(RANGES, "1h");
  const policy = select([["", "All policies"], ...config.policies.map(({ name }) => name)]);
  const className = select([["", "All classes"], ...classNames]);
  const filters = div(
    "filters",
    field("Range", range),
    field("Policy", policy),
    classNames.size > 0 && field("Class", className),
  );
  const totals = h("dl", { className: "totals" });
  const [source, troubles, lists] = [note("Loading…"), div("badges"), div("page")];
  const chart = new Chart(DECISIONS);
  const failureChart = new Chart(["failed"]);
  const failures = card(
    ["Upstream failures", note("A 5xx from the upstream, or no answer from it.")],
    failureChart.element,
  );
  const failuresIfAny = div("contents");
  const health = new HealthLine(admin);
  let latest: Traffic | undefined;

  async function refresh(): Promise<void> {
    health.refresh();
    const asked = { range: range.value, policy: policy.value };
    const traffic = await admin.traffic(asked);
    if (asked.range !== range.value || asked.policy !== policy.value) return;
    latest = traffic;
    for (const option of [...range.options].slice(2)) option.disabled = traffic.source === "isolate";
    source.textContent = SOURCES[traffic.source];
    draw(traffic);
  }

  function draw(traffic: Traffic): void {
    const isChosen = (row: { class: string }): boolean =>
      className.value === "" || row.class === className.value;
    const isHiddenGuard = (row: { policy: string }): boolean =>
      !policy.value && policyNamed(config, row.policy)?.guard === true;
    const rows = traffic.rows.filter(isChosen);
    const counted = rows.filter((row) => row.decision === "refused" || !isHiddenGuard(row));
    // A filter hides the later checks, by which a request that was passed on would be counted.
    const count = policy.value || className.value ? checksIn : requestsIn;
    const busiest = traffic.busiest.filter((key) => isChosen(key) && !isHiddenGuard(key));
    const mostRefused = traffic.mostRefused
      .filter(isChosen)
      .map((key) => ({ ...key, requests: key.refused }));

    const failed = sumOf(rows, "upstreamFailures");
    const checked = rows.filter(({ requests }) => requests > 0);
    const reasons = reasonTable(rows);

    update(totals, ...tilesOf(count(counted), failed));
    update(troubles, ...troublesIn(rows));
    chart.show(`Requests per ${spanText(traffic.stepMs)}`, barsOf(traffic, counted, count));
    failureChart.show(
      `Failures per ${spanText(traffic.stepMs)}`,
      barsOf(traffic, rows, (step) => [sumOf(step, "upstreamFailures")]),
    );
    if (failed === 0) failures.remove();
    else if (!failures.parentNode) failuresIfAny.append(failures);
    if (checked.length === 0) {
      const advice = "Send one through the gateway or the check API, or widen the filters.";
      update(lists, failed === 0 && div("card", empty("No requests in this range", advice)));
      return;
    }
    update(
      lists,
      reasons && card("Refusals by reason", reasons),
      div(
        "halves",
        card(
          "Busiest keys",
          keyTable(config, "Requests", busiest) ?? note("No key stands out in this range."),
        ),
        card(
          "Most refused keys",
          keyTable(config, "Refused", mostRefused) ?? note("No key was refused in this range."),
        ),
      ),
      card(
        ["By policy and class", note("A request counts here under each policy that it meets.")],
        policyTable(checked),
      ),
    );
  }

  filters.onchange = () =>
    refresh()
      .then(() => "", reasonOf)
      .then(showFailure);
  return {
    title: "Traffic",
    actions: [lookupButton(session)],
    content: [
      health.element,
      filters,
      totals,
      troubles,
      div("card", chart.element, source),
      failuresIfAny,
      lists,
    ],
    // Queries of Analytics Engine are billed.
    everyMs: () => (latest?.source === "isolate" ? 2000 : 60_000),
    refresh,
  };
}

function tilesOf([accepted, delayed, refused]: Counts, failed: number): HTMLElement[] {
  const all = accepted + delayed + refused;
  const tile = (label: string, count: number): HTMLElement => {
    const isPart = label !== "Requests";
    const share = isPart && all > 0 && h("small", {}, `${((100 * count) / all).toFixed(1)}%`);
    return div(
      "card",
      h("dt", {}, isPart && h("i", { className: label.toLowerCase() }), label, share),
      h("dd", {}, countText(count)),
    );
  };
  return [
    tile("Requests", all),
    tile("Accepted", accepted),
    tile("Delayed", delayed),
    tile("Refused", refused),
    // It has no share, because a route with no policy adds to the failures but not to the requests.
    ...(failed > 0
      ? [div("card alarm", h("dt", {}, "Upstream failures"), h("dd", {}, countText(failed)))]
      : []),
  ];
}

/** Only those that there are. */
function troublesIn(rows: readonly TrafficRow[]): HTMLElement[] {
  const troubles: [number, string, Tone][] = [
    [sumOf(rows.filter(({ reason }) => reason === "shadow")), "Over a shadow limit", "warn"],
    [sumOf(rows, "resolverFailures"), "Resolver failures", "bad"],
    [sumOf(rows.filter(({ rateSource }) => rateSource === "degraded")), "Degraded decisions", "bad"],
  ];
  return troubles.flatMap(([count, label, tone]) =>
    count > 0 ? badge(`${label}: ${countText(count)}`, tone) : [],
  );
}

function barsOf(
  { fromMs, stepMs, steps }: Traffic,
  rows: readonly TrafficRow[],
  count: (rows: TrafficRow[]) => number[],
): Bar[] {
  const byStep = Map.groupBy(rows, ({ atMs }) => atMs);
  return Array.from({ length: steps }, (_none, step) => {
    const atMs = fromMs + step * stepMs;
    const clock = clockText(atMs, stepMs < 60_000 ? "medium" : "short");
    const tick = steps * stepMs > 2 * DAY_MS ? dayText(atMs) : clock;
    return { tick, label: `${dayText(atMs)}, ${clock}`, values: count(byStep.get(atMs) ?? []) };
  });
}

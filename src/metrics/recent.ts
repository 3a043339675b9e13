import type { BusyKey, RecentRefusals, Traffic, TrafficRow } from "../answers.ts";
import { OTHER_KEYS } from "./recorder.ts";
import { refusalsIn, type Whose } from "./refusals.ts";
import type { Sample } from "./row.ts";
import { LISTED_KEYS, type Range, spanOf, type TrafficSource } from "./traffic.ts";

/** Entries in each tally of one step. A newcomer to a full one takes the place of the least. */
const KEYS_PER_STEP = 100;
/** Combinations of labels in one step. Further ones are not counted. */
const ROWS_PER_STEP = 200;

/** In a tally of refusals, a key has an entry for each limit and reason. In any other, those two are empty. */
interface Entry extends BusyKey {
  readonly limit: string;
  readonly reason: string;
}

type Tally = Map<string, Entry>;

interface Step {
  readonly rows: Map<string, TrafficRow>;
  readonly refused: Tally;
  readonly checked: Tally;
}

/** This isolate's own counts for the last hour, for when Analytics Engine cannot be read. */
export class Recent implements TrafficSource {
  /** By range, then by the start of the step. */
  readonly #steps = { "5m": new Map<number, Step>(), "1h": new Map<number, Step>() };

  add(sample: Sample, nowMs: number): void {
    for (const range of ["5m", "1h"] as const) {
      const { fromMs, stepMs } = spanOf(range, nowMs);
      const steps = this.#steps[range];
      const atMs = nowMs - (nowMs % stepMs);
      let step = steps.get(atMs);
      if (!step) {
        for (const startMs of steps.keys()) if (startMs < fromMs) steps.delete(startMs);
        step = { rows: new Map(), refused: new Map(), checked: new Map() };
        steps.set(atMs, step);
      }
      addRow(step.rows, sample, atMs);
      if (sample.key === OTHER_KEYS) continue;
      addKey(step.checked, sample, "", "");
      if (sample.decision === "refused") addKey(step.refused, sample, sample.limit, sample.reason);
    }
  }

  /** Any range above an hour gives the hour. */
  traffic(range: Range, policy: string | undefined, nowMs: number): Traffic {
    const span = spanOf(keptFor(range), nowMs);
    const steps = this.#stepsIn(range, nowMs).map(([, step]) => step);
    const isWanted = (row: { policy: string }): boolean => policy === undefined || row.policy === policy;
    const top = (tally: "refused" | "checked"): BusyKey[] => {
      const totals: Tally = new Map();
      for (const entry of steps.flatMap((step) => [...step[tally].values()].filter(isWanted)))
        count(totals, entry, "", "");
      return [...totals.values()]
        .sort((a, b) => b.requests - a.requests)
        .slice(0, LISTED_KEYS)
        .map(({ limit, reason, ...key }) => key);
    };
    return {
      source: "isolate",
      ...span,
      rows: steps.flatMap(({ rows }) => [...rows.values()].filter(isWanted)),
      mostRefused: top("refused").map(({ requests, ...key }) => ({ ...key, refused: requests })),
      busiest: top("checked"),
    };
  }

  /** Any range above an hour gives the hour. */
  refusals(range: Range, whose: Whose, nowMs: number): RecentRefusals {
    const rows = this.#stepsIn(range, nowMs).flatMap(([atMs, { refused }]) =>
      [...refused.values()].map((entry) => ({ ...entry, atMs })),
    );
    return { source: "isolate", refusals: refusalsIn(rows, whose) };
  }

  #stepsIn(range: Range, nowMs: number): [atMs: number, step: Step][] {
    const { fromMs } = spanOf(keptFor(range), nowMs);
    return [...this.#steps[keptFor(range)]].filter(([atMs]) => atMs >= fromMs);
  }
}

function keptFor(range: Range): "5m" | "1h" {
  return range === "5m" ? "5m" : "1h";
}

function addRow(rows: Step["rows"], sample: Sample, atMs: number): void {
  const { policy, decision, reason, limit, rate_source: rateSource } = sample;
  const name = `${policy}\n${sample.class}\n${decision}\n${reason}\n${limit}\n${rateSource}`;
  if (!rows.has(name) && rows.size < ROWS_PER_STEP)
    rows.set(name, {
      atMs,
      policy,
      class: sample.class,
      decision,
      reason,
      limit,
      rateSource,
      requests: 0,
      passedOn: 0,
      resolverFailures: 0,
      upstreamFailures: 0,
    });
  const row = rows.get(name);
  if (!row) return;
  row.requests += sample.requests;
  row.passedOn += sample.passed_on;
  row.resolverFailures += sample.resolver_failures;
  row.upstreamFailures += sample.upstream_failures;
}

function count(tally: Tally, counted: BusyKey, limit: string, reason: string): void {
  const { policy, class: className, key } = counted;
  const name = `${policy}\n${className}\n${limit}\n${reason}\n${key}`;
  const requests = counted.requests + (tally.get(name)?.requests ?? 0);
  tally.set(name, { policy, class: className, key, limit, reason, requests });
}

function addKey(tally: Tally, sample: Sample, limit: string, reason: string): void {
  count(tally, sample, limit, reason);
  if (tally.size <= KEYS_PER_STEP) return;
  const [least] = [...tally].reduce((a, b) => (b[1].requests < a[1].requests ? b : a));
  tally.delete(least);
}

import type { RefusedKey, Traffic, TrafficRow } from "../answers.ts";
import { OTHER_KEYS } from "./recorder.ts";
import type { Sample } from "./row.ts";
import { MOST_REFUSED, type Range, spanOf, type TrafficSource } from "./traffic.ts";

/** Refused keys in one step. A newcomer to a full step takes the place of the least refused. */
const KEYS_PER_STEP = 100;
/** Combinations of labels in one step. Further ones are not counted. */
const ROWS_PER_STEP = 200;

interface Step {
  readonly rows: Map<string, TrafficRow>;
  readonly refused: Map<string, RefusedKey>;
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
        step = { rows: new Map(), refused: new Map() };
        steps.set(atMs, step);
      }
      addRow(step.rows, sample, atMs);
      if (sample.decision === "refused" && sample.key !== OTHER_KEYS) addRefusals(step.refused, sample);
    }
  }

  /** Any range above an hour gives the hour. */
  traffic(range: Range, policy: string | undefined, nowMs: number): Traffic {
    const kept = range === "5m" ? "5m" : "1h";
    const span = spanOf(kept, nowMs);
    const steps = [...this.#steps[kept]].flatMap(([atMs, step]) => (atMs >= span.fromMs ? step : []));
    const isWanted = (row: { policy: string }): boolean => policy === undefined || row.policy === policy;
    const totals = new Map<string, RefusedKey>();
    for (const [name, entry] of steps.flatMap(({ refused }) => [...refused]))
      totals.set(name, { ...entry, refused: entry.refused + (totals.get(name)?.refused ?? 0) });
    return {
      source: "isolate",
      ...span,
      rows: steps.flatMap(({ rows }) => [...rows.values()].filter(isWanted)),
      mostRefused: [...totals.values()]
        .filter(isWanted)
        .sort((a, b) => b.refused - a.refused)
        .slice(0, MOST_REFUSED),
    };
  }
}

function addRow(rows: Step["rows"], sample: Sample, atMs: number): void {
  const { policy, decision, reason, rate_source: rateSource } = sample;
  const name = `${policy}\n${sample.class}\n${decision}\n${reason}\n${rateSource}`;
  if (!rows.has(name) && rows.size < ROWS_PER_STEP)
    rows.set(name, {
      atMs,
      policy,
      class: sample.class,
      decision,
      reason,
      rateSource,
      requests: 0,
      resolverFailures: 0,
    });
  const row = rows.get(name);
  if (!row) return;
  row.requests += sample.requests;
  row.resolverFailures += sample.resolver_failures;
}

function addRefusals(refused: Step["refused"], { policy, class: className, key, requests }: Sample): void {
  const name = `${policy}\n${className}\n${key}`;
  refused.set(name, { policy, class: className, key, refused: requests + (refused.get(name)?.refused ?? 0) });
  if (refused.size <= KEYS_PER_STEP) return;
  const [least] = [...refused].reduce((a, b) => (b[1].refused < a[1].refused ? b : a));
  refused.delete(least);
}

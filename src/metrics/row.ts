/** The columns of a data point. Their order is a stored format: add at the end only. */
import type { Decision } from "../types.ts";

/** blob1 onwards. */
export const LABELS = [
  "policy",
  "class",
  "decision",
  "reason",
  "source_kind",
  "rate_source",
  "escalation",
  "key",
  "limit",
] as const;
/** double1 onwards. Those named max_ combine by maximum, the others by sum. */
export const FIGURES = [
  "requests",
  "cost",
  "size_bytes",
  "duration_ms",
  "delay_ms",
  "resolver_failures",
  "max_duration_ms",
  "max_in_flight",
  "passed_on",
  "upstream_failures",
] as const;

/** One check, or several with the same labels. An upstream failure is a sample with no `requests`. */
export interface Sample extends Record<(typeof FIGURES)[number], number> {
  readonly policy: string;
  readonly class: string;
  readonly decision: "accepted" | "delayed" | "refused";
  readonly reason: Decision["reason"];
  readonly source_kind: Decision["sourceKind"];
  readonly rate_source: Decision["rateSource"];
  readonly escalation: "" | "success" | "skipped" | "error";
  readonly key: string;
  /** The limit that refused, as a Decision names it. Empty if no limit did. */
  readonly limit: string;
}

export function labelsOf(sample: Sample): string {
  const { policy, decision, reason, source_kind, rate_source, escalation, key, limit } = sample;
  return `${policy}\n${sample.class}\n${decision}\n${reason}\n${source_kind}\n${rate_source}\n${escalation}\n${limit}\n${key}`;
}

export function addInto(total: Sample, sample: Sample): void {
  total.requests += sample.requests;
  total.cost += sample.cost;
  total.size_bytes += sample.size_bytes;
  total.duration_ms += sample.duration_ms;
  total.delay_ms += sample.delay_ms;
  total.resolver_failures += sample.resolver_failures;
  total.passed_on += sample.passed_on;
  total.upstream_failures += sample.upstream_failures;
  total.max_duration_ms = Math.max(total.max_duration_ms, sample.max_duration_ms);
  total.max_in_flight = Math.max(total.max_in_flight, sample.max_in_flight);
}

/**
 * Within the platform's 16,000 bytes of blobs and 96 bytes of index by construction: a key has at most
 * 1,024 bytes, a class 64 characters, and a policy's name 64 bytes.
 */
export function dataPoint(sample: Sample): { indexes: string[]; blobs: string[]; doubles: number[] } {
  return {
    indexes: [sample.policy],
    blobs: LABELS.map((label) => sample[label]),
    doubles: FIGURES.map((figure) => sample[figure]),
  };
}

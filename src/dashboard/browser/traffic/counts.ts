/** From checks, of which a request has one for each policy that it meets, to requests. */
import type { TrafficRow } from "../../../answers.ts";

export const DECISIONS = ["accepted", "delayed", "refused"] as const;

/** In the order of DECISIONS. */
export type Counts = [accepted: number, delayed: number, refused: number];

export function sumOf(
  rows: readonly TrafficRow[],
  figure: "requests" | "passedOn" | "resolverFailures" | "upstreamFailures" = "requests",
): number {
  return rows.reduce((sum, row) => sum + row[figure], 0);
}

export function checksIn(rows: readonly TrafficRow[], figure: "requests" | "passedOn" = "requests"): Counts {
  return DECISIONS.map((name) =>
    sumOf(
      rows.filter(({ decision }) => decision === name),
      figure,
    ),
  ) as Counts;
}

/** Each request once, by its last check. One that waited at an earlier check is delayed, not accepted. */
export function requestsIn(rows: readonly TrafficRow[]): Counts {
  const [accepted, delayed, refused] = checksIn(rows);
  const [acceptedOn, delayedOn] = checksIn(rows, "passedOn");
  const ended = Math.max(0, accepted - acceptedOn);
  const waitedEarlier = Math.min(ended, delayedOn);
  return [ended - waitedEarlier, Math.max(0, delayed - delayedOn) + waitedEarlier, refused];
}

import { countText, durationText } from "../../client/words.ts";
import { columns, plural } from "../output.ts";
import type { KeyCounts, OutcomeName, Outcomes } from "./tally.ts";

const BAR_WIDTH = 40;

export interface Skipped {
  readonly reason: string;
  readonly lines: number;
  /** By number only, because a line may hold a secret. */
  readonly firstLine: number;
}

/** What `replay --json` prints. */
export interface ReplayReport extends Outcomes {
  readonly requests: number;
  readonly from: string;
  readonly to: string;
  /** A request that an earlier policy refuses does not reach a later one. */
  readonly policies: readonly ({ policy: string } & Outcomes)[];
  readonly keys: readonly KeyCounts[];
  readonly stepMs: number;
  readonly timeline: readonly ({ at: string } & Outcomes)[];
  readonly skipped: number;
  readonly skips: readonly Skipped[];
  readonly warnings: readonly string[];
}

export function skipText({ reason, lines, firstLine }: Skipped): string {
  return `Skipped ${plural(lines, "line")}, first at line ${firstLine}: ${reason}.`;
}

export function reportLines(report: ReplayReport): string[] {
  const { requests, allowed, refused, policies, keys, timeline } = report;
  const rare = (["delayed", "shadowed"] as const).filter((countName) =>
    policies.some((counts) => counts[countName] > 0),
  );
  const countNames: OutcomeName[] = ["allowed", "refused", ...rare];
  const table = <Row extends Outcomes>(
    headings: string[],
    rows: readonly Row[],
    labels: (row: Row) => string[],
  ): string[] =>
    columns(
      [
        [...headings, ...countNames],
        ...rows.map((row) => [...labels(row), ...countNames.map((countName) => countText(row[countName]))]),
      ],
      headings.length,
    );
  const busiest = Math.max(...timeline.map((step) => step.allowed + step.refused));
  const bar = (count: number, mark: string): string => mark.repeat(Math.ceil((count / busiest) * BAR_WIDTH));
  const bars = [
    "░ allowed, █ refused",
    ...timeline.map((step) => bar(step.allowed, "░") + bar(step.refused, "█")),
  ];

  const sections = [
    [
      `${plural(requests, "request")} from ${timeText(report.from)} to ${timeText(report.to)} UTC`,
      `${countText(allowed)} allowed, ${countText(refused)} refused (${((100 * refused) / requests).toFixed(1)}%)`,
    ],
    table(["Policy"], policies, ({ policy }) => [policy]),
    keys.length > 0 ? table(["Worst-hit key", "Policy"], keys, ({ key, policy }) => [key, policy]) : [],
    table([`Each ${durationText(report.stepMs)} from`], timeline, ({ at }) => [timeText(at)]).map(
      (line, at) => `${line}  ${bars[at]}`.trimEnd(),
    ),
    [...report.skips.map(skipText), ...report.warnings],
  ];
  return sections.flatMap((lines) => (lines.length > 0 ? ["", ...lines] : [])).slice(1);
}

function timeText(iso: string): string {
  return iso.slice(0, 19).replace("T", " ");
}

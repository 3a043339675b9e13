import { stat } from "node:fs/promises";
import { countText } from "../../client/words.ts";
import type { Config, Policy } from "../../config/model.ts";
import { classNames } from "../../config/view.ts";
import { readClassFile } from "../class-file.ts";
import { Failure } from "../failure.ts";
import { linesOf, readConfig } from "../files.ts";
import type { Output } from "../output.ts";
import { progress } from "../progress.ts";
import { type Entry, reasonFor, type Skip } from "./entry.ts";
import { LineReader } from "./formats/reader.ts";
import { Gaps } from "./gaps.ts";
import { InOrder, SORTED_WITHIN_LINES } from "./order.ts";
import { Replay } from "./replay.ts";
import { type ReplayReport, reportLines, type Skipped, skipText } from "./report.ts";
import { noCounts } from "./tally.ts";
import { type Visit, visitOf } from "./visit.ts";

interface ReplayOptions {
  readonly config: string;
  readonly classes?: string;
  readonly exact?: boolean;
  readonly host: string;
  readonly userHeader?: string;
  readonly top: number;
}

export async function replay(path: string, options: ReplayOptions): Promise<Output> {
  const config = await readConfig(options.config);
  const classes =
    options.classes === undefined ? undefined : await classesIn(options.classes, config, options.exact);
  const assumed = { host: options.host, userHeader: options.userHeader?.toLowerCase(), classes };
  const [gaps, run] = [new Gaps(), new Replay()];
  const inOrder = new InOrder<Visit>((visit) => run.decide(visit));
  const skips = await eachEntry(path, (entry) => {
    const visit = visitOf(entry, config, assumed, gaps);
    return typeof visit === "string" ? visit : void inOrder.add(visit);
  });
  inOrder.end();
  if (run.firstMs === undefined)
    throw new Failure([`${path} holds no request to replay.`, ...skips.map(skipText)].join("\n"));

  const warnings = gaps.warnings(config, assumed);
  if (run.late > 0)
    warnings.push(
      `${countText(run.late)} requests were more than ${countText(SORTED_WITHIN_LINES)} lines out of order, and count as later than they were. Sort the log by time.`,
    );
  if (!run.worstHit.isExact)
    warnings.push(
      "The log has too many keys to count each, so a key's own figures may be too low. The totals are exact.",
    );
  const report: ReplayReport = {
    requests: run.total.allowed + run.total.refused,
    ...run.total,
    from: new Date(run.firstMs).toISOString(),
    to: new Date(run.nowMs).toISOString(),
    policies: [...config.policies.values()].map((policy) => ({
      policy: policy.name,
      ...(run.byPolicy.get(policy) ?? noCounts()),
    })),
    keys: run.worstHit.top(options.top),
    stepMs: run.timeline.stepMs,
    timeline: run.timeline.rows(),
    skipped: skips.reduce((sum, { lines }) => sum + lines, 0),
    skips,
    warnings,
  };
  return { data: report, lines: reportLines(report) };
}

/** Hands over each entry of a log, and accounts for every other line that is not blank or a comment. */
async function eachEntry(path: string, take: (entry: Entry) => Skip | undefined): Promise<Skipped[]> {
  const skips = new Map<Skip, Skipped>();
  const bar = progress((await stat(path).catch(() => {}))?.size ?? 0);
  const reader = new LineReader();
  let lineNumber = 0;
  try {
    for await (const lines of linesOf(path, bar.advance)) {
      for (const line of lines) {
        lineNumber += 1;
        const entry = reader.read(line);
        const skip = typeof entry === "object" ? take(entry) : entry;
        if (!skip) continue;
        const { lines: earlier = 0, firstLine = lineNumber } = skips.get(skip) ?? {};
        skips.set(skip, { reason: reasonFor(skip), lines: earlier + 1, firstLine });
      }
    }
  } finally {
    bar.stop();
  }
  return [...skips.values()];
}

/** As KV would hold them after `class import`, under whichever policy's parts the sheet spells. */
async function classesIn(path: string, config: Config, exact?: boolean): Promise<Map<string, string>> {
  const policies = [...config.policies.values()];
  const rows = await readClassFile(path, {
    meant: [config.policies.get("default") as Policy, ...policies],
    policies,
    classes: classNames(config),
    exact,
  });
  return new Map(rows.map((row) => [row.key, row.class]));
}

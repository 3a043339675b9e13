import { stat } from "node:fs/promises";
import { countText } from "../../client/words.ts";
import type { Config, Policy } from "../../config/model.ts";
import { classNames } from "../../config/view.ts";
import { identify } from "../../policy/unique-key.ts";
import { readClassSheet } from "../class-sheet.ts";
import { Failure } from "../failure.ts";
import { linesOf, MAX_LINE_CHARS, readConfig } from "../files.ts";
import type { Output } from "../output.ts";
import { progress } from "../progress.ts";
import { readCombined } from "./combined.ts";
import { type Entry, SKIPS, type Skip } from "./entry.ts";
import { Gaps } from "./gaps.ts";
import { readLogpush } from "./logpush.ts";
import { InOrder, SORTED_WITHIN_LINES } from "./order.ts";
import { Replay } from "./replay.ts";
import { type Report, reportLines, type Skipped, skipText } from "./report.ts";
import { noCounts } from "./tally.ts";
import { type Visit, visitOf } from "./visit.ts";

export interface ReplayOptions {
  readonly config: string;
  readonly classes?: string;
  readonly host: string;
  readonly userHeader?: string;
  readonly top: number;
}

export async function replay(path: string, options: ReplayOptions): Promise<Output> {
  const config = await readConfig(options.config);
  const classes = options.classes ? await classesIn(options.classes, config) : new Map<string, string>();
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

  const warnings = gaps.warnings(config, { host: assumed.host, hasClasses: options.classes !== undefined });
  if (run.late > 0)
    warnings.push(
      `${countText(run.late)} requests were more than ${countText(SORTED_WITHIN_LINES)} lines out of order, and count as later than they were. Sort the log by time.`,
    );
  if (!run.worstHit.isExact)
    warnings.push(
      "The log has too many keys to count each, so a key's own figures may be too low. The totals are exact.",
    );
  const report: Report = {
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
  let lineNumber = 0;
  try {
    for await (const lines of linesOf(path, bar.advance)) {
      for (const written of lines) {
        lineNumber += 1;
        // Trimming also drops the byte-order mark of a file that was joined on.
        const line = written.trim();
        if (line === "" || line.startsWith("#")) continue;
        const entry =
          written.length > MAX_LINE_CHARS
            ? "long"
            : (line.startsWith("{") ? readLogpush : readCombined)(line);
        const skip = typeof entry === "string" ? entry : take(entry);
        if (!skip) continue;
        const { lines: earlier = 0, firstLine = lineNumber } = skips.get(skip) ?? {};
        skips.set(skip, { reason: SKIPS[skip], lines: earlier + 1, firstLine });
      }
    }
  } finally {
    bar.stop();
  }
  return [...skips.values()];
}

/** As KV would hold them after `class import` under the default policy. */
async function classesIn(path: string, config: Config): Promise<Map<string, string>> {
  const policy = config.policies.get("default") as Policy;
  const rows = await readClassSheet(path, {
    metadataKeys: policy.keyParts.map(({ name }) => name),
    classes: classNames(config),
  });
  return new Map(
    rows.map(({ subject: { key, metadata }, class: name }) => [
      key ?? identify(policy, (part) => [metadata?.[part.name] ?? []].flat()).key,
      name,
    ]),
  );
}

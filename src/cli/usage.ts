/** `weir usage`: reads everyone's periods or one key's, and says if the result is incomplete. */
import { setTimeout as sleep } from "node:timers/promises";
import { calendarSpan } from "../algorithms/calendar.ts";
import type { UsageGap, UsageRow, UsageRows } from "../answers.ts";
import type { AdminClient, UsagePage } from "../client/admin.ts";
import type { WeirError } from "../client/errors.ts";
import { timeText } from "../client/words.ts";
import { SETTLING_MS } from "../ledger/retention.ts";
import { asText, csvOf } from "./csv.ts";
import { EXIT, Failure } from "./failure.ts";
import { type Limits, limitsIn } from "./limit-facts.ts";
import { namedKey } from "./named-key.ts";
import { type Output, plural } from "./output.ts";
import { openProgress } from "./progress.ts";
import { allPages, connect, type RemoteOptions } from "./remote.ts";
import { accountLines, rowLines } from "./usage-lines.ts";

/** No time zone is further from UTC. */
const ZONES_MS = 15 * 3_600_000;
/** The waits before a page that failed is asked for again. */
const RETRY_AFTER_MS = [250, 1000];

export interface UsageOptions extends RemoteOptions {
  readonly month?: string;
  readonly from?: string;
  readonly to?: string;
  readonly csv?: boolean;
}

export async function usage(key: string | undefined, options: UsageOptions): Promise<Output> {
  const { policy, month, from, to, csv, customer, metadata = [] } = options;
  const range = month === undefined ? { from, to } : aroundMonth(month);
  if (key === undefined && customer === undefined && metadata.length === 0)
    return exported(connect(options), { ...range, policy }, options);

  const { admin, subject, report } = await namedKey(key, options);
  const account = await admin.usage(subject);
  const warnings = (account.warnings ?? []).map((warning) => `Warning: ${warning}`);
  if (!csv && !range.from && !range.to) {
    const lines = accountLines(account, limitsIn(await admin.config()));
    return report(account, { data: account, lines: [...lines, ...(warnings[0] ? ["", ...warnings] : [])] });
  }
  const output = await exported(admin, { ...range, policy: account.policy, key: account.key }, options);
  return report(account, { ...output, notes: [...warnings, ...(output.notes ?? [])] });
}

/** Nothing is printed until every page has been read, so a failure leaves no shorter file. */
async function exported(admin: AdminClient, query: UsagePage, { month, csv }: UsageOptions): Promise<Output> {
  const limits = limitsIn(await admin.config());
  const pages = await allUsage(admin, query);
  // The rows of Weir 0.2.0 have no time zone, so there the config's has to do.
  const zoneOf = ({ timezone, name }: UsageRow): string => timezone ?? limits.get(name)?.timezone ?? "UTC";
  const rows = pages
    .flatMap((page) => page.rows)
    .filter((row) => month === undefined || touches(month, zoneOf(row), row.end, row.end));
  const gaps = pages
    .flatMap((page) => page.gaps ?? [])
    .filter((gap) => month === undefined || touches(month, gap.timezone, gap.firstEnd, gap.lastEnd));
  const nothing = gaps.length > 0 ? "No period in this range is still kept." : "Nothing was used.";
  return {
    // Weir 0.2.0 does not report gaps, and an empty list would claim that there are none.
    data: pages.every((page) => page.gaps) ? { rows, gaps } : { rows },
    lines: csv ? [] : rows.length > 0 ? rowLines(rows, limits) : [nothing],
    csv: csv ? csvOf([COLUMNS, ...rows.map(recordOf)]) : undefined,
    notes: [...(query.from || query.to ? doubts(rows, month ? limits : undefined) : []), ...gapLines(gaps)],
    exitCode: gaps.length > 0 ? EXIT.invalid : 0,
  };
}

async function allUsage(admin: AdminClient, query: UsagePage): Promise<UsageRows[]> {
  const bar = openProgress("rows");
  try {
    return await allPages(async (cursor) => {
      const page = await patiently(admin, { ...query, cursor });
      bar.advance(page.rows.length);
      return page;
    });
  } finally {
    bar.stop();
  }
}

/** Among thousands of Durable Objects, one is likely to be restarting. */
async function patiently(admin: AdminClient, page: UsagePage): Promise<UsageRows> {
  for (const waitMs of RETRY_AFTER_MS) {
    try {
      return await admin.exportUsage(page);
    } catch (error) {
      if ((error as WeirError).kind !== "unavailable") throw error;
      await sleep(waitMs);
    }
  }
  return admin.exportUsage(page);
}

/** A range that holds the month in every time zone. */
function aroundMonth(month: string): { from: string; to: string } {
  if (!/^[2-9]\d{3}-(0[1-9]|1[0-2])$/.test(month))
    throw new Failure("Write --month as in 2030-01.", EXIT.usage);
  const { startMs, endMs } = calendarSpan("month", "UTC", Date.parse(`${month}-15`));
  return { from: new Date(startMs - ZONES_MS).toISOString(), to: new Date(endMs + ZONES_MS).toISOString() };
}

/** True if a period that ends between `firstEnd` and `lastEnd` can belong to the month. */
function touches(month: string, timezone: string, firstEnd: string, lastEnd: string): boolean {
  const { startMs, endMs } = calendarSpan("month", timezone, Date.parse(`${month}-15`));
  return startMs < Date.parse(lastEnd) && Date.parse(firstEnd) <= endMs;
}

/** What a person who bills by these rows should know. `zoned` is given if the rows were chosen by month. */
function doubts(rows: readonly UsageRow[], zoned: Limits | undefined): string[] {
  const open = rows.filter(({ end }) => Date.parse(end) + SETTLING_MS > Date.now()).length;
  const unzoned = rows.filter(({ name, timezone }) => !timezone && zoned?.has(name) === false);
  return [
    ...(open > 0
      ? [`Note: ${plural(open, "period")} may still change. A period is final 15 minutes after its end.`]
      : []),
    ...[...new Set(unzoned.map(({ name }) => name))].map(
      (name) => `Note: the limit ${name} has left the config, so its month is taken in UTC.`,
    ),
  ];
}

function gapLines(gaps: readonly UsageGap[]): string[] {
  if (gaps.length === 0) return [];
  return [
    "This export is incomplete. Weir has dropped old periods of these keys, which may lie in the range:",
    ...gaps.map(({ key, name, lastEnd }) => `  ${key} under ${name}: periods up to ${timeText(lastEnd)}`),
    "Take those periods from an earlier export, or ask for a later range.",
  ];
}

/** A new column goes at the end, because a spreadsheet or a script may count them. */
const COLUMNS = [
  "policy",
  "key",
  "class",
  "name",
  "start",
  "end",
  "used",
  "limit",
  "customer",
  "unit",
  "fromCredit",
  "overdraft",
  "timezone",
] satisfies (keyof UsageRow)[];

/** A field that is null, or that Weir 0.2.0 does not send, is an empty cell. */
function recordOf(row: UsageRow): (string | number | null)[] {
  return COLUMNS.map((column) => {
    const value = row[column] ?? null;
    const isTime = column === "start" || column === "end";
    return typeof value === "string" && !isTime ? asText(value) : value;
  });
}

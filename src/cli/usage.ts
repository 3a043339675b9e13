/** `weir usage`: everyone's periods, or one key's. */
import { setTimeout as sleep } from "node:timers/promises";
import { calendarSpan } from "../algorithms/calendar.ts";
import type { ConfigView, RuleView, Usage, UsagePeriod, UsageRow, UsageRows } from "../answers.ts";
import type { AdminClient, UsagePage } from "../client/admin.ts";
import type { WeirError } from "../client/errors.ts";
import { allowanceText, amountText, termsText, timeText } from "../client/words.ts";
import { reportedName } from "../config/limit.ts";
import { SETTLING_MS } from "../ledger/retention.ts";
import { asText, csvOf } from "./csv.ts";
import { EXIT, Failure } from "./failure.ts";
import { columns, type Output, plural } from "./output.ts";
import { openProgress } from "./progress.ts";
import { allPages, bareKeyNote, connect, type RemoteOptions, subjectOf } from "./remote.ts";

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

/** By the name that a Decision gives them. */
type Limits = ReadonlyMap<string, RuleView["limits"][number]>;

/** Nothing is printed until every page has been read, so a failure leaves no shorter file. */
export async function usage(key: string | undefined, options: UsageOptions): Promise<Output> {
  const { policy, month, from, to, csv, customer, metadata = [] } = options;
  const range = month === undefined ? { from, to } : aroundMonth(month);
  const admin = connect(options);
  const limits = limitsIn(await admin.config());
  const isNamed = key !== undefined || customer !== undefined || metadata.length > 0;
  const one = isNamed ? await admin.usage(subjectOf(key, options)) : undefined;
  if (one && !csv && !range.from && !range.to)
    return { data: one, lines: [...accountLines(one, limits), ...bareKeyNote(key, options)] };

  const found = await allRows(admin, { ...range, policy: one?.policy ?? policy, key: one?.key });
  const rows = month === undefined ? found : found.filter((row) => endsIn(month, row, limits));
  return {
    data: { rows },
    lines: csv ? [] : rowLines(rows, limits),
    csv: csv ? csvOf([COLUMNS, ...rows.map(recordOf)]) : undefined,
    notes: [
      ...(range.from || range.to ? doubts(rows, month ? limits : undefined) : []),
      ...bareKeyNote(key, options),
    ],
  };
}

export function limitsIn({ policies }: ConfigView): Limits {
  const rules = policies.flatMap(({ topLevel, classes, overrides }) => [
    ...[...classes, ...overrides].map(({ rule }) => rule),
    topLevel,
  ]);
  return new Map(rules.flatMap(({ limits }) => limits.map((limit) => [limit.name, limit])));
}

async function allRows(admin: AdminClient, query: UsagePage): Promise<UsageRow[]> {
  const bar = openProgress("rows");
  try {
    const pages = await allPages(async (cursor) => {
      const page = await patiently(admin, { ...query, cursor });
      bar.advance(page.rows.length);
      return page;
    });
    return pages.flatMap((page) => page.rows);
  } finally {
    bar.stop();
  }
}

/** Among thousands of owners, one is likely to be restarting. */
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

function endsIn(month: string, { name, end }: UsageRow, limits: Limits): boolean {
  const { startMs, endMs } = calendarSpan(
    "month",
    limits.get(name)?.timezone ?? "UTC",
    Date.parse(`${month}-15`),
  );
  return startMs < Date.parse(end) && Date.parse(end) <= endMs;
}

/** What a person who bills by these rows should know. `zoned` are the limits whose zones have chosen them. */
function doubts(rows: readonly UsageRow[], zoned: Limits | undefined): string[] {
  const open = rows.filter(({ end }) => Date.parse(end) + SETTLING_MS > Date.now()).length;
  const unknown = new Set(rows.flatMap(({ name }) => (zoned?.has(name) === false ? name : [])));
  return [
    ...(open > 0
      ? [`Note: ${plural(open, "period")} may still change. A period is final 15 minutes after its end.`]
      : []),
    ...[...unknown].map(
      (name) => `Note: the limit ${name} has left the config, so its month is taken in UTC.`,
    ),
  ];
}

const COLUMNS = ["policy", "key", "class", "name", "start", "end", "used", "limit"];

function recordOf(row: UsageRow): (string | number | null)[] {
  const texts = [row.policy, row.key, row.class ?? "", row.name].map(asText);
  return [...texts, row.start, row.end, row.used, row.limit];
}

function rowLines(rows: readonly UsageRow[], limits: Limits): string[] {
  if (rows.length === 0) return ["Nothing was used."];
  const cells = rows.map((row) => [
    row.key,
    row.class ?? "",
    row.name,
    ...periodCells(row, row.name, limits),
  ]);
  return columns([["Key", "Class", "Limit", ...PERIOD_TITLES], ...cells], 5);
}

function accountLines(
  { policy, key, terms, anchor, undelivered, ...account }: Usage,
  limits: Limits,
): string[] {
  const unitOf = (name: string): RuleView["limits"][number]["unit"] => limits.get(name)?.unit;
  const facts = [
    ["Key", key],
    ["Policy", policy],
    ["Class", account.class],
    ["Terms", terms && termsText(terms, (name) => unitOf(reportedName(policy, name)))],
    ["Anchor", anchor && timeText(anchor)],
    ...account.limits.map(({ name, credit }) => [
      "Credit",
      credit && `${name}: ${amountText(credit, unitOf(name))}`,
    ]),
    ["Undelivered", undelivered && plural(undelivered, "event")],
  ];
  const cells = account.limits.flatMap(({ name, periods }) =>
    periods.map((period) => [name, ...periodCells(period, name, limits)]),
  );
  return [
    ...columns(facts.filter((fact): fact is string[] => Boolean(fact[1]))),
    "",
    ...(cells.length > 0
      ? columns([["Limit", ...PERIOD_TITLES], ...cells], 3)
      : ["No limit of this policy has history."]),
  ];
}

const PERIOD_TITLES = ["From", "To", "Used", "Of"];

function periodCells({ start, end, used, limit }: UsagePeriod, name: string, limits: Limits): string[] {
  const unit = limits.get(name)?.unit;
  return [timeText(start), timeText(end), amountText(used, unit), allowanceText(limit, unit)];
}

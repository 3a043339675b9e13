/** `weir restore`: reads the file once to check all of it, and once more to send its records. */
import { stat } from "node:fs/promises";
import { setFlagsFromString } from "node:v8";
import { BACKUP_VERSION, type BackupRecord, MAX_RECORD_BYTES } from "../../backup/format.ts";
import { RECORDS_PER_RESTORE, type RestoreOutcome } from "../../backup/pages.ts";
import { WeirError } from "../../client/errors.ts";
import { quote } from "../../config/problems.ts";
import { EXIT, Failure } from "../failure.ts";
import { columns, type Output, plural } from "../output.ts";
import { progress } from "../progress.ts";
import { connect, type RemoteOptions } from "../remote.ts";
import { CustomerRecords } from "./customer.ts";
import { countRecord, type KindCounts, noRecords, rowsOf, totalOf } from "./kinds.ts";
import { recordsIn } from "./read-file.ts";
import { withRetries } from "./retry.ts";
import { StrandedRecords } from "./stranded.ts";

const PAGES_AT_ONCE = 4;
const OVERWRITE_NOTE =
  "Note: --overwrite undoes what changed in these records since the backup: usage, credit, terms, blocks, classes and the expiry of API keys.";

interface RestoreOptions extends RemoteOptions {
  readonly dryRun?: boolean;
  readonly overwrite?: boolean;
}

type Outcomes = Record<RestoreOutcome, KindCounts>;

export async function restore(path: string, options: RestoreOptions): Promise<Output> {
  const { customer, dryRun = false, overwrite = false } = options;
  // Checking records makes short-lived garbage so fast that V8 would grow its young generation by about 100 MiB.
  setFlagsFromString("--semi-space-growth-factor=1");
  const admin = connect(options);
  const chosen = customer === undefined ? undefined : new CustomerRecords(customer);
  const bytes = await sizeOf(path);
  if ((await check(path, bytes, chosen)) === 0 && customer !== undefined)
    throw new Failure(`${path} holds nothing of the customer ${quote(customer)}. Check the spelling.`);

  const stranded = new StrandedRecords(await withRetries(() => admin.config()));
  const outcomes = { restored: noRecords(), left: noRecords(), revoked: noRecords(), expired: noRecords() };
  const send = async (records: BackupRecord[]): Promise<void> => {
    const answer = await withRetries(() =>
      admin.restore({ version: BACKUP_VERSION, records, overwrite, dryRun }),
    );
    if (answer?.outcomes?.length !== records.length)
      throw new Failure("The answer is not from Weir. Check the url.", EXIT.unavailable);
    for (const [at, record] of records.entries()) {
      countRecord(outcomes[answer.outcomes[at] as RestoreOutcome], record);
      if (answer.outcomes[at] === "restored") stranded.note(record);
    }
  };
  const bar = progress(bytes);
  try {
    await sendAll(pagesOf(recordsIn(path, bar.advance), chosen), send);
  } catch (error) {
    if (error instanceof WeirError && !dryRun)
      error.message += `\nThe restore stopped after ${plural(totalOf(outcomes.restored), "record")}. It is safe to run it again.`;
    throw error;
  } finally {
    bar.stop();
  }
  return {
    ...report(outcomes, dryRun),
    notes: [...stranded.warnings(), ...(overwrite && dryRun ? [OVERWRITE_NOTE] : [])],
  };
}

/** 0 for a file that cannot be read, which the reader then explains. */
async function sizeOf(path: string): Promise<number> {
  const found = await stat(path).catch(() => undefined);
  if (path === "-" || (found && !found.isFile() && !found.isDirectory()))
    throw new Failure(`${path} is not an ordinary file. A backup is read twice, so save it to a file first.`);
  return found?.size ?? 0;
}

/** Reads the whole file, and returns how many of its records are the chosen customer's. */
async function check(path: string, bytes: number, chosen: CustomerRecords | undefined): Promise<number> {
  const bar = progress(bytes);
  let count = 0;
  try {
    for await (const record of recordsIn(path, bar.advance)) if (chosen?.learn(record)) count += 1;
  } catch (error) {
    throw error instanceof Failure ? new Failure(`${error.message}\nNothing was restored.`) : error;
  } finally {
    bar.stop();
  }
  return count;
}

/** Groups records into pages that the route accepts. An empty backup gives one empty page, so that Weir is still asked. */
async function* pagesOf(
  records: AsyncIterable<BackupRecord>,
  chosen: CustomerRecords | undefined,
): AsyncGenerator<BackupRecord[]> {
  let page: BackupRecord[] = [];
  let pageBytes = 0;
  for await (const record of records) {
    if (chosen && !chosen.has(record)) continue;
    const bytes = Buffer.byteLength(JSON.stringify(record));
    if (page.length === RECORDS_PER_RESTORE || pageBytes + bytes > MAX_RECORD_BYTES) {
      yield page;
      [page, pageBytes] = [[], 0];
    }
    page.push(record);
    pageBytes += bytes;
  }
  yield page;
}

/** Sends a few pages at once. A page with earlier grants waits for those before it, since it continues one of them. */
async function sendAll(
  pages: AsyncIterable<BackupRecord[]>,
  send: (page: BackupRecord[]) => Promise<void>,
): Promise<void> {
  const inFlight = new Set<Promise<unknown>>();
  const errors: unknown[] = [];
  for await (const page of pages) {
    const most = page.some(({ type }) => type === "grants") ? 1 : PAGES_AT_ONCE;
    while (inFlight.size >= most) await Promise.race(inFlight);
    if (errors.length > 0) break;
    const sending: Promise<unknown> = send(page)
      .catch((error) => errors.push(error))
      .finally(() => inFlight.delete(sending));
    inFlight.add(sending);
  }
  await Promise.all(inFlight);
  if (errors.length > 0) throw errors[0];
}

function report(outcomes: Outcomes, dryRun: boolean): Output {
  const { restored, left, revoked, expired } = outcomes;
  const [restoredText, leftText] = [restored, left].map((counts) => plural(totalOf(counts), "record"));
  const lines = [
    dryRun
      ? `Would restore ${restoredText}, and leave alone ${leftText} that Weir already has. Nothing was written.`
      : `Restored ${restoredText}, and left alone ${leftText} that Weir already has.`,
    ...columns([["Kind", dryRun ? "To restore" : "Restored", "Left alone"], ...rowsOf(restored, left)], 1),
  ];
  if (totalOf(left) > left.revokedApiKeys) lines.push("To replace what Weir already has, add --overwrite.");
  if (revoked.apiKeys > 0)
    lines.push(`Revoked since the backup, and not brought back: ${plural(revoked.apiKeys, "API key")}.`);
  if (totalOf(expired) > 0)
    lines.push(`Expired since the backup: ${plural(totalOf(expired), "KV entry", "KV entries")}.`);
  return { data: { dryRun, restored, left, revoked: revoked.apiKeys, expired: totalOf(expired) }, lines };
}

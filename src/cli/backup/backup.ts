/** `weir backup`: reads a running Weir page by page, and writes each page to the file as it comes. */
import { BACKUP_VERSION, type BackupRecord } from "../../backup/format.ts";
import { type BackupPage, backupPage } from "../../backup/pages.ts";
import { describe } from "../../config/problems.ts";
import { validate } from "../../config/validation.ts";
import { Failure } from "../failure.ts";
import { columns, type Output } from "../output.ts";
import { openProgress } from "../progress.ts";
import { connect, type RemoteOptions } from "../remote.ts";
import { countRecord, noRecords, rowsOf, totalOf } from "./kinds.ts";
import { withRetries } from "./retry.ts";
import { writeBackup } from "./write-file.ts";

export async function backUp(path: string, options: RemoteOptions): Promise<Output> {
  const admin = connect(options);
  const saved = noRecords();
  const bar = openProgress("records");
  async function* pages(): AsyncGenerator<readonly BackupRecord[]> {
    let cursor: string | null = null;
    do {
      const page: BackupPage = await withRetries(() => admin.backup({ cursor }));
      requireRestorable(page);
      for (const record of page.records) countRecord(saved, record);
      bar.advance(page.records.length);
      yield page.records;
      cursor = page.cursor;
    } while (cursor);
  }
  await writeBackup(path, pages()).finally(bar.stop);
  return {
    data: { file: path, saved },
    lines: [`Wrote ${path}.`, ...columns(rowsOf(saved), 1)],
    notes: totalOf(saved) === 0 ? ["Warning: this Weir holds nothing to back up. Check --url."] : [],
  };
}

/** A file that `weir restore` would refuse must fail today, and not on the day that it is needed. */
function requireRestorable(page: BackupPage): void {
  if (page.version > BACKUP_VERSION)
    throw new Failure(
      "Weir runs a later release, whose backups this command cannot write. Upgrade the command.",
    );
  const [problem] = validate(backupPage, page).problems ?? [];
  if (problem) throw new Failure(`Weir sent a page that could not be restored: ${describe(problem)}.`);
}

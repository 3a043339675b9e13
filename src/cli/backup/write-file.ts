/** Writes a backup file. It gets its name only when it is complete, so a failure leaves an earlier file as it was. */
import { createHash, randomUUID } from "node:crypto";
import { createWriteStream, rmSync } from "node:fs";
import { realpath, rename, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { BACKUP_VERSION, type BackupRecord, MAX_RECORD_BYTES } from "../../backup/format.ts";
import { Failure } from "../failure.ts";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

const CAUSES: Partial<Record<string, string>> = {
  ENOENT: "its folder does not exist",
  ENOTDIR: "its folder does not exist",
  EACCES: "permission is denied",
  EROFS: "the disk is read-only",
  ENOSPC: "the disk is full",
};

/** Throws a Failure if the file cannot be written, and otherwise whatever `pages` throws. */
export async function writeBackup(
  path: string,
  pages: AsyncIterable<readonly BackupRecord[]>,
): Promise<void> {
  const destination = await realpath(path).catch(() => path);
  const present = await stat(destination).catch(() => undefined);
  if (path === "-" || (present && !present.isFile()))
    throw new Failure(`${path} cannot be written: it is not an ordinary file. Give the name of a file.`);

  const partial = join(dirname(destination), `.weir-${randomUUID()}.partial`);
  const removePartial = (): void => {
    try {
      rmSync(partial);
    } catch {
      // It was never made, or has been renamed.
    }
  };
  const stop = (signal: NodeJS.Signals): void => {
    removePartial();
    process.kill(process.pid, signal);
  };
  for (const signal of SIGNALS) process.once(signal, stop);
  try {
    // Only its owner may read the file, since it names customers and their payments.
    await pipeline(textOf(pages), createWriteStream(partial, { flags: "wx", mode: 0o600, flush: true }));
    await rename(partial, destination);
  } catch (error) {
    const { syscall, code = "", message } = error as NodeJS.ErrnoException;
    throw syscall ? new Failure(`${path} cannot be written: ${CAUSES[code] ?? message}.`) : error;
  } finally {
    removePartial();
    for (const signal of SIGNALS) process.off(signal, stop);
  }
}

async function* textOf(pages: AsyncIterable<readonly BackupRecord[]>): AsyncGenerator<string> {
  const header = lineOf({ type: "weir_backup", version: BACKUP_VERSION, created: new Date().toISOString() });
  const hash = createHash("sha256").update(header);
  yield header;
  let records = 0;
  for await (const page of pages) {
    const text = page.map(lineOf).join("");
    hash.update(text);
    records += page.length;
    yield text;
  }
  yield lineOf({ type: "end", records, sha256: hash.digest("hex") });
}

function lineOf(value: object): string {
  const line = `${JSON.stringify(value)}\n`;
  if (Buffer.byteLength(line) <= MAX_RECORD_BYTES) return line;
  throw new Failure(`A record has over 1 MB, and could not be restored. It begins ${line.slice(0, 200)}`);
}

/** The commands for backups, and their flags. */
import type { Command } from "commander";
import { backUp } from "../backup/backup.ts";
import { restore } from "../backup/restore.ts";
import { type Run, withWeir } from "../flags.ts";

export function addBackupCommands(program: Command, run: Run): void {
  withWeir(program.command("backup"))
    .description(
      "save API keys, classes, multipliers, and each key's history, credit, terms, anchor and block",
    )
    .argument("<file>", "the file to write; an earlier one is replaced only if the backup succeeds")
    .action(run(backUp));
  withWeir(program.command("restore"))
    .description("put a backup back, into the same Weir or an empty one; safe to repeat")
    .argument("<file>", "a file that weir backup wrote, which may be gzipped")
    .option("--customer <name>", "restore only this customer of an API key")
    .option("--dry-run", "say what would be restored, and write nothing")
    .option("--overwrite", "also replace what already exists, which loses its changes since the backup")
    .action(run(restore));
}

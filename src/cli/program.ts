/** The `weir` command, put together from the groups in commands/. */
import { Command } from "commander";
import { withoutSecrets } from "../config/problems.ts";
import { addApiKeyCommands } from "./commands/api-keys.ts";
import { addBackupCommands } from "./commands/backup.ts";
import { addBillingCommands } from "./commands/billing.ts";
import { addClassCommands } from "./commands/classes.ts";
import { addDoctorCommand } from "./commands/doctor.ts";
import { addOfflineCommands } from "./commands/offline.ts";
import { addSubjectCommands } from "./commands/subjects.ts";
import type { Run } from "./flags.ts";
import type { Output } from "./output.ts";
import { VERSION } from "./version.ts";

export function createProgram(print: (output: Output) => void): Command {
  const run: Run =
    (command) =>
    async (...args) =>
      print(await command(...args));
  const program = new Command("weir")
    .description("Try a Weir config before it is deployed, and operate a running Weir.")
    .version(VERSION)
    .option("--json", "print the result, or the error, as JSON")
    .configureHelp({ showGlobalOptions: true })
    .addHelpText(
      "after",
      "\nExit codes: 0 done, 1 bad input or a failed check, 2 bad command line, 3 Weir unreachable or token refused.",
    )
    .configureOutput({ outputError: (text, write) => write(withoutSecrets(text)) })
    .exitOverride();
  addOfflineCommands(program, run);
  addDoctorCommand(program, run);
  addSubjectCommands(program, run);
  addBillingCommands(program, run);
  addApiKeyCommands(program, run);
  addClassCommands(program, run);
  addBackupCommands(program, run);
  return program;
}

/** The commands under `weir class`, and their flags. */
import type { Command } from "commander";
import { importClasses, listClasses, setClass } from "../classes.ts";
import { keyThen, type Run, withPolicy, withSubject, withWeir } from "../flags.ts";
import type { RemoteOptions } from "../remote.ts";

export function addClassCommands(program: Command, run: Run): void {
  const classes = program.command("class").description("manage class assignments");
  withSubject(classes.command("set"))
    .description("assign a key to a class")
    .usage("[options] [key] <class>")
    .argument("[class]", "one of the policy's classes")
    .action(run(keyThen("the name of a class", setClass)));
  withSubject(classes.command("remove"))
    .description("remove a key's assignment")
    .action(run((key: string | undefined, options: RemoteOptions) => setClass(key, null, options)));
  withWeir(classes.command("list"))
    .description("list every assignment")
    .option("--prefix <text>", "only keys that start with this")
    .action(run(listClasses));
  withPolicy(classes.command("import"))
    .description("assign classes from a CSV file")
    .argument("<csv>", "a CSV file with the columns class, and key or each of the policy's metadata_keys")
    .option("--dry-run", "check the file and write nothing")
    .action(run(importClasses));
}

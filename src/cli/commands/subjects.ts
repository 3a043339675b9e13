/** The commands that show or change one key, and their flags. */
import type { Command } from "commander";
import { KEY_HELP, keyThen, type Run, withSubject } from "../flags.ts";
import { block, inspect, reset, setMultiplier, unblock } from "../subjects.ts";

export function addSubjectCommands(program: Command, run: Run): void {
  withSubject(program.command("inspect")).description("show a key's rule and state").action(run(inspect));

  withSubject(program.command("reset"))
    .description("refill a key's limits")
    .option("--limit <name>", "only this name under limits")
    .action(run(reset));

  withSubject(program.command("block"))
    .description("block a key, for a time or permanently")
    .usage("[options] [key] <duration>")
    .argument("[duration]", "such as 15m or 7d, or forever")
    .action(run(keyThen("a duration, or forever", block)));
  withSubject(program.command("unblock")).description("end a key's block").action(run(unblock));
  withSubject(program.command("multiplier"), `${KEY_HELP}, or * for every key that has none`)
    .description("set a key's multiplier under dynamic_limits")
    .usage("[options] [key] <multiplier>")
    .argument("[multiplier]", "a number, or none to remove it")
    .action(run(keyThen("a multiplier, or none", setMultiplier)));
}

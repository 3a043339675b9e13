/** The commands for usage, terms, credit and anchors, and their flags. */
import { type Command, Option } from "commander";
import { forget, setAnchor, setTerms } from "../billing.ts";
import { addCredit } from "../credit.ts";
import { EXIT, Failure } from "../failure.ts";
import { each, keyThen, type Run, withSubject } from "../flags.ts";
import type { Output } from "../output.ts";
import { type UsageOptions, usage } from "../usage.ts";

export function addBillingCommands(program: Command, run: Run): void {
  withSubject(program.command("usage"))
    .description("show the usage of one key, or of all keys (under every policy, unless -p is given)")
    .addOption(
      new Option(
        "--month <YYYY-MM>",
        "the periods that end in this month, in the time zone in which each was counted",
      ).conflicts(["from", "to"]),
    )
    .option("--from <time>", "the periods that end after this ISO 8601 time")
    .option("--to <time>", "the periods that end by this ISO 8601 time; default now")
    .option("--csv", "print CSV, for a spreadsheet")
    .action(run(usageAsAsked));
  withSubject(program.command("terms"))
    .description("give a key its own rate or burst, in place of any earlier terms")
    .option("--rate <[limit=]rate>", "such as 50, monthly=unlimited or 'budget=$20'; repeatable", each, [])
    .option("--burst <[limit=]burst>", "the same for a bucket's burst", each, [])
    .option("--until <when>", "an ISO 8601 time, or a duration such as 90d")
    .addOption(new Option("--remove", "remove the key's terms").conflicts(["rate", "burst", "until"]))
    .action(run(setTerms));
  withSubject(program.command("credit"))
    .description("add to a key's credit, which is spent after its allowance runs out")
    .usage("[options] [key] <amount>")
    .argument("[amount]", "such as 5000 or '$20'; to take away, -5000 or -- '-$20'")
    .option("--limit <name>", "a name under limits; default the main limit")
    .addOption(
      new Option(
        "--unit <unit>",
        "what the limit counts; chooses a retired limit whose name is still in use",
      ).choices(["requests", "bytes", "records", "tokens", "money"]),
    )
    .option("--id <text>", "required: a unique id, such as the payment's, so that a repeat adds nothing")
    .action(run(keyThen("an amount", addCredit)));
  withSubject(program.command("anchor"))
    .description("set the time that a key's periods run from; changing it closes the current period")
    .usage("[options] [key] <time>")
    .argument("[time]", "ISO 8601, now, or none to remove it")
    .action(run(keyThen("a time, now or none", setAnchor)));
  withSubject(program.command("forget"))
    .description("erase a key's counts, history, credit, terms, anchor and block, permanently")
    .option("-y, --yes", "do not ask first")
    .action(run(forget));
}

function usageAsAsked(key: string | undefined, options: UsageOptions, command: Command): Promise<Output> {
  if (options.csv && command.optsWithGlobals().json)
    throw new Failure("Give --csv or --json, not both.", EXIT.usage);
  const isGiven = command.getOptionValueSource("policy") !== "default";
  return usage(key, { ...options, policy: isGiven ? options.policy : undefined });
}

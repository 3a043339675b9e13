/** The commands under `weir key`, and their flags. */
import type { Command } from "commander";
import { pairs, type Run, withWeir } from "../flags.ts";
import { importKeys } from "../key-import.ts";
import { createKey, findKey, listKeys, revokeKey, updateKey } from "../keys.ts";

const ID_OR_SECRET = "its id or its secret, or - to read that from standard input";

export function addApiKeyCommands(program: Command, run: Run): void {
  const keys = program.command("key").description("manage API keys");
  withWeir(keys.command("create"))
    .description("issue an API key to a customer, and show its secret once")
    .argument("[customer]", "the customer who gets the API key")
    .option("--customer <name>", "the same")
    .option("--name <text>", "a label for the API key, such as production")
    .option("--tag <name=value>", "the key part $api_key.NAME; repeatable", pairs("="), [])
    .option("--expires <when>", "an ISO 8601 time, or a duration such as 90d")
    .option("--class <name>", "assign the customer to this class")
    .action(run(createKey));
  withWeir(keys.command("list"))
    .description("list the API keys, without their secrets")
    .option("--customer <name>", "only this customer's API keys")
    .action(run(listKeys));
  withWeir(keys.command("find"))
    .description("show whose API key a secret is")
    .argument("<key>", ID_OR_SECRET)
    .action(run(findKey));
  withWeir(keys.command("update"))
    .description("change an API key's name, tags or expiry")
    .argument("<key>", ID_OR_SECRET)
    .option("--name <text>", "a new label; an empty one removes it")
    .option("--tag <name=value>", "set one tag, or remove it with name=; repeatable", pairs("="), [])
    .option("--expires <when>", "an ISO 8601 time, a duration such as 7d, or never")
    .action(run(updateKey));
  withWeir(keys.command("revoke"))
    .description("make an API key stop working")
    .argument("<key>", ID_OR_SECRET)
    .action(run(revokeKey));
  withWeir(keys.command("import"))
    .description("import API keys that were issued elsewhere")
    .argument("<csv>", "a CSV file with the columns customer, and secret or sha256")
    .option("--dry-run", "check the file and write nothing")
    .action(run(importKeys));
}

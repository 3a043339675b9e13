/** The commands that need no running Weir, and their flags. */
import { type Command, Option } from "commander";
import { explain } from "../explain.ts";
import { count, EXACT_HELP, pairs, type Run, withConfig } from "../flags.ts";
import { init } from "../init/command.ts";
import { TEMPLATES } from "../init/templates.ts";
import { useLocalToken } from "../local-token.ts";
import { prices } from "../prices/command.ts";
import { replay } from "../replay/command.ts";
import { validate } from "../validate.ts";

export function addOfflineCommands(program: Command, run: Run): void {
  program
    .command("init")
    .description("write a small project that runs Weir, ready to start and deploy")
    .argument("<dir>", "the project's folder, which also names its Worker")
    .addOption(
      new Option("--template <name>", "the kind of project")
        .choices(Object.keys(TEMPLATES))
        .default("gateway"),
    )
    .option("--from <spec>", "where npm gets Weir, such as a git URL (default: a tarball in the project)")
    .action(run(init));
  // Every command that is run in such a project can use the token that init wrote there.
  program.hook("preAction", (_program, command) => useLocalToken(command));

  program
    .command("validate")
    .description("check a config file, and warn of likely mistakes")
    .argument("<file>")
    .option("--strict", "fail on warnings too")
    .option("--wrangler <file>", "also check that this Wrangler config has the bindings that Weir needs")
    .action(run(validate));

  program
    .command("prices")
    .description("print an llm: block with the prices of language models")
    .argument("<provider...>", "such as anthropic, openai or google")
    .action(run(prices));

  withConfig(program.command("explain"))
    .description("show the route, key and limits that a request would meet")
    .argument("<url>", "a URL, or a path such as /login")
    .option("-X, --method <method>", "the request's method", "GET")
    .option("-H, --header <name: value>", "a request header; repeatable", pairs(":"), [])
    .option("--ip <address>", "the client's address", "192.0.2.1")
    .option("--country <code>", "the client's country")
    .option("--body <text>", "the request's JSON or form, for $body key parts")
    .option("--model <name>", "the language model that the body names")
    .option("--claim <name=value>", "a claim of a verified JWT; repeatable", pairs("="), [])
    .option("--customer <name>", "the customer of the request's API key")
    .option("--tag <name=value>", "a tag of that API key; repeatable", pairs("="), [])
    .option("--class <name>", "the class that the key is assigned to")
    .action(run(explain));

  withConfig(program.command("replay"))
    .description("run an access log through a config, on the log's own clock")
    .argument(
      "<log>",
      "common, combined, Logpush, ALB, CloudFront, or JSON from Caddy, Traefik or nginx; may be gzip, or - for standard input",
    )
    .option("--classes <csv>", "class assignments, as for class import")
    .option("--exact", EXACT_HELP)
    .option("--host <name>", "the host of lines that name none", "localhost")
    .option("--user-header <name>", "the header that the log's user field stands for, or $api_key.customer")
    .option("--top <count>", "how many of the most refused keys to list", count, 10)
    .action(run(replay));
}

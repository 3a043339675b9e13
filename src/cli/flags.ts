/** The arguments and flags that commands share, and how their values are read. */
import { type Command, InvalidArgumentError, Option } from "commander";
import { EXIT, Failure } from "./failure.ts";
import type { Output } from "./output.ts";
import type { RemoteOptions } from "./remote.ts";

/** Turns a function that returns its output into an action that prints it. */
export type Run = <Args extends unknown[]>(
  command: (...args: Args) => Promise<Output>,
) => (...args: Args) => Promise<void>;

const MAX_TOP = 1000;
export const KEY_HELP = "the unique key, such as x-customer-id:acme";
export const EXACT_HELP = "use the key exactly as written, without normalizing or hashing its parts";

/** For a command that takes a key and a value. With --customer or --metadata, the one argument is the value. */
export function keyThen(
  what: string,
  command: (key: string | undefined, value: string, options: RemoteOptions) => Promise<Output>,
): (first: string | undefined, second: string | undefined, options: RemoteOptions) => Promise<Output> {
  return (first, second, options) => {
    const isNamed = options.customer !== undefined || Boolean(options.metadata?.length);
    const value = second ?? (isNamed ? first : undefined);
    if (value === undefined)
      throw new Failure(`Give ${isNamed ? "" : "a key, and then "}${what}.`, EXIT.usage);
    return command(second === undefined ? undefined : first, value, options);
  };
}

export function withConfig(command: Command): Command {
  return command.option("-c, --config <file>", "the config", "limits.yaml");
}

export function withWeir(command: Command): Command {
  return command
    .addOption(new Option("--url <url>", "where Weir runs").env("WEIR_URL").default("http://localhost:8787"))
    .addOption(new Option("--token <token>", "the admin token").env("WEIR_ADMIN_TOKEN"));
}

export function withPolicy(command: Command): Command {
  return withWeir(command)
    .option("-p, --policy <name>", "the policy", "default")
    .option("--exact", EXACT_HELP);
}

/** A key: whole as the first argument, or by its parts. */
export function withSubject(command: Command, keyHelp = KEY_HELP): Command {
  return withPolicy(command)
    .argument("[key]", keyHelp)
    .option("--customer <name>", "the customer of an API key, in place of the key")
    .option("-m, --metadata <name=value>", "a key part, in place of the key; repeatable", pairs("="), []);
}

export function pairs(
  separator: string,
): (written: string, earlier: [string, string][]) => [string, string][] {
  return (written, earlier) => {
    const at = written.indexOf(separator);
    // Not Commander's own error, which would repeat a value that may be a secret.
    if (at < 1) throw new Failure(`Write a name and its value as NAME${separator}VALUE.`, EXIT.usage);
    return [...earlier, [written.slice(0, at).trim(), written.slice(at + 1).trim()]];
  };
}

export function each(written: string, earlier: string[]): string[] {
  return [...earlier, written];
}

export function count(written: string): number {
  if (/^\d+$/.test(written) && Number(written) <= MAX_TOP) return Number(written);
  throw new InvalidArgumentError(`It must be an integer up to ${MAX_TOP}.`);
}

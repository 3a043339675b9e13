/** Finds the admin token of a project's local run, so that its commands need no --token. */
import { readFileSync } from "node:fs";
import { parseEnv } from "node:util";
import type { Command } from "commander";
import { httpUrl } from "../config/address.ts";

const FILE = ".dev.vars";
const LOCAL_HOSTS = ["localhost", "127.0.0.1", "[::1]"];

/**
 * Gives a command that has no token the ADMIN_TOKEN in ./.dev.vars, where `wrangler dev` reads it too.
 * That token is never sent to another machine.
 */
export function useLocalToken(command: Command): void {
  const { url = "", token } = command.opts<{ url?: string; token?: string }>();
  if (token || !LOCAL_HOSTS.includes(httpUrl(url)?.hostname ?? "")) return;
  try {
    const { ADMIN_TOKEN } = parseEnv(readFileSync(FILE, "utf8"));
    command.setOptionValueWithSource("token", ADMIN_TOKEN, FILE);
  } catch {
    // Without a readable file, the command asks for a token.
  }
}

/** What to say when Weir refuses the token of `command`. The cure depends on where the token came from. */
export function refusedTokenText(command: Command): string {
  return command.getOptionValueSource("token") === FILE
    ? `Weir refused the ADMIN_TOKEN from ${FILE} (401). npm start reads that file only when it starts, so restart it. If this Weir belongs to another project, give its token with --token.`
    : "Weir refused the token (401). WEIR_ADMIN_TOKEN or --token must be the Worker's ADMIN_TOKEN secret.";
}

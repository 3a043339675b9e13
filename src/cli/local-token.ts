/** Finds the admin token of a project's local run, so that its commands need no --token. */
import { readFileSync } from "node:fs";
import { parseEnv } from "node:util";
import type { Command } from "commander";
import { httpUrl } from "../config/address.ts";

const LOCAL_HOSTS = ["localhost", "127.0.0.1", "[::1]"];

/**
 * Gives a command that has no token the ADMIN_TOKEN in ./.dev.vars, where `wrangler dev` reads it too.
 * That token is never sent to another machine.
 */
export function useLocalToken(command: Command): void {
  const { url = "", token } = command.opts<{ url?: string; token?: string }>();
  if (token || !LOCAL_HOSTS.includes(httpUrl(url)?.hostname ?? "")) return;
  try {
    command.setOptionValue("token", parseEnv(readFileSync(".dev.vars", "utf8")).ADMIN_TOKEN);
  } catch {
    // Without a readable file, the command asks for a token.
  }
}

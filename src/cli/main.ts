#!/usr/bin/env node
import { CommanderError } from "commander";
import { WeirError } from "../client/errors.ts";
import { asData, ConfigError, withoutSecrets } from "../config/problems.ts";
import { EXIT, Failure } from "./failure.ts";
import { refusedTokenText } from "./local-token.ts";
import { render } from "./output.ts";
import { createProgram } from "./program.ts";

// A reader such as `head` may leave before the end.
process.stdout.on("error", (error: NodeJS.ErrnoException) =>
  process.exit(error.code === "EPIPE" ? process.exitCode : EXIT.invalid),
);

const program = createProgram((output) => {
  process.stdout.write(render(output, program.opts().json, process.stdout.isTTY));
  if (output.notes?.length) process.stderr.write(render({ data: null, lines: output.notes }, false));
  process.exitCode = output.exitCode;
});
let running = program;
program.hook("preAction", (_program, command) => {
  running = command;
});
try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = exitCodeOf(error);
  const message = isTokenRefused(error)
    ? refusedTokenText(running)
    : withoutSecrets((error as Error).message);
  const problems = error instanceof ConfigError && error.problems.map(asData);
  const output = {
    data: { error: message, ...(problems && { valid: false, problems }) },
    lines: message.split("\n"),
  };
  if (process.exitCode !== 0 && program.opts().json) process.stdout.write(render(output, true));
  // Commander has spoken for itself.
  else if (!(error instanceof CommanderError)) process.stderr.write(render(output, false));
}

/** A 401 can also come from another server, such as Cloudflare Access. */
function isTokenRefused(error: unknown): boolean {
  return error instanceof WeirError && error.status === 401 && error.code !== "not_weir";
}

function exitCodeOf(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT.usage;
  if (error instanceof Failure) return error.exitCode;
  if (error instanceof ConfigError) return EXIT.invalid;
  if (error instanceof WeirError)
    return error.status === 400 || error.status === 409 ? EXIT.invalid : EXIT.unavailable;
  throw error;
}

/** Asks a person before a step that cannot be undone. */
import { createInterface } from "node:readline";
import { render } from "./output.ts";

/** False in a script or a pipeline, where nobody could answer. */
export function canAsk(): boolean {
  return process.stdin.isTTY === true;
}

/** Shows `lines` and the question on standard error. Only `y` or `yes` agrees, so the end of input does not. */
export async function confirm(lines: readonly string[], question: string): Promise<boolean> {
  process.stderr.write(`${render({ data: null, lines }, false)}\n${question} [y/N] `);
  const answers = createInterface({ input: process.stdin });
  try {
    for await (const answer of answers) return /^y(es)?$/i.test(answer.trim());
    return false;
  } finally {
    answers.close();
  }
}

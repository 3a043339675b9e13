import { countText } from "../client/words.ts";
import { printable } from "../config/problems.ts";

/** What a command found, for a program and for a person. */
export interface Output {
  readonly data: unknown;
  readonly lines: readonly string[];
  /** In place of the lines. */
  readonly csv?: string | undefined;
  /** For standard error, where they stay out of a file. */
  readonly notes?: readonly string[];
  /** For a command that has a result to print even when it fails. The default is 0. */
  readonly exitCode?: number;
}

/** Keys and log lines are strangers' text, so nothing that could steer a terminal is written as it is. */
export function render({ data, lines, csv }: Output, asJson: boolean, isTerminal = false): string {
  if (csv !== undefined) return isTerminal ? csv.split("\r\n").map(printable).join("\n") : csv;
  if (!asJson) return `${lines.map(printable).join("\n")}\n`;
  const escaped = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `${JSON.stringify(data, null, 2).replace(/[\x7f-\x9f\p{Bidi_Control}]/gu, escaped)}\n`;
}

/** Aligned columns. Those from `firstFigure` on are aligned right. */
export function columns(rows: readonly (readonly string[])[], firstFigure = Infinity): string[] {
  const shown = rows.map((row) => row.map(printable));
  const widths: number[] = [];
  for (const row of shown)
    for (const [at, cell] of row.entries()) widths[at] = Math.max(widths[at] ?? 0, cell.length);
  const pad = (cell: string, at: number): string =>
    cell[at < firstFigure ? "padEnd" : "padStart"](widths[at] ?? 0);
  return shown.map((row) => row.map(pad).join("  ").trimEnd());
}

export function plural(count: number, one: string, many = `${one}s`): string {
  return `${countText(count)} ${count === 1 ? one : many}`;
}

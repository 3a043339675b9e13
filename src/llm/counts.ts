/** From the fields that a reply reported to counts of each kind. */
import { byKind, type CountName, type Counts, exclusiveCounts, KINDS } from "./kinds.ts";
import type { Shape, Term } from "./shapes.ts";
import type { Tokens } from "./tokens.ts";

/** The figures that a reply gave, by the names that shapes.ts has for them. */
export type UsageFields = ReadonlyMap<string, number>;

/** Returns undefined if none of the terms was reported. */
export function sumOf(terms: readonly Term[] | undefined, fields: UsageFields): number | undefined {
  let sum: number | undefined;
  for (const term of terms ?? []) {
    const figure = typeof term === "string" ? fields.get(term) : largestOf(term, fields);
    if (figure !== undefined) sum = (sum ?? 0) + figure;
  }
  return sum;
}

/** Output is at least the total less the input, since some APIs count reasoning only in the total. */
export function outputOf(shape: Shape, fields: UsageFields): number | undefined {
  const output = sumOf(shape.output, fields);
  const total = sumOf(shape.total, fields);
  if (total === undefined) return output;
  const rest = total - (sumOf(shape.input, fields) ?? total);
  return rest > (output ?? 0) ? rest : output;
}

/** A count is undefined if none of its fields was reported. */
export function countsOf(shape: Shape, fields: UsageFields): Counts {
  return { ...byKind("count", ({ count }) => sumOf(shape[count], fields)), output: outputOf(shape, fields) };
}

export function totalOf(all: readonly Counts[]): Record<CountName, number> {
  return byKind("count", ({ count }) => all.reduce((sum, each) => sum + (each[count] ?? 0), 0));
}

/**
 * Makes counts fit to price, and leaves out the parts that are 0. If the parts of the input or the output add up to more
 * than it, they are dropped, and `isAltered` is true.
 */
export function reconciled(reported: Tokens): { tokens: Tokens; isAltered: boolean } {
  const { input, output, cached = 0, audioInput = 0, cachedAudioInput } = reported;
  // OpenAI does not say how much of the audio was cached. This is the least that its other counts allow.
  const leastOverlap = Math.min(cached, audioInput, Math.max(0, cached + audioInput - input));
  const counts = { ...reported, cachedAudioInput: cachedAudioInput ?? leastOverlap };

  const exclusive = exclusiveCounts(counts);
  const overdrawn = KINDS.filter(({ count }) => exclusive[count] < 0);
  const totals = new Set(overdrawn.flatMap(({ count, within }) => [count, ...within]));
  const kept = KINDS.filter(({ count, within }) => counts[count] && !within.some((name) => totals.has(name)));
  const parts = Object.fromEntries(kept.map(({ count }) => [count, counts[count]]));
  return { tokens: { ...parts, input, output }, isAltered: overdrawn.length > 0 };
}

function largestOf(names: readonly string[], fields: UsageFields): number | undefined {
  let largest: number | undefined;
  for (const name of names) {
    const figure = fields.get(name);
    if (figure !== undefined) largest = Math.max(largest ?? 0, figure);
  }
  return largest;
}

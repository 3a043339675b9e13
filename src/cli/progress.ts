import { Presets, SingleBar } from "cli-progress";

export interface Progress {
  advance(amount: number): void;
  stop(): void;
}

/** A bar on standard error. It shows only in a terminal, and only if the total is known. */
export function progress(total: number): Progress {
  const format = "{bar} {percentage}%, {eta_formatted} left";
  const bar = new SingleBar({ format, clearOnComplete: true, linewrap: null }, Presets.shades_classic);
  if (total > 0) bar.start(total, 0);
  return { advance: (amount) => total > 0 && bar.increment(amount), stop: () => bar.stop() };
}

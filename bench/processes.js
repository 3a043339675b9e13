/** The workerd processes that this one has started. Linux only. */
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";

/** The unit of the times in /proc. */
const TICK_US = 10_000;

export function newestWorkerd() {
  const children = readFileSync(`/proc/self/task/${process.pid}/children`, "utf8").trim().split(" ");
  return children.findLast((child) => readFileSync(`/proc/${child}/comm`, "utf8").startsWith("workerd"));
}

export function pinToLastCore(pid) {
  execFileSync("taskset", ["--all-tasks", "--cpu-list", "--pid", String(availableParallelism() - 1), pid]);
}

/** User and system time so far. */
export function cpuUs(pid) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, "utf8").split(" ").slice(13, 15);
  return (Number(user) + Number(system)) * TICK_US;
}

/** Gives a function that tells how far the resident set's peak has risen since, in MiB. */
export function watchMemory(pid) {
  const peakMiB = () => /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1] / 1024;
  writeFileSync(`/proc/${pid}/clear_refs`, "5");
  const beforeMiB = peakMiB();
  return () => peakMiB() - beforeMiB;
}

/** The checks that send real rate-limit checks to Weir: whether it counts exactly, and how long it takes. */
import { randomUUID } from "node:crypto";
import type { Decision } from "../../types.ts";
import { type Deployment, type DoctorCheck, findingsOf } from "./check.ts";

/**
 * A limit that comes with the check is always enforced, and counted in a Durable Object, whatever the config's
 * `mode` and `type` are. A sliding log gives nothing back within its minute, so slow checks cannot add an admission.
 */
const LIMIT = { name: "doctor", algorithm: "sliding_log", rate: 10, per: "1m" } as const;
const PARALLEL_CHECKS = 30;
const TIMED_CHECKS = 5;
const TIMEOUT_MS = 20_000;
const SLOW_MS = 500;

const STORAGE_ADVICE =
  "Check that BUCKETS is bound to a Bucket class with SQLite storage, and that the config's timeout is not too short.";

export const exactness: DoctorCheck = {
  name: "exactness",
  async run(deployment) {
    const { ok, fail } = findingsOf("exactness");
    const decisions = await withThrowAwayKey(deployment, async (check) => {
      const checks = Array.from({ length: PARALLEL_CHECKS }, check);
      // If one fails, the others must still end before the key is reset.
      await Promise.allSettled(checks);
      return Promise.all(checks);
    });
    const uncounted = decisions.filter(isUncounted).length;
    if (uncounted > 0)
      return [
        fail(`The Durable Object did not answer ${uncounted} of ${PARALLEL_CHECKS} checks.`, STORAGE_ADVICE),
      ];
    const admitted = decisions.filter(({ allowed }) => allowed).length;
    const message = `${PARALLEL_CHECKS} parallel checks against a limit of ${LIMIT.rate} admitted ${admitted}.`;
    if (admitted === LIMIT.rate) return [ok(message)];
    return [
      fail(message, "Check that this URL leads to one Weir, and that nothing caches or repeats its calls."),
    ];
  },
};

export const latency: DoctorCheck = {
  name: "latency",
  run: (deployment) =>
    withThrowAwayKey(deployment, async (check) => {
      const { ok, warn } = findingsOf("latency");
      const timesMs: number[] = [];
      while (timesMs.length < TIMED_CHECKS) {
        const startedAtMs = performance.now();
        if (isUncounted(await check()))
          return [warn("Not measured, because the Durable Object did not answer.", STORAGE_ADVICE)];
        timesMs.push(Math.round(performance.now() - startedAtMs));
      }
      const medianMs = timesMs.toSorted((a, b) => a - b)[Math.floor(TIMED_CHECKS / 2)] ?? 0;
      const message = `A check takes ${medianMs} ms from here (the median of ${TIMED_CHECKS}).`;
      if (medianMs <= SLOW_MS) return [ok(message)];
      return [
        warn(
          message,
          "Try from another network. If it is slow there too, check location_hint and jurisdiction.",
        ),
      ];
    }),
};

/** Under `fail_open`, an isolate counts by itself when the Durable Object fails, and may well admit exactly 10. */
function isUncounted({ rateSource, reason }: Decision): boolean {
  return rateSource === "degraded" || reason === "unavailable";
}

/** Gives `use` a function that checks a new, random key against the limit. The key is reset afterwards. */
async function withThrowAwayKey<Result>(
  { admin, call }: Deployment,
  use: (check: () => Promise<Decision>) => Promise<Result>,
): Promise<Result> {
  const subject = { key: `weir-doctor:${randomUUID()}`, limit: LIMIT };
  const check = (cost: number): Promise<Decision> =>
    call("check", { ...subject, cost }, AbortSignal.timeout(TIMEOUT_MS)) as Promise<Decision>;
  // A new Durable Object is slow to start. A read starts it, and charges nothing.
  await check(0);
  try {
    return await use(() => check(1));
  } finally {
    // If the reset fails, the count still expires after the limit's minute.
    await admin.reset(subject).catch(() => {});
  }
}

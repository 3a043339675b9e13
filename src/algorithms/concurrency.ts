import type { Algorithm } from "./algorithm.ts";
import { type Log, slidingLog } from "./sliding-log.ts";

/** Nobody knows when a slot will be released, so a refused caller is told to look again this soon. */
export const SLOT_RETRY_MS = 1000;

/**
 * At most `rate` in flight. The slots are a log: settling always refunds one in full, and one that
 * is never settled leaves the log after `per`.
 */
export const concurrency: Algorithm<Log> = slidingLog;

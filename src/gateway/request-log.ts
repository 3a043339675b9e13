/** The log's lines about a gateway request. The limiter writes those about its decisions. */
import type { CheckResult } from "../limiter/limiter.ts";
import type { LineFields, WorkerLog } from "../log/log.ts";
import type { RequestCharges } from "./charges.ts";
import type { Incoming } from "./incoming.ts";
import type { Metering } from "./metering.ts";

/** The route stands in for the path, which may hold a secret. */
function requestFields({ requestId, request, routing }: Incoming, status: number | undefined): LineFields {
  return { requestId, method: request.method, route: routing.route.label, status };
}

function keyFields(results: readonly CheckResult[]): LineFields {
  const decision = results.at(-1)?.decision;
  return { policy: decision?.policy, key: decision?.key };
}

/** Logs an error that Weir answered with, and that no limit decided. Its message may quote the request, so is left out. */
export function logRejection(log: WorkerLog, incoming: Incoming, status: number, reason: string): void {
  log.trouble("refused", `${reason} ${incoming.routing.route.label}`, () => ({
    ...requestFields(incoming, status),
    reason,
  }));
}

/** Logs a request that Weir answered itself, without an error. */
export function logOwnAnswer(
  log: WorkerLog,
  incoming: Incoming,
  status: number,
  results: readonly CheckResult[],
): void {
  log.request(() => ({ ...requestFields(incoming, status), ...keyFields(results) }));
}

/** Logs a forwarded request: at once if its upstream failed, and otherwise when its cost is known. */
export function logForwarded(
  log: WorkerLog,
  incoming: Incoming,
  status: number,
  results: readonly CheckResult[],
  charges: RequestCharges,
): void {
  if (status < 500 && !log.isVerbose) return;
  const fields = (answered: number | undefined): LineFields => ({
    ...requestFields(incoming, answered),
    ...keyFields(results),
    durationMs: incoming.startedAtMs && Date.now() - incoming.startedAtMs,
  });
  // A client that leaves makes Weir produce a 502, which is not the upstream's fault.
  const hasLeft = status === 502 && incoming.request.signal.aborted;
  if (status >= 500 && !hasLeft) {
    const reason = charges.ownFailure ?? "upstream_error";
    const subject = `${reason} ${status} ${incoming.routing.route.label}`;
    log.trouble("upstream_failed", subject, () => ({ ...fields(status), reason }));
  } else if (log.isVerbose)
    charges.onCosted = (cost) =>
      log.request(() => ({
        ...fields(hasLeft ? undefined : status),
        cost,
        ...modelFields(incoming, charges.metering),
      }));
}

function modelFields({ meteredCall }: Incoming, metering: Metering | undefined): LineFields {
  if (!meteredCall) return {};
  const model = meteredCall.knownModel;
  if (!metering?.usage) return { model, estimated: true };
  const { millionths, reportedMillionths: _, isEstimate, ...rest } = meteredCall.priced(metering.usage);
  const tokens = Object.fromEntries(Object.entries(rest).filter(([, count]) => typeof count === "number"));
  return { model, tokens, moneyMillionths: millionths, estimated: isEstimate };
}

/** The commands that show or change one key. */
import { UNLIMITED } from "../algorithms/algorithm.ts";
import type { Inspection } from "../answers.ts";
import {
  allowanceText,
  amountText,
  durationText,
  limitText,
  spreadText,
  standingOf,
  stateFacts,
  TENANT_HEADINGS,
  tenantCells,
  waitText,
} from "../client/words.ts";
import { joinKey } from "../config/key-part.ts";
import { reportedName } from "../config/limit.ts";
import { EXIT, Failure } from "./failure.ts";
import { type NamedKey, namedKey, unlessRejected } from "./named-key.ts";
import { columns, type Output } from "./output.ts";
import { recentRefusals } from "./refusals.ts";
import { connect, type RemoteOptions } from "./remote.ts";

export async function inspect(key: string | undefined, options: RemoteOptions): Promise<Output> {
  const named = await namedKey(key ?? (await onlyKey(options)), options);
  const found = await named.admin.inspect(named.subject);
  const { refusals, lines, notes } = await recentRefusals(named);
  const limits = found.rule.limits.map((limit, at) => {
    const now = found.limits[at];
    const moved = now && now.limit !== limit.rate ? `, now at ${allowanceText(now.limit, now.unit)}` : "";
    const left = now && now.limit < UNLIMITED ? `, ${amountText(now.remaining, now.unit)} left` : "";
    const resets = left && now?.resetAfterMs ? `, resets in ${waitText(now.resetAfterMs)}` : "";
    return ["Limit", `${limit.name}: ${limitText(limit)}${moved}${left}${resets}`];
  });
  const rows = [
    ["Key", found.key],
    ["Policy", found.policy],
    ["Now", standingOf(found).text],
    ["Rule", found.why],
  ];
  const tenants = found.state.slotQueue?.tenants.map(tenantCells);
  const queue = tenants ? ["", ...columns([TENANT_HEADINGS, ...tenants], 1)] : [];
  return named.report(found, {
    data: { ...found, refusals },
    lines: [...columns([...rows, ...limits, ...stateFacts(found)]), ...queue, ...lines],
    notes,
  });
}

/** A policy without `metadata_keys` has one key for all its traffic, so `--policy` alone is enough to name that key. */
async function onlyKey(options: RemoteOptions): Promise<string | undefined> {
  const { policy = "default", customer, metadata = [] } = options;
  // The flag has a default, and a command that names nothing must stay a usage error.
  if (policy === "default" || customer !== undefined || metadata.length > 0) return undefined;
  const { policies } = await connect(options).config();
  // A name that is no policy goes on to Weir, whose error suggests a near one.
  return policies.find(({ name }) => name === policy)?.metadataKeys.length ? undefined : joinKey([], []);
}

export async function reset(
  key: string | undefined,
  options: RemoteOptions & { limit?: string },
): Promise<Output> {
  const { policy = "default", limit } = options;
  const named = await namedKey(key ?? (await onlyKey(options)), options);
  const found = await beforeReset(named);
  const asked = (found?.rule.limits ?? []).filter(
    ({ name }) => !limit || name === reportedName(policy, limit),
  );
  const kept = asked
    .filter(({ history }) => history)
    .map(
      ({ name }) =>
        `The limit ${name} keeps history, so it is not reset: you bill from its count. To give the key more, use weir credit.`,
    );
  if (limit && kept[0]) throw new Failure(kept[0]);

  const data = await named.admin.reset({ ...named.subject, limit });
  const unlocked = found?.state.lockedForMs ? ["The lock-out is ended."] : [];
  if (kept.length > 0 && kept.length === asked.length)
    return named.report(found, {
      data,
      lines: ["No limit was refilled.", ...unlocked],
      notes: kept,
      ...(unlocked.length === 0 && { exitCode: EXIT.invalid }),
    });
  if (found?.known === false) return named.report(found, { data, lines: ["There was nothing to reset."] });
  return named.report(found, {
    data,
    lines: [`${limit ? `The limit ${limit}` : "The key"} is reset.`, ...unlocked, ...kept],
  });
}

/** A reset takes keys that an inspection rejects, and also refills the key exactly as it was written. */
async function beforeReset({ admin, subject }: NamedKey): Promise<Inspection | undefined> {
  const found = await admin.inspect(subject).catch(unlessRejected);
  if (found?.known !== false || subject.key === undefined || subject.key === found.key) return found;
  const asWritten = await admin.usage({ ...subject, exact: true }).catch(unlessRejected);
  return { ...found, known: asWritten?.known ?? false };
}

export async function block(
  key: string | undefined,
  duration: string,
  options: RemoteOptions,
): Promise<Output> {
  const { admin, subject, report } = await namedKey(key, options);
  const change = await admin.block(subject, duration);
  const extent =
    change.blockedForMs === null ? "until it is unblocked" : `for ${durationText(change.blockedForMs)}`;
  const line = `${change.key} is blocked under the policy ${change.policy} ${extent}. ${spreadText(change)}`;
  return report(change, { data: change, lines: [line] });
}

export async function unblock(key: string | undefined, options: RemoteOptions): Promise<Output> {
  const { admin, subject, report } = await namedKey(key, options);
  const { state, rule } = await admin.inspect(subject);
  const change = await admin.unblock(subject);
  const lines = [
    state.blockedForMs === 0
      ? `Nothing changed. ${change.key} had no block under the policy ${change.policy}.`
      : `${change.key} is not blocked under the policy ${change.policy}. ${spreadText(change)}`,
  ];
  if (state.lockedForMs) lines.push("The key is locked out, which is not a block. End that with weir reset.");
  if (rule.mode === "block")
    lines.push("The config still refuses this key, with mode: block. Change that there.");
  return report(change, { data: change, lines });
}

/** `written` is a number, or `none`. */
export async function setMultiplier(
  key: string | undefined,
  written: string,
  options: RemoteOptions,
): Promise<Output> {
  if (!/^(none|\d*\.?\d+)$/.test(written))
    throw new Failure("The multiplier must be a number, such as 1.5, or none.", EXIT.usage);
  const multiplier = written === "none" ? null : Number(written);
  const { admin, subject, report } = await namedKey(key, options);
  const change = await admin.setMultiplier(subject, multiplier);
  const line =
    change.removed === false
      ? `Nothing changed. ${change.key} had no multiplier of its own.`
      : `${change.key} has ${multiplier === null ? "no multiplier of its own" : `the multiplier ${multiplier}`}. ${spreadText(change)}`;
  return report(change, { data: change, lines: [line] });
}

/** The dialogs that change a key's class, multiplier, anchor, block and counts. Each resolves when it has closed. */
import { spreadText } from "../../../client/words.ts";
import { limitName } from "../names.ts";
import { instantInput, instantText, ZONE_HINT } from "../times.ts";
import { field, input, select } from "../ui/controls.ts";
import { ask } from "../ui/dialog.ts";
import type { Account } from "./account.ts";

const BLOCKS = [
  ["15m", "15 minutes"],
  ["1h", "An hour"],
  ["1d", "A day"],
  ["7d", "A week"],
  ["30d", "30 days"],
  ["forever", "For ever"],
] as const;

export function changeClass({ admin, subject, policy, inspection, outcome }: Account): Promise<void> {
  const className = select(
    policy.classes.map(({ name }) => name),
    inspection.class ?? "",
  );
  const set = async (name: string | null): Promise<string> => {
    // The class in force may be the default one. Only `why` tells that from an assigned class.
    const before = await admin.inspect(subject);
    const change = await admin.setClass(subject, name);
    if (change.removed === false)
      return outcome("There was nothing to remove, because the key had no class of its own.", change);
    if (name === before.class && before.why.startsWith("The key is assigned to the class"))
      return outcome(`The key was already in the class ${name}.`, change);
    const caveat = change.overridden ? ", but the key's override wins" : "";
    const done = name === null ? "Class removed" : `Class set to ${name}`;
    return outcome(`${done}${caveat}. ${spreadText(change)}`, change);
  };
  return ask({
    title: "Class",
    text: `What has been used stays counted. With no class of its own, a customer has ${policy.defaultClass ?? "the policy's own limits"}.`,
    fields: [field("Class", className)],
    submit: ["Save", () => set(className.value)],
    remove: ["Remove class", () => set(null)],
  });
}

export function changeMultiplier({ admin, subject, inspection, outcome }: Account): Promise<void> {
  const value = String(inspection.rule.dynamic?.multiplier ?? "");
  const multiplier = input({ type: "number", min: "0", step: "any", required: true, value });
  const set = async (to: number | null): Promise<string> => {
    const change = await admin.setMultiplier(subject, to);
    if (change.removed === false)
      return outcome("There was nothing to remove, because the key had no multiplier of its own.", change);
    return outcome(`Multiplier ${to === null ? "removed" : `set to ${to}`}. ${spreadText(change)}`, change);
  };
  return ask({
    title: "Multiplier",
    text: "How far above its recent demand this key's rate may move.",
    fields: [field("Multiplier", multiplier)],
    submit: ["Save", () => set(multiplier.valueAsNumber)],
    remove: ["Remove multiplier", () => set(null)],
  });
}

export function changeAnchor({ admin, subject, usage, outcome }: Account): Promise<void> {
  const anchor = instantInput(usage.anchor ?? new Date().toISOString());
  anchor.control.required = true;
  const set = (time: string | null) => async (): Promise<string> => {
    const change = await admin.setAnchor(subject, time);
    if (change.changed)
      return outcome(
        change.anchor ? `Periods run from ${instantText(change.anchor)}.` : "Anchor removed.",
        change,
      );
    const cause = time ? "the key's periods already begin at that time" : "the key had no anchor";
    return outcome(`Nothing was changed, because ${cause}.`, change);
  };
  return ask({
    title: "Anchor",
    text: "Periods run from this instant, such as the start of a subscription. Changing it closes the running period and starts a fresh allowance.",
    fields: [field("Periods run from", anchor.control, ZONE_HINT)],
    submit: ["Save", () => set(anchor.read() ?? null)()],
    remove: Boolean(usage.anchor) && ["Remove anchor", set(null)],
  });
}

export function block({ admin, subject, outcome }: Account): Promise<void> {
  const duration = select(BLOCKS);
  const set = async (): Promise<string> => {
    const change = await admin.block(subject, duration.value);
    return outcome(`Blocked. ${spreadText(change)}`, change);
  };
  return ask({
    title: "Block",
    text: "Every request under this policy is refused until the block ends, or until you lift it.",
    fields: [field("For how long", duration)],
    submit: ["Block", set],
    isDangerous: true,
  });
}

export function unblock({ admin, subject, outcome }: Account): Promise<void> {
  const lift = async (): Promise<string> => {
    // The block may have ended while the dialog was open.
    const { state, rule } = await admin.inspect(subject);
    const change = await admin.unblock(subject);
    const done =
      state.blockedForMs === 0 ? "There was no block to lift." : `Unblocked. ${spreadText(change)}`;
    const caveat = rule.mode === "block" ? " The config still refuses this key, with mode: block." : "";
    return outcome(done + caveat, change);
  };
  return ask({ title: "Lift the block?", submit: ["Unblock", lift] });
}

export function reset({ admin, subject, policy, outcome }: Account): Promise<void> {
  const refill = async (): Promise<string> => {
    const before = await admin.inspect(subject);
    await admin.reset(subject);
    const kept = before.rule.limits.filter(({ history }) => history).map(({ name }) => name);
    const others = before.limits.filter(({ name }) => !kept.includes(name));
    const names = others.map(({ name }) => limitName(name)).join(", ");
    const wereFull = others.every(
      ({ remaining, limit, resetAfterMs }) => remaining >= limit && resetAfterMs === 0,
    );
    const sentences = [
      others.length === 0 && "Nothing was reset.",
      others.length > 0 && `${wereFull ? "Already full" : "Reset"}: ${names}.`,
      kept.length > 0 &&
        `Not reset: ${kept.map(limitName).join(", ")}. A quota with history is a billing record, so add credit instead.`,
    ];
    return outcome(sentences.filter(Boolean).join(" "), before);
  };
  return ask({
    title: "Reset the limits?",
    text: `What has been spent is given back.${policy.hasHistory ? " A quota with history is left alone: add credit instead." : ""}`,
    submit: ["Reset", refill],
    isDangerous: true,
  });
}

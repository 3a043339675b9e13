/** The dialogs that change a key, but for its terms. Each resolves when it has closed. */
import { amountText, spreadText } from "../../../client/words.ts";
import { typedAmount } from "../amounts.ts";
import { limitName, ownName } from "../names.ts";
import { instantInput, ZONE_HINT } from "../times.ts";
import { field, input, select } from "../ui/controls.ts";
import { ask } from "../ui/dialog.ts";
import { type Account, limitNamed } from "./account.ts";

const BLOCKS = [
  ["15m", "15 minutes"],
  ["1h", "An hour"],
  ["1d", "A day"],
  ["7d", "A week"],
  ["30d", "30 days"],
  ["forever", "For ever"],
] as const;

export function changeClass({ admin, subject, policy, inspection }: Account): Promise<void> {
  const className = select(
    policy.classes.map(({ name }) => name),
    inspection.class ?? "",
  );
  const set = async (name: string | null): Promise<string> => {
    const change = await admin.setClass(subject, name);
    const caveat = change.overridden ? ", but the key's override wins" : "";
    return `Class ${name === null ? "removed" : `set to ${name}`}${caveat}. ${spreadText(change)}`;
  };
  return ask({
    title: "Class",
    text: `What has been used stays counted. With no class of its own, a customer has ${policy.defaultClass ?? "the policy's own limits"}.`,
    fields: [field("Class", className)],
    submit: ["Save", () => set(className.value)],
    remove: ["Remove class", () => set(null)],
  });
}

export function changeMultiplier({ admin, subject, inspection }: Account): Promise<void> {
  const value = String(inspection.rule.dynamic?.multiplier ?? "");
  const multiplier = input({ type: "number", min: "0", step: "any", required: true, value });
  const set = async (to: number | null): Promise<string> =>
    `Multiplier ${to === null ? "removed" : `set to ${to}`}. ${spreadText(await admin.setMultiplier(subject, to))}`;
  return ask({
    title: "Multiplier",
    text: "How far above its recent demand this key's rate may move.",
    fields: [field("Multiplier", multiplier)],
    submit: ["Save", () => set(multiplier.valueAsNumber)],
    remove: ["Remove multiplier", () => set(null)],
  });
}

export function addCredit(account: Account, name: string): Promise<void> {
  const { admin, subject } = account;
  const unit = limitNamed(account, name)?.unit;
  const amount = input({ required: true, placeholder: unit === "money" ? "$20" : "5,000" });
  // One for the dialog, so that trying again after a lost reply adds the credit once.
  const id = `dashboard-${crypto.getRandomValues(new Uint32Array(3)).join("-")}`;
  const add = async (): Promise<string> => {
    const grant = { limit: ownName(name), amount: typedAmount("Amount", amount.value, unit), id };
    return `The credit is now ${amountText((await admin.addCredit(subject, grant)).credit, unit)}.`;
  };
  return ask({
    title: `Add credit to ${limitName(name)}`,
    text: "Credit never resets, and is spent after the period's allowance runs out.",
    fields: [field("Amount", amount, "A negative amount takes credit away.")],
    submit: ["Add", add],
  });
}

export function changeAnchor({ admin, subject, usage }: Account): Promise<void> {
  const anchor = instantInput(usage?.anchor ?? new Date().toISOString());
  anchor.control.required = true;
  const set = (time: string | null) => () =>
    admin.setAnchor(subject, time).then(() => `Anchor ${time ? "saved" : "removed"}.`);
  return ask({
    title: "Anchor",
    text: "Periods run from this instant, such as the start of a subscription. Changing it closes the running period and starts a fresh allowance.",
    fields: [field("Periods run from", anchor.control, ZONE_HINT)],
    submit: ["Save", () => set(anchor.read() ?? null)()],
    remove: Boolean(usage?.anchor) && ["Remove anchor", set(null)],
  });
}

export function block({ admin, subject }: Account): Promise<void> {
  const duration = select(BLOCKS);
  return ask({
    title: "Block",
    text: "Every request under this policy is refused until the block ends, or until you lift it.",
    fields: [field("For how long", duration)],
    submit: ["Block", async () => `Blocked. ${spreadText(await admin.block(subject, duration.value))}`],
    isDangerous: true,
  });
}

export function unblock({ admin, subject }: Account): Promise<void> {
  return ask({
    title: "Lift the block?",
    submit: ["Unblock", async () => `Unblocked. ${spreadText(await admin.unblock(subject))}`],
  });
}

export function reset({ admin, subject, policy }: Account): Promise<void> {
  return ask({
    title: "Reset the limits?",
    text: `What has been spent is given back.${policy.hasHistory ? " A quota with history is left alone: add credit instead." : ""}`,
    submit: ["Reset", () => admin.reset(subject).then(() => "The limits are reset.")],
    isDangerous: true,
  });
}

export function forget({ admin, subject }: Account): Promise<void> {
  const word = input({ required: true, pattern: "forget", title: "The word forget" });
  return ask({
    title: "Forget this customer?",
    text: "This erases its use and history, credit, terms, anchor, block and undelivered webhooks under this policy, and cannot be undone. Its API keys and class stay.",
    fields: [field("Type “forget” to confirm", word)],
    submit: ["Forget", () => admin.forget(subject).then(() => "Forgotten.")],
    isDangerous: true,
  });
}

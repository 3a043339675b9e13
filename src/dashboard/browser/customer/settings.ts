import { amountText, countText } from "../../../client/words.ts";
import { limitName } from "../names.ts";
import { instantText, spanText } from "../times.ts";
import { button } from "../ui/controls.ts";
import { type Child, div, h } from "../ui/dom.ts";
import { badge, note } from "../ui/parts.ts";
import { type Account, limitNamed } from "./account.ts";
import { block, changeAnchor, changeClass, changeMultiplier, reset, unblock } from "./changes.ts";
import { addCredit } from "./credit.ts";
import { forget } from "./forget.ts";
import { changeTerms, limitsOf, termsSummary } from "./terms.ts";

export type Change = (account: Account) => Promise<void>;

/** What is set on a key, as far as its policy allows. `change` runs one on the account as it is by then. */
export function settingRows(account: Account, change: (make: Change) => void): Child[] {
  const { policy, inspection, usage } = account;
  const { blockedForMs } = inspection.state;
  const row = (label: string, value: Child, control?: Child): HTMLElement =>
    div("spread", div("", note(label), h("p", {}, value)), control);
  const opens = (label: string, name: string, make: Change): HTMLElement =>
    button(label, () => change(make), "plain", name);
  const quotas = usage.limits.filter(({ retired }) => !retired);
  const credits = quotas.map((quota) => {
    const { name, credit } = quota;
    const label = quotas.length > 1 ? `Credit for ${limitName(name)}` : "Credit";
    const limit = limitNamed(account, name);
    const add =
      limit?.history && opens("Add", `Add ${label.replace("C", "c")}`, (now) => addCredit(now, quota));
    return row(label, credit > 0 ? amountText(credit, limit?.unit) : "None", add);
  });
  const hasTerms = policy.type === "durable" || policy.type === "volatile";
  const { undelivered, terms } = usage;

  return [
    policy.classes.length > 0 &&
      row(
        "Class",
        inspection.class ?? "None",
        policy.classResolver === "kv" && opens("Change", "Change class", changeClass),
      ),
    policy.multiplierResolver === "kv" &&
      row(
        "Multiplier",
        String(inspection.rule.dynamic?.multiplier ?? "None"),
        opens("Change", "Change multiplier", changeMultiplier),
      ),
    hasTerms &&
      row(
        "Terms",
        terms ? termsSummary(terms, limitsOf(account)) : "None",
        opens("Change", "Change terms", changeTerms),
      ),
    ...credits,
    policy.hasHistory &&
      row(
        "Anchor",
        usage.anchor ? instantText(usage.anchor) : "None",
        opens("Change", "Change anchor", changeAnchor),
      ),
    blockedForMs === 0
      ? row("Block", "None", opens("Block", "Block", block))
      : row(
          "Block",
          blockedForMs === null ? "For ever" : `For another ${spanText(blockedForMs)}`,
          opens("Unblock", "Unblock", unblock),
        ),
    policy.hasHistory &&
      row(
        "Undelivered webhooks",
        undelivered > 0 ? badge(`${countText(undelivered)}, being retried`, "warn") : "None",
      ),
    div(
      "buttons",
      button("Reset limits", () => change(reset), "danger"),
      button("Forget", () => change(forget), "danger"),
    ),
  ];
}

/** Erases a key. It shows what would be lost beforehand, and what was erased afterwards. */
import type { Usage } from "../../../answers.ts";
import { countText } from "../../../client/words.ts";
import { figureUnit, unitAmountText } from "../amounts.ts";
import { limitName } from "../names.ts";
import { instantText } from "../times.ts";
import { button, field, input } from "../ui/controls.ts";
import { ask, openDialog } from "../ui/dialog.ts";
import { div, h } from "../ui/dom.ts";
import { facts, note } from "../ui/parts.ts";
import type { Books } from "./account.ts";
import { grantsCard } from "./credit.ts";
import type { Quota } from "./periods.ts";
import { periodTable } from "./quota.ts";
import { termsSummary } from "./terms.ts";

export async function forget({ admin, subject, usage, outcome }: Books): Promise<void> {
  const word = input({ required: true, pattern: "forget", title: "The word forget" });
  const erase = async (): Promise<string> => {
    const answer = await admin.forget(subject);
    if (!answer.known) return outcome("There was nothing to erase.", answer);
    if (holdings(answer.erased).length === 0)
      return outcome(
        "The key had no history, credit, terms or anchor to erase. Any other counts and any block are cleared.",
        answer,
      );
    showErased(answer.erased);
    return outcome("Forgotten.", answer);
  };
  return ask({
    title: "Forget this customer?",
    text: "This erases its use and history, credit, terms, anchor, block and undelivered webhooks under this policy, and cannot be undone. Its API keys and class stay.",
    fields: [holdings(usage).length > 0 && facts(holdings(usage)), field("Type “forget” to confirm", word)],
    submit: ["Forget", erase],
    isDangerous: true,
  });
}

/** The dialog stays until it is closed, because these figures can be read nowhere else. */
function showErased(erased: Usage): void {
  const histories = erased.limits.flatMap((quota) => {
    const periods = quota.periods.filter(({ used }) => used > 0);
    if (periods.length === 0) return [];
    return [h("strong", {}, `Periods of ${labelOf(quota)}`), periodTable(periods, figureUnit(quota.unit))];
  });
  const dialog = openDialog(
    "What was erased",
    note("Weir has no other copy. Note anything that you still have to bill or refund."),
    facts(holdings(erased)),
    ...histories,
    erased.grants.length > 0 && grantsCard(erased.grants),
    div(
      "buttons",
      button("Done", () => dialog.close(), "primary"),
    ),
  );
  // A dialog opens at its first button, which here is below the figures.
  dialog.tabIndex = -1;
  dialog.focus();
  dialog.scrollTop = 0;
}

/** A retired limit can have the name of a current one. */
function labelOf({ name, retired }: Quota): string {
  return `${limitName(name)}${retired ? " (retired)" : ""}`;
}

function holdings({ limits, terms, anchor, grants, undelivered }: Usage): [string, string][] {
  const held: [string, string][] = [];
  for (const quota of limits) {
    const { unit, credit, periods } = quota;
    const used = periods.reduce((sum, period) => sum + period.used, 0);
    if (used > 0) held.push([`Usage of ${labelOf(quota)}`, unitAmountText(used, unit)]);
    if (credit > 0) held.push([`Credit for ${labelOf(quota)}`, unitAmountText(credit, unit)]);
  }
  if (terms) held.push(["Terms", termsSummary(terms, limits)]);
  if (anchor) held.push(["Anchor", instantText(anchor)]);
  if (grants.length > 0) held.push(["Grants of credit", countText(grants.length)]);
  if (undelivered > 0) held.push(["Undelivered webhooks", countText(undelivered)]);
  return held;
}

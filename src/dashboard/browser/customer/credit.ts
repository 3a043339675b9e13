/** Credit: the dialogs that add it and take it off, and the list of grants. */
import type { CreditChange, CreditGrant } from "../../../answers.ts";
import { amountText } from "../../../client/words.ts";
import { figureUnit, typedAmount, unitAmountText } from "../amounts.ts";
import { limitName, ownName } from "../names.ts";
import { instantText } from "../times.ts";
import { field, input } from "../ui/controls.ts";
import { ask } from "../ui/dialog.ts";
import { div, h } from "../ui/dom.ts";
import { card, note, table } from "../ui/parts.ts";
import { type Account, type Books, hasMoneyRate } from "./account.ts";
import type { Quota } from "./periods.ts";

const MAX_ID_LENGTH = 256;

export function addCredit(account: Account, quota: Quota): Promise<void> {
  const unit = figureUnit(quota.unit);
  const takesMoney = hasMoneyRate(account, quota.name);
  const counted =
    takesMoney && unit !== "money" ? "money with its $ sign, or else in millionths" : quota.unit;
  const amount = input({ required: true, placeholder: takesMoney || unit === "money" ? "$20" : "5,000" });
  const paymentId = input({ maxLength: MAX_ID_LENGTH });
  const ownId = newId();
  const add = (): Promise<string> => {
    const typed = typedAmount("Amount", amount.value, unit, takesMoney);
    if (typed === 0) throw new Error("Amount must not be 0.");
    return grant(account, quota, typed, paymentId.value.trim() || ownId);
  };
  return ask({
    title: `Add credit to ${limitName(quota.name)}`,
    text: "Credit never resets, and is spent after the period's allowance runs out.",
    fields: [
      field("Amount", amount, `In ${counted}. A negative amount takes credit away.`),
      field("Payment id (optional)", paymentId, "The same id adds credit only once in 31 days."),
    ],
    submit: ["Add", add],
  });
}

/** Removes a retired limit's credit. It cannot be put back, since Weir adds none to a retired limit. */
export function takeCreditOff(books: Books, quota: Quota): Promise<void> {
  const id = newId();
  return ask({
    title: `Take the credit off ${limitName(quota.name)}?`,
    text: `This removes ${unitAmountText(quota.credit, quota.unit)} of credit, and cannot be undone. To let the customer keep it, first add it to a current limit.`,
    submit: ["Take off", () => grant(books, quota, -quota.credit, id)],
    isDangerous: true,
  });
}

export function grantsCard(grants: readonly CreditGrant[]): HTMLElement {
  const rows = grants.map(({ id, limit, amount, at, unit }) => [
    div("", instantText(at), div("note", h("code", {}, id))),
    div("", unitAmountText(amount, unit), note(limitName(limit))),
  ]);
  const columns = [
    ["Time and id", "wide"],
    ["Amount asked for", "figure"],
  ] as const;
  return card("Grants of credit", div("grants", table(columns, rows)));
}

/** A dialog keeps one id, so that trying again after a lost reply changes the credit once. */
function newId(): string {
  return `dashboard-${crypto.getRandomValues(new Uint32Array(3)).join("-")}`;
}

/** Throws if the id belongs to a different grant, so that the dialog stays open. */
async function grant(books: Books, quota: Quota, amount: number, id: string): Promise<string> {
  const { name, unit } = quota;
  // With the unit, Weir refuses the amount if the limit has changed its unit since the page was read.
  const credit = { limit: ownName(name), unit: unit ?? undefined, amount, id };
  const answer = await books.admin.addCredit(books.subject, credit);
  const { earlier } = answer;
  if (earlier && (earlier.amount !== amount || earlier.limit !== name || earlier.unit !== unit))
    throw new Error(
      `Nothing was changed. This id was already used on ${instantText(earlier.at)}, for ${unitAmountText(earlier.amount, earlier.unit)} on ${limitName(earlier.limit)}. For a further grant, enter another payment id.`,
    );
  return books.outcome(grantText(answer, amount, quota), answer);
}

function grantText({ credit, added, repeated, earlier }: CreditChange, asked: number, quota: Quota): string {
  const text = (amount: number): string => amountText(amount, figureUnit(quota.unit));
  if (repeated) {
    const cause = earlier
      ? `This grant was already made on ${instantText(earlier.at)}`
      : "This id was already used";
    return `${cause}, so it was not made again. The credit is ${text(credit)}.`;
  }
  if (added === 0 && asked < 0) return "Nothing was taken off, because there was no credit.";
  const done = added < 0 ? `Took off ${text(-added)}` : `Added ${text(added)}`;
  return `${done}${added === asked ? "" : `, not ${text(Math.abs(asked))}`}. The credit is now ${text(credit)}.`;
}

/** What a key still holds under a limit or a policy that has left the config. */

import type { WeirError } from "../../../client/errors.ts";
import type { KeySubject } from "../address.ts";
import { figureUnit, unitAmountText } from "../amounts.ts";
import { showFailure } from "../frame.ts";
import { limitName } from "../names.ts";
import { button } from "../ui/controls.ts";
import { reasonOf } from "../ui/dialog.ts";
import { type Child, div, h, update } from "../ui/dom.ts";
import { badge, card, empty, warning } from "../ui/parts.ts";
import type { Session, View } from "../view.ts";
import type { Books } from "./account.ts";
import { grantsCard, takeCreditOff } from "./credit.ts";
import { forget } from "./forget.ts";
import type { Quota } from "./periods.ts";
import { periodTable } from "./quota.ts";

/** Runs a change on the books as they are by then, and reads them again. */
type Run = (make: (books: Books) => Promise<void>) => void;

export function retiredCards({ usage }: Books, run: Run): HTMLElement[] {
  return usage.limits.filter(({ retired }) => retired).map((quota) => retiredCard(quota, run));
}

function retiredCard(quota: Quota, run: Run): HTMLElement {
  const name = limitName(quota.name);
  const periods = quota.periods.filter(({ used }) => used > 0);
  const takeOff = (): void => run((books) => takeCreditOff(books, quota));
  const credit = h("strong", {}, unitAmountText(quota.credit, quota.unit));
  return card(
    [`Retired limit: ${name}`, badge("Changed or removed", "warn")],
    quota.credit > 0 &&
      div(
        "spread",
        h("p", {}, credit, " of credit that cannot be spent"),
        button("Take off", takeOff, "danger", `Take credit off ${name}`),
      ),
    periods.length > 0 && div("periods", periodTable(periods, figureUnit(quota.unit))),
  );
}

/** The page of a key whose policy has left the config. Its books can be read, cleared of credit and erased. */
export function retiredPolicyPage({ admin }: Session, subject: KeySubject): View {
  const [content, actions] = [div("contents"), div("contents")];
  let books: Books;

  async function refresh(): Promise<void> {
    const usage = await admin.usage(subject).catch((error: WeirError) => {
      if (error.status !== 400) throw error;
    });
    if (!usage) {
      const reason = `The config has no policy named ${subject.policy}, and Weir keeps no history of this key under it.`;
      update(actions);
      return update(content, div("card", empty("Nothing to show", reason)));
    }
    books = { admin, subject, usage, outcome: (text) => text };
    const cards: Child[] = [...retiredCards(books, run), usage.grants.length > 0 && grantsCard(usage.grants)];
    update(content, ...usage.warnings.map((text) => warning(text)), ...cards);
    update(
      actions,
      button("Forget", () => run(forget), "danger"),
    );
  }

  const run: Run = async (make) => {
    await make(books);
    showFailure(await refresh().then(() => "", reasonOf));
  };

  return { title: subject.key, actions: [actions], content: [content], refresh };
}

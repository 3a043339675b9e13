import type { ApiKey } from "../../../answers.ts";
import { spreadText } from "../../../client/words.ts";
import { linkTo } from "../address.ts";
import { policyByCustomer } from "../names.ts";
import { dateText, instantText } from "../times.ts";
import { button } from "../ui/controls.ts";
import { announce, ask, reasonOf } from "../ui/dialog.ts";
import { type Child, div, h } from "../ui/dom.ts";
import { type Page, Pager } from "../ui/pager.ts";
import { badge, type Column, empty, table } from "../ui/parts.ts";
import type { Session } from "../view.ts";
import { asNow, noteRevoked } from "./recent.ts";

const PAGE = 25;
const ID_END_LENGTH = 6;

/** The API keys of whichever customer is named at the time, or everyone's. Each can be revoked. */
export function keyList(
  session: Session,
  named: () => string | undefined,
  showsCustomer: boolean,
): Pager<Page<ApiKey>> {
  const { admin } = session;
  const columns: Column[] = [["API key", "wide"], "Expires", ["", "figure"]];

  function row(key: ApiKey): Child[] {
    const tags = Object.entries(key.tags).map(([tag, value]) => badge(`${tag}: ${value}`));
    return [
      div(
        "",
        div("badges", h("span", {}, key.name ?? "Unnamed"), key.imported && badge("imported"), ...tags),
        div("note", marksOf(key)),
        h("code", { className: "note extra" }, key.id),
      ),
      expiryOf(key),
      button(
        "Revoke",
        () => revoke(session, key).then(() => pager.again()),
        "danger",
        `Revoke ${key.name ?? key.id}`,
      ),
    ];
  }

  const pager = new Pager<Page<ApiKey>>(
    async (cursor) => {
      const customer = named();
      const page = await admin.keys({ customer, cursor, limit: PAGE });
      return { items: asNow(page.keys, customer, !cursor), cursor: page.cursor };
    },
    ({ items }) => {
      if (items.length === 0)
        return [
          empty(
            named() ? "This customer has no API keys" : "No API keys yet",
            "Issue one, and give its secret to the customer.",
          ),
        ];
      if (!showsCustomer)
        return [table(columns, items.toSorted((a, b) => b.created.localeCompare(a.created)).map(row))];
      return [
        table(
          [["Customer", "wide"], ...columns],
          items.map((key) => [customerCell(session, key), ...row(key)]),
        ),
      ];
    },
  );
  return pager;
}

/** What tells two API keys with the same name apart. */
export function marksOf({ hint, created, id }: ApiKey): string {
  return `${hint ? `Ends in ${hint}` : `Id …${id.slice(-ID_END_LENGTH)}`} · issued ${dateText(created)}`;
}

/** Names an API key in a sentence. */
function keyText(key: ApiKey): string {
  return `${key.name ?? "An unnamed API key"} of ${key.customer} (${marksOf(key)})`;
}

function expiryOf({ expires }: ApiKey): Child {
  if (!expires) return "Never";
  const cell = Date.parse(expires) > Date.now() ? h("span", {}, dateText(expires)) : badge("Expired", "bad");
  return Object.assign(cell, { title: instantText(expires) });
}

function customerCell(session: Session, { customer }: ApiKey): Child {
  const policy = policyByCustomer(session.config)?.name;
  if (!policy) return h("span", { className: "name" }, customer);
  const open = (): Promise<void> =>
    linkTo(session, { policy, customer }).then(
      (link) => location.assign(link),
      (error) => announce(reasonOf(error)),
    );
  return h("button", { className: "name", onclick: open }, customer);
}

export function revoke({ admin }: Session, key: ApiKey): Promise<void> {
  const { id } = key;
  const work = async (): Promise<string> => {
    const revocation = await admin.revokeKey({ id });
    noteRevoked(id);
    if (!revocation.revoked)
      return "This API key was already revoked, or is too new to be found. It will not work.";
    return `Revoked. ${spreadText(revocation)}`;
  };
  return ask({
    title: "Revoke this API key?",
    text: `${keyText(key)} stops working permanently. That takes a minute or two to spread; to stop the customer at once, block it.`,
    submit: ["Revoke", work],
    isDangerous: true,
  });
}

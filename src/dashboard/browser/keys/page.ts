import { spreadText } from "../../../client/words.ts";
import { button, field, form, input } from "../ui/controls.ts";
import { ask } from "../ui/dialog.ts";
import { div } from "../ui/dom.ts";
import { empty, sample } from "../ui/parts.ts";
import type { Session, View } from "../view.ts";
import { findBySecret } from "./find.ts";
import { issueButton } from "./issue.ts";
import { keyList } from "./list.ts";
import { forgetIssued } from "./recent.ts";

/** Every customer's API keys. */
export function keysPage(session: Session): View {
  if (!session.config.apiKeys.isUsed) {
    const advice =
      "Weir can issue API keys, and let only their holders through. To count by the customer whose API key a request has, put this in the config:";
    const content = [
      div(
        "card",
        empty("This config uses no API keys", advice, sample("metadata_keys: [$api_key.customer]")),
      ),
    ];
    return { title: "API keys", content };
  }

  const customer = input({ type: "search", placeholder: "A customer's exact name, then Enter" });
  let named: string | undefined;
  const list = keyList(session, () => named, true);
  const again = (): Promise<void> => list.again();
  const filter = (): void => {
    named = customer.value.trim() || undefined;
    list.first();
  };
  customer.oninput = () => customer.value || filter();
  return {
    title: "API keys",
    actions: [
      button("Find by secret", () => findBySecret(session, again)),
      button("Revoke by secret", () => revokeLeaked(session).then(again)),
      issueButton(session, undefined, () => list.first()),
    ],
    content: [div("card", form(filter, div("filters", field("Filter by customer", customer))), list.element)],
    refresh: again,
  };
}

function revokeLeaked({ admin }: Session): Promise<void> {
  const secret = input({ type: "password", required: true });
  const work = async (): Promise<string> => {
    const revocation = await admin.revokeKey({ secret: secret.value });
    if (!revocation.revoked) throw new Error("No working API key has this secret.");
    forgetIssued();
    return `Revoked. ${spreadText(revocation)}`;
  };
  return ask({
    title: "Revoke by secret",
    text: "For an API key that has leaked, when you do not know whose it is.",
    fields: [field("Secret", secret)],
    submit: ["Revoke", work],
    isDangerous: true,
  });
}

/** Looks up a pasted secret, and shows whose API key it is. */
import type { ApiKey } from "../../../answers.ts";
import { instantText } from "../times.ts";
import { button, field, input } from "../ui/controls.ts";
import { ask, openDialog } from "../ui/dialog.ts";
import { div, h } from "../ui/dom.ts";
import { note } from "../ui/parts.ts";
import type { Session } from "../view.ts";
import { marksOf, revoke } from "./list.ts";

/** `afterRevoking` is called when the dialog that offers to revoke the API key has closed. */
export function findBySecret(session: Session, afterRevoking: () => void): Promise<void> {
  const secret = input({ type: "password", required: true });
  const work = async (): Promise<string> => {
    const { key, revoked } = await session.admin.findKey({ secret: secret.value });
    if (!key) throw new Error(revoked ? "This API key was revoked." : "No API key has this secret.");
    show(key, () => revoke(session, key).then(afterRevoking));
    return "";
  };
  return ask({
    title: "Find by secret",
    text: "Paste a secret to see whose API key it is. Nothing is changed.",
    fields: [field("Secret", secret)],
    submit: ["Find", work],
  });
}

function show(key: ApiKey, offerToRevoke: () => void): void {
  const { expires } = key;
  const verb = expires && Date.parse(expires) <= Date.now() ? "Expired" : "Expires";
  const closeAndRevoke = (): void => {
    dialog.close();
    offerToRevoke();
  };
  const dialog = openDialog(
    "API key found",
    h("p", { className: "name" }, `${key.customer}: ${key.name ?? "Unnamed"}`),
    note(`${marksOf(key)}. ${expires ? `${verb} ${instantText(expires)}.` : "It never expires."}`),
    h("code", { className: "note" }, key.id),
    div(
      "buttons",
      button("Done", () => dialog.close()),
      button("Revoke", closeAndRevoke, "danger"),
    ),
  );
}

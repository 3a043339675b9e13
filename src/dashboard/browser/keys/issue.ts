import type { ConfigView, IssuedKey } from "../../../answers.ts";
import { policyByCustomer } from "../names.ts";
import { DAY_MS, instantInput, ZONE_HINT } from "../times.ts";
import { button, field, input, select } from "../ui/controls.ts";
import { ask, openDialog } from "../ui/dialog.ts";
import { div, h } from "../ui/dom.ts";
import { note } from "../ui/parts.ts";
import type { Session } from "../view.ts";
import { noteIssued } from "./recent.ts";

const LIFETIMES = [
  ["", "Never"],
  ...[1, 7, 30, 90, 365].map((days) => [`${days}`, days === 1 ? "In a day" : `In ${days} days`] as const),
  ["at", "At a set time…"],
] as const;

/** With no customer, it asks for one. */
export function issueButton(session: Session, customer: string | undefined, after: () => void): HTMLElement {
  return button("Issue API key", () => issue(session, customer).then(after), customer ? "plain" : "primary");
}

async function issue({ admin, config }: Session, known: string | undefined): Promise<void> {
  const customer = input({ required: true, value: known ?? "" });
  const name = input({ placeholder: "Such as production" });
  const classes = known ? [] : (policyByCustomer(config)?.classes ?? []);
  const className = select([["", "Leave as it is"], ...classes.map((each) => each.name)]);
  const tags = tagsIn(config).map((tag) => [tag, input()] as const);
  const lifetime = select(LIFETIMES);
  const end = instantInput(undefined);
  const endField = Object.assign(field("Expires at", end.control, ZONE_HINT), { hidden: true });
  lifetime.onchange = () => {
    end.control.required = lifetime.value === "at";
    endField.hidden = !end.control.required;
  };
  const expiry = (): string | undefined => {
    if (lifetime.value === "at") return end.read();
    return lifetime.value ? new Date(Date.now() + Number(lifetime.value) * DAY_MS).toISOString() : undefined;
  };

  async function create(): Promise<string> {
    const { secret, ...key } = await admin.createKey({
      customer: customer.value.trim(),
      name: name.value.trim() || undefined,
      class: className.value || undefined,
      expires: expiry(),
      tags: Object.fromEntries(
        tags.flatMap(([tag, { value }]) => (value.trim() ? [[tag, value.trim()]] : [])),
      ),
    });
    noteIssued(key);
    showOnce(key, secret);
    return "";
  }

  await ask({
    title: "Issue an API key",
    fields: [
      !known &&
        field("Customer", customer, "A new or existing customer. A customer's API keys share its limits."),
      field("Name (optional)", name),
      ...tags.map(([tag, control]) => field(`Tag: ${tag}`, control)),
      div("pair", classes.length > 0 && field("Class", className), field("Expires", lifetime)),
      endField,
    ],
    submit: ["Issue", create],
  });
}

/** Those that a policy counts by. */
function tagsIn({ policies }: ConfigView): string[] {
  const parts = policies.flatMap(({ metadataKeys }) => metadataKeys);
  return [...new Set(parts.flatMap((part) => /^\$api_key\.(?!(?:id|customer)$)(.+)/.exec(part)?.[1] ?? []))];
}

function showOnce({ customer }: IssuedKey, secret: string): void {
  const text = h("code", { className: "secret" }, secret);
  const copy = button(
    "Copy",
    async () => {
      getSelection()?.selectAllChildren(text);
      try {
        await navigator.clipboard.writeText(secret);
        copy.textContent = "Copied";
      } catch {
        copy.textContent = "Copy it by hand";
      }
    },
    "primary",
  );
  const dialog = openDialog(
    "Copy the secret now",
    note(
      `This is the only time that it is shown, since Weir keeps just a digest. Give it to ${customer}, to send as a header.`,
    ),
    text,
    div(
      "buttons",
      copy,
      button("Done", () => dialog.close()),
    ),
  );
}

import { linkTo } from "./address.ts";
import { policyNamed } from "./names.ts";
import { button, field, input, select } from "./ui/controls.ts";
import { ask } from "./ui/dialog.ts";
import { div } from "./ui/dom.ts";
import type { Session } from "./view.ts";

/** Opens any key's page, from the values that a request carries or from the whole key. */
export function lookupButton(session: Session): HTMLElement {
  return button("Look up", () => lookUp(session));
}

function lookUp(session: Session): void {
  const { config } = session;
  const policy = select(
    [...config.policies.map(({ name }) => name), ["", "One that has left the config"]],
    "default",
  );
  const retiredName = input({ required: true });
  const whole = input();
  const reading = select([
    ["", "As written"],
    ["exact", "Exactly as it is"],
  ]);
  const parts = div("contents");
  let inputs: [string, HTMLInputElement][] = [];

  function showParts(): void {
    const { metadataKeys = [], secretKeys = [] } = policyNamed(config, policy.value) ?? {};
    inputs = metadataKeys.map((name) => [
      name,
      input({ type: secretKeys.includes(name) ? "password" : "text" }),
    ]);
    parts.replaceChildren(...inputs.map(([name, control]) => field(name, control)));
    if (!policy.value)
      parts.append(field("Policy name", retiredName, "Give the full key too, as an export spells it."));
  }

  async function open(): Promise<string> {
    const metadata = Object.fromEntries(inputs.map(([name, { value }]) => [name, value.trim()]));
    location.hash = await linkTo(session, {
      policy: policy.value || retiredName.value.trim(),
      ...(whole.value ? { key: whole.value, exact: reading.value === "exact" } : { metadata }),
    });
    return "";
  }

  policy.onchange = showParts;
  showParts();
  ask({
    title: "Look up a key",
    text: "Opens the page of anyone whom a policy counts, listed or not.",
    fields: [
      field("Under policy", policy),
      parts,
      div("pair", field("Or the full key", whole), field("Take it", reading)),
    ],
    submit: ["Open", open],
  });
}

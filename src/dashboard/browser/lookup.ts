import { field, form, h, select } from "./dom.ts";
import { keyLink, type Session } from "./view.ts";

/** Opens a key's page, from the values that a request carries or from the whole key. */
export function lookup({ admin, config }: Session): HTMLElement {
  const policy = select(
    config.policies.map(({ name }) => [name, name]),
    "default",
  );
  const whole = h("input", { spellcheck: false, autocapitalize: "off" });
  const parts = h("div", { className: "contents" });
  const failure = h("p", { className: "error", role: "alert" });
  let inputs: [string, HTMLInputElement][] = [];

  function showParts(): void {
    const { metadataKeys = [], secretKeys = [] } =
      config.policies.find(({ name }) => name === policy.value) ?? {};
    inputs = metadataKeys.map((name) => [
      name,
      h("input", {
        type: secretKeys.includes(name) ? "password" : "text",
        autocomplete: "off",
        autocapitalize: "off",
      }),
    ]);
    parts.replaceChildren(...inputs.map(([name, input]) => field(name, input)));
  }

  async function open(): Promise<void> {
    const metadata = Object.fromEntries(inputs.map(([name, { value }]) => [name, value.trim()]));
    try {
      // Weir spells the key, so a secret value reaches the address bar only as its digest.
      const { key } = await admin.inspect({
        policy: policy.value,
        ...(whole.value ? { key: whole.value } : { metadata }),
      });
      location.hash = keyLink(policy.value, key);
    } catch (error) {
      failure.textContent = (error as Error).message;
    }
  }

  policy.addEventListener("change", showParts);
  showParts();
  return form(
    open,
    field("Under policy", policy),
    parts,
    field("Or the whole key", whole),
    h("button", {}, "Open"),
    failure,
  );
}

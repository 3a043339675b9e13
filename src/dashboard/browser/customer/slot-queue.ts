/** Who waits for a key's concurrency slots, and the links that lead there. */
import type { ConfigView, Inspection, PolicyView } from "../../../answers.ts";
import { countText, TENANT_HEADINGS, tenantCells } from "../../../client/words.ts";
import { keyLink } from "../address.ts";
import { keyName, ONLY_KEY, policyNamed } from "../names.ts";
import { type Child, div, h } from "../ui/dom.ts";
import { type Column, card, note, table } from "../ui/parts.ts";

const COLUMNS = TENANT_HEADINGS.map((heading, at): Column => [heading, at === 0 ? "wide" : "figure"]);

/** A policy with `share_by` always has this card. Any other has it while somebody waits. */
export function slotQueueCard(config: ConfigView, { shareBy }: PolicyView, { state }: Inspection): Child {
  const title = "Waiting for a slot";
  if (!state.slotQueue) return shareBy !== undefined && card(title, note("Nobody is waiting."));
  const tenantPolicy = shareBy === undefined ? undefined : policyNamed(config, shareBy);
  const rows = state.slotQueue.tenants.map((standing) => {
    const [name, ...figures] = tenantCells(standing);
    const { tenant } = standing;
    if (!tenantPolicy || !tenant) return [name, ...figures];
    return [h("a", { href: keyLink(tenantPolicy.name, tenant) }, keyName(tenantPolicy, tenant)), ...figures];
  });
  const total = note(`${countText(state.slotQueue.waiting)} waiting`);
  return card([title, total], div("tenants", table(COLUMNS, rows)));
}

/** A policy that shares one set of slots among all its traffic has no customers, so no list leads to its page. */
export function sharedSlotLinks({ policies }: ConfigView): Child {
  const links = policies
    .filter(({ shareBy, metadataKeys }) => shareBy !== undefined && metadataKeys.length === 0)
    .flatMap(({ name }) => [" ", h("a", { href: keyLink(name, ONLY_KEY) }, name)]);
  return links.length > 0 && note("See who is waiting for a slot under:", ...links);
}

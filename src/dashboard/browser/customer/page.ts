import type { PolicyView } from "../../../answers.ts";
import { standingOf, stateFacts } from "../../../client/words.ts";
import { isUnlisted, type KeySubject, keyLink } from "../address.ts";
import { showFailure } from "../frame.ts";
import { issueButton } from "../keys/issue.ts";
import { keyList } from "../keys/list.ts";
import { CUSTOMER_PART, keyName, ONLY_KEY, partsOf } from "../names.ts";
import { reasonOf } from "../ui/dialog.ts";
import { type Child, div, h, update } from "../ui/dom.ts";
import { badge, card, empty, facts, note, warning } from "../ui/parts.ts";
import type { Session, View } from "../view.ts";
import { type Account, limitNamed } from "./account.ts";
import { grantsCard } from "./credit.ts";
import { limitRows } from "./limits.ts";
import { QuotaCard } from "./quota.ts";
import { RefusalsCard } from "./refusals.ts";
import { retiredCards } from "./retired.ts";
import { type Change, settingRows } from "./settings.ts";
import { slotQueueCard } from "./slot-queue.ts";
import { UnknownKey } from "./unknown-key.ts";

/** One key under one policy: what it has used, and all that can be set on it. */
export function customerPage(session: Session, policy: PolicyView, subject: KeySubject): View {
  const { key } = subject;
  const customer = partsOf(policy, key).get(CUSTOMER_PART);
  const [standing, quotas, limits] = [div("badges", note("Loading…")), div("contents"), div("contents")];
  const [settings, details] = [div("settings"), div("")];
  const [warnings, retired, grants] = [div("contents"), div("contents"), div("contents")];
  const slotQueue = div("contents");
  const { admin } = session;
  const unknown = new UnknownKey(admin, policy, key);
  const outcome: Account["outcome"] = (text, { known }) => unknown.after(text, known);
  const quotaCards = new Map<string, QuotaCard>();
  const refusals = new RefusalsCard(admin, subject);
  let account: Account;
  let turns = 0;

  async function refresh(): Promise<void> {
    const turn = ++turns;
    refusals.refresh();
    // A policy with no history can still have warnings, and credit under a retired limit.
    const [inspection, usage] = await Promise.all([admin.inspect(subject), admin.usage(subject)]);
    if (turn !== turns) return;
    account = { admin, policy, subject, inspection, usage, outcome };
    const { isRefused, text } = standingOf(account.inspection);
    const rows = limitRows(account);
    update(standing, badge(text, isRefused ? "bad" : "good"), ...otherPolicies(session, policy, key));
    update(limits, rows.length > 0 && card(policy.hasHistory ? "Other limits" : "Limits", ...rows));
    update(slotQueue, slotQueueCard(session.config, policy, inspection));
    update(settings, ...settingRows(account, change));
    update(details, ...detailsOf(account));
    update(warnings, ...usage.warnings.map((text) => warning(text)));
    update(retired, ...retiredCards(account, change));
    update(grants, usage.grants.length > 0 && grantsCard(usage.grants));
    showQuotas();
    await unknown.show(inspection.known);
  }

  /** A card is kept between refreshes, with its chosen period, for as long as its limit keeps its name and unit. */
  function showQuotas(): void {
    const stale = new Set(quotaCards.keys());
    for (const quota of account.usage.limits) {
      if (quota.retired) continue;
      const id = `${quota.name} ${quota.unit}`;
      const quotaCard = quotaCards.get(id) ?? new QuotaCard(quota.name, limitNamed(account, quota.name));
      if (!stale.delete(id)) quotas.append(quotaCard.element);
      quotaCards.set(id, quotaCard);
      quotaCard.show(quota);
    }
    for (const id of stale) {
      quotaCards.get(id)?.element.remove();
      quotaCards.delete(id);
    }
  }

  async function change(make: Change): Promise<void> {
    await make(account);
    showFailure(await refresh().then(() => "", reasonOf));
  }

  const advice =
    "To see use by day and earlier periods, and to give credit, set history: true on a fixed_window limit.";
  const noHistory = !policy.hasHistory && div("card", empty("This policy keeps no history", advice));
  const isAllTraffic = policy.metadataKeys.length === 0 && key === ONLY_KEY;
  const name = isAllTraffic ? `All traffic under ${policy.name}` : keyName(policy, key);
  return {
    // A title stays in the browser's history too.
    title: isUnlisted(key) ? "The key, taken as it is" : name,
    content: [
      unknown.element,
      warnings,
      standing,
      div(
        "sides",
        div(
          "page",
          slotQueue,
          quotas,
          retired,
          limits,
          refusals.element,
          grants,
          customer && keysCard(session, customer),
          noHistory,
        ),
        div("page", card("Settings", settings), card("Details", details)),
      ),
    ],
    everyMs: () => 2000,
    refresh,
  };
}

function keysCard(session: Session, customer: string): HTMLElement {
  const list = keyList(session, () => customer, false);
  list.first();
  return card(["API keys", issueButton(session, customer, () => list.first())], list.element);
}

/** Links to the same key under the policies that make theirs alike. */
function otherPolicies({ config }: Session, policy: PolicyView, key: string): Child[] {
  if (isUnlisted(key) || partsOf(policy, key).size === 0) return [];
  const others = config.policies.filter(
    (other) => other !== policy && String(other.metadataKeys) === String(policy.metadataKeys),
  );
  return [
    others.length > 0 && note(`This is under the policy ${policy.name}. Also counted under:`),
    ...others.map(({ name }) => h("small", {}, h("a", { href: keyLink(name, key) }, name))),
  ];
}

function detailsOf({ inspection, subject: { policy, key } }: Account): HTMLElement[] {
  // These three are among the settings.
  const { terms, credit, anchor, ...state } = inspection.state;
  return [
    note(inspection.why),
    facts([
      ["Key", !isUnlisted(key) && h("code", {}, key)],
      ["Policy", policy],
      ["Mode", inspection.rule.mode],
      ["Rate source", inspection.rateSource],
      ...stateFacts({ ...inspection, state }),
    ]),
  ];
}

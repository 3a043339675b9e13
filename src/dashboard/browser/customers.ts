import type { Customer, PolicyView } from "../../answers.ts";
import { amountText, countText } from "../../client/words.ts";
import { keyLink } from "./address.ts";
import { roundAmountText } from "./amounts.ts";
import { sharedSlotLinks } from "./customer/slot-queue.ts";
import { issueButton } from "./keys/issue.ts";
import { lookupButton } from "./lookup.ts";
import { customerPolicies, keyName, limitName, policyNamed } from "./names.ts";
import { spanText } from "./times.ts";
import { field, input, select } from "./ui/controls.ts";
import { type Child, div, h } from "./ui/dom.ts";
import { Pager } from "./ui/pager.ts";
import { badge, bar, empty, note, sample, table } from "./ui/parts.ts";
import type { Session, View } from "./view.ts";

/** A search is made once typing has paused for this long, since each is several operations of KV. */
const PAUSE_MS = 300;

const SAMPLE = `metadata_keys: [$api_key.customer]
limits:
  monthly:
    algorithm: fixed_window
    rate: 10000
    per: month
    history: true`;

/** Everyone who has an API key, a class or history under a policy. */
export function customersPage(session: Session): View {
  const { admin, config } = session;
  const policies = customerPolicies(config);
  if (policies.length === 0) {
    const advice =
      "Customers are listed once a policy has API keys, classes or a limit with history. Until then, use Look up. For a start, put this in the config:";
    const content = [
      sharedSlotLinks(config),
      div("card", empty("This config keeps no customers", advice, sample(SAMPLE))),
    ];
    return { title: "Customers", actions: [lookupButton(session)], content };
  }

  const policy = select(policies.map(({ name }) => [name, `Policy: ${name}`]));
  const search = input({ type: "search", placeholder: "Search by name", maxLength: 128 });
  const count = note();
  const pager = new Pager(
    async (cursor) => {
      const asked = { policy: policy.value, search: search.value.trim() };
      const { customers, ...page } = await admin.customers({ ...asked, cursor });
      return { ...page, ...asked, items: customers };
    },
    ({ items, total, ...asked }) => {
      const shown = policyNamed(config, asked.policy) as PolicyView;
      count.textContent = total ? `${countText(total)} ${total === 1 ? "customer" : "customers"}` : "";
      if (items.length > 0) return [customerTable(shown, items)];
      return [
        asked.search
          ? empty(
              "No customer matches",
              "A new one can take a minute to be listed. Look up opens anyone at once.",
            )
          : nobodyYet(shown),
      ];
    },
  );
  let timer: number | undefined;
  search.oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(() => pager.first(), PAUSE_MS);
  };
  policy.onchange = () => pager.first();

  const filters = div("filters", field("Search", search), policies.length > 1 && field("Policy", policy));
  return {
    title: "Customers",
    actions: [
      lookupButton(session),
      config.apiKeys.isUsed && issueButton(session, undefined, () => pager.again()),
    ],
    content: [sharedSlotLinks(config), div("card", div("spread", filters, count), pager.element)],
    refresh: () => pager.again(),
  };
}

function nobodyYet({ usesApiKey, classes, hasHistory }: PolicyView): HTMLElement {
  const ways = [
    usesApiKey && "is issued an API key",
    classes.length > 0 && "is given a class",
    hasHistory && "uses some quota",
  ];
  const when = new Intl.ListFormat("en", { type: "disjunction" }).format(ways.filter((way) => way !== false));
  return empty("No customers yet", `A customer is listed about a minute after it ${when}.`);
}

function customerTable(policy: PolicyView, customers: readonly Customer[]): HTMLElement {
  const rows = customers.map(({ key, customer, class: className, standing, quotas }): Child[] => {
    const name = keyName(policy, key);
    const resetsInMs = Math.min(...quotas.map(({ resetAfterMs }) => resetAfterMs || Infinity));
    return [
      div(
        "badges",
        h("a", { className: "name", href: keyLink(policy.name, key) }, name),
        customer !== null && !name.includes(customer) && note(customer),
        standing === "blocked" && badge("Blocked", "bad"),
      ),
      className ? badge(className) : undefined,
      standing === "unavailable"
        ? badge("No answer", "warn")
        : div(
            "",
            quotas.length === 0 && note("Open to see"),
            ...quotas.map((quota) => quotaCell(quota, quotas.length > 1)),
          ),
      resetsInMs < Infinity ? spanText(resetsInMs) : "–",
    ];
  });
  return table(
    [["Customer", "wide"], "Class", ["Quota used", "quota"], ["Resets in", "figure extra note"]],
    rows,
  );
}

function quotaCell(
  { name, unit, used, limit, credit }: Customer["quotas"][number],
  isNamed: boolean,
): HTMLElement {
  const whole = limit || (limit === 0 ? used + credit : undefined);
  const usedText = `${roundAmountText(used, unit)} ${limit ? `of ${amountText(limit, unit)}` : "used"}`;
  const aside = [
    isNamed && limitName(name),
    limit === null && "unlimited",
    credit > 0 && `${roundAmountText(credit, unit)} credit`,
  ];
  return div(
    "usage",
    div("spread", h("span", {}, usedText), note(aside.filter(Boolean).join(" · "))),
    whole !== undefined && bar(limitName(name), used, whole, credit > 0),
  );
}

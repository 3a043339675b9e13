import type { RecentRefusals, Refusal } from "../../../answers.ts";
import type { AdminClient } from "../../../client/admin.ts";
import { countText, reasonText } from "../../../client/words.ts";
import type { KeySubject } from "../address.ts";
import { clockText, dayText } from "../times.ts";
import { select } from "../ui/controls.ts";
import { reasonOf } from "../ui/dialog.ts";
import { type Child, div, update } from "../ui/dom.ts";
import { card, note, table } from "../ui/parts.ts";

const RANGES = [
  ["1h", "Last hour"],
  ["24h", "Last 24 hours"],
  ["7d", "Last 7 days"],
] as const;
/** Queries of Analytics Engine are billed. */
const QUERY_EVERY_MS = 60_000;

/** When a customer was refused, and by which limit, under every policy that counts them. */
export class RefusalsCard {
  readonly #range = Object.assign(select(RANGES, "1h"), { ariaLabel: "Range of refusals" });
  readonly #list = div("contents", note("Loading…"));
  readonly element = card(["Refusals", this.#range], this.#list);
  readonly #read: (range: string) => Promise<RecentRefusals>;
  #dueAtMs = 0;

  constructor(admin: AdminClient, subject: KeySubject) {
    this.#read = (range) => admin.refusals(subject, range);
    this.#range.onchange = () => this.#load();
  }

  /** Does not wait. A failure is shown in the card, so that the rest of the page works without the metrics. */
  refresh(): void {
    if (Date.now() >= this.#dueAtMs) this.#load();
  }

  async #load(): Promise<void> {
    const range = this.#range.value;
    this.#dueAtMs = Date.now() + QUERY_EVERY_MS;
    const answer = await this.#read(range).catch(reasonOf);
    if (range !== this.#range.value) return;
    if (typeof answer === "string") return update(this.#list, note(`They could not be read. ${answer}`));
    const isIsolate = answer.source === "isolate";
    if (isIsolate) this.#dueAtMs = 0;
    for (const option of [...this.#range.options].slice(1)) option.disabled = isIsolate;
    update(
      this.#list,
      answer.refusals.length > 0 ? div("refusals", tableOf(answer.refusals)) : note("None in this range."),
      isIsolate && note("These are the counts of the one isolate that answered."),
    );
  }
}

function tableOf(refusals: readonly Refusal[]): HTMLElement {
  const cellsOf = ({ at, policy, limit, reason, count }: Refusal): Child[] => [
    `${dayText(at)}, ${clockText(at)}`,
    limit ?? policy,
    reasonText(reason),
    countText(count),
  ];
  return table(["Time", ["Limit", "limit-name"], "Reason", ["Refused", "figure"]], refusals.map(cellsOf));
}

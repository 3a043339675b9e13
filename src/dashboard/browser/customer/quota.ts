import { amountText } from "../../../client/words.ts";
import { roundAmountText, type Unit } from "../amounts.ts";
import { limitName } from "../names.ts";
import { DAY_MS, spanText } from "../times.ts";
import { Chart } from "../ui/chart.ts";
import { button } from "../ui/controls.ts";
import { type Child, div, h, update } from "../ui/dom.ts";
import { badge, bar, type Column, card, note, table } from "../ui/parts.ts";
import type { LimitView } from "./account.ts";
import { dayBars, type Period, periodBars, periodText, type Quota } from "./periods.ts";

/** One limit with history: the running period, a chart, and the periods before. */
export class QuotaCard {
  readonly element: HTMLElement;
  readonly #resets = note();
  readonly #running = div("usage");
  readonly #periods = div("periods");
  readonly #chart: Chart;
  readonly #unit: Unit;
  readonly #timeZone: string;
  readonly #periodMs: number;
  #quota: Quota | undefined;
  /** The start of the period in the chart, unless that is the running one. */
  #charted: string | undefined;

  constructor(name: string, limit: LimitView | undefined) {
    this.#unit = limit?.unit;
    this.#timeZone = limit?.timezone ?? "UTC";
    this.#periodMs = limit?.periodMs ?? Infinity;
    this.#chart = new Chart(["used"], this.#unit);
    this.element = card(
      [`Quota: ${limitName(name)}`, this.#resets],
      this.#running,
      this.#chart.element,
      this.#periods,
    );
  }

  show(quota: Quota): void {
    this.#quota = quota;
    const { periods } = quota;
    const [running] = periods;
    if (!running) return;
    const charted = periods.find(({ start }) => start === this.#charted) ?? running;
    const zone = this.#timeZone;
    this.#resets.textContent = `Resets in ${spanText(Date.parse(running.end) - Date.now())}`;
    update(this.#running, ...this.#summary(quota, running));
    if (this.#isByDay)
      this.#chart.show(`By day, ${periodText(charted)} (${charted.timezone})`, dayBars(charted));
    else this.#chart.show(`By period that was used (${zone})`, periodBars(periods, this.#periodMs, zone));
    update(
      this.#periods,
      periods.length > 1
        ? this.#table(periods, charted)
        : note("Earlier periods will be listed here, once one has closed."),
    );
  }

  get #isByDay(): boolean {
    return this.#periodMs > DAY_MS;
  }

  #text(amount: number | null): string {
    return amount === null ? "Unlimited" : amountText(amount, this.#unit);
  }

  #summary({ name, credit }: Quota, { used, limit, fromCredit, overdraft }: Period): Child[] {
    const round = (amount: number): string => roundAmountText(amount, this.#unit);
    const noun = this.#unit === "money" || !this.#unit ? "" : ` ${this.#unit}`;
    const rest = limit ? ` of ${this.#text(limit)}${noun} used` : `${noun} used`;
    const left = [
      limit === null ? "Unlimited" : limit > 0 && `${round(Math.max(0, limit - used))} left`,
      (credit > 0 || limit === 0) && `${round(credit)} credit`,
    ];
    const paid = [
      fromCredit > 0 && badge(`${this.#text(fromCredit)} paid by credit`),
      overdraft > 0 && badge(`${this.#text(overdraft)} overdraft`, "bad"),
    ];
    return [
      div(
        "spread",
        h("p", { className: "used-now" }, h("strong", { title: this.#text(used) }, round(used)), rest),
        note(left.filter(Boolean).join(" + ")),
      ),
      limit !== null && bar(limitName(name), used, limit || used + credit, credit > 0),
      div("badges", ...paid),
    ];
  }

  #table(periods: readonly Period[], charted: Period): HTMLElement {
    if (!this.#isByDay) return periodTable(periods, this.#unit);
    return periodTable(periods, this.#unit, (period) => {
      const choose = (): void => {
        this.#charted = period.start;
        if (this.#quota) this.show(this.#quota);
      };
      return Object.assign(button(periodText(period), choose), {
        className: "name",
        ariaPressed: String(period === charted),
      });
    });
  }
}

/** What credit paid and the overdraft stand under the amount used, since a phone has no room for more columns. */
export function periodTable(
  periods: readonly Period[],
  unit: Unit,
  label: (period: Period) => Child = periodText,
): HTMLElement {
  const rows = periods.map((period) => {
    const { used, limit, fromCredit, overdraft } = period;
    const parts = div(
      "",
      amountText(used, unit),
      fromCredit > 0 && note(`${amountText(fromCredit, unit)} paid by credit`),
      overdraft > 0 && h("p", { className: "note error" }, `${amountText(overdraft, unit)} overdraft`),
    );
    return [label(period), parts, limit === null ? "Unlimited" : amountText(limit, unit)];
  });
  const columns: Column[] = ["Period", ["Used", "figure"], ["Allowance", "figure note"]];
  return table(columns, rows);
}

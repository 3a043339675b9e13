import uPlot from "uplot";
import type { Traffic, TrafficRow } from "../../answers.ts";
import { countText, durationText } from "../../client/words.ts";
import { h } from "./dom.ts";

export const DECISIONS = ["accepted", "delayed", "refused"] as const;

const HEIGHT_PX = 240;
/** The lines differ in more than colour. */
const DASHES = { accepted: [], delayed: [2, 4], refused: [8, 4] };

/** Read at each draw, so that the canvas follows the light or dark theme. */
const colour = (name: string) => (): string => getComputedStyle(document.body).getPropertyValue(`--${name}`);

/** Requests per step, by decision. */
export class Chart {
  readonly element = h("div", { className: "chart", role: "img" });
  readonly #plot: uPlot;

  constructor() {
    const line = { stroke: colour("line"), width: 1 };
    const axis = { stroke: colour("muted"), grid: line, ticks: line };
    const compact = new Intl.NumberFormat("en", { notation: "compact" });
    const series = DECISIONS.map(
      (name): uPlot.Series => ({
        label: name,
        stroke: colour(name),
        dash: DASHES[name],
        width: 2,
        points: { show: false },
        value: (_plot, value) => (value === null ? "–" : countText(value)),
      }),
    );
    const options: uPlot.Options = {
      width: 0,
      height: HEIGHT_PX,
      cursor: { y: false, drag: { x: false } },
      scales: { y: { range: (_plot, _least, most) => [0, Math.max(5, most * 1.05)] } },
      axes: [
        { ...axis, space: 80 },
        { ...axis, size: 48, values: (_plot, ticks) => ticks.map(compact.format) },
      ],
      series: [
        {
          label: "time",
          value: (_plot, atSeconds) => (atSeconds ? new Date(atSeconds * 1000).toLocaleString() : "–"),
        },
        ...series,
      ],
    };
    this.#plot = new uPlot(options, [[], [], [], []], this.element);
    new ResizeObserver(() =>
      this.#plot.setSize({ width: this.element.clientWidth, height: HEIGHT_PX }),
    ).observe(this.element);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#plot.redraw());
  }

  show({ fromMs, stepMs, steps }: Traffic, rows: readonly TrafficRow[]): void {
    const seconds = Array.from({ length: steps }, (_none, step) => (fromMs + step * stepMs) / 1000);
    const lines = DECISIONS.map((name) => {
      const bySecond = Map.groupBy(
        rows.filter(({ decision }) => decision === name),
        ({ atMs }) => atMs / 1000,
      );
      return seconds.map((second) => requestsIn(bySecond.get(second) ?? []));
    });
    this.#plot.setData([seconds, ...lines]);
    const peaks = DECISIONS.map((name, at) => `${countText(Math.max(...(lines[at] ?? [])))} ${name}`);
    this.element.ariaLabel = `Requests per ${durationText(stepMs)}, at most ${peaks.join(", ")}`;
  }
}

export function requestsIn(rows: readonly TrafficRow[]): number {
  return rows.reduce((sum, { requests }) => sum + requests, 0);
}

import uPlot from "uplot";
import { byId, count, setText, toneOf } from "./dom.ts";
import type { Message } from "./messages.ts";
import { columnSeries, fieldSeries, type Series } from "./series.ts";

const MOST_CHOICES = 300;
const HEIGHT = 170;

type Source = "field" | "column";

/** Ticks in seconds as times of day, or with the date if they span more than one. */
function timeLabels(_: uPlot, ticks: number[]): string[] {
  const withDate = ticks.at(-1)! - ticks[0] > 86400;
  return ticks.map((tick) => {
    const text = new Date(tick * 1000).toLocaleString("sv");
    return withDate ? text.slice(5, 16) : text.slice(11);
  });
}

/** The plot above the messages, and the choice of what it shows. */
export class Plot {
  #select = byId<HTMLSelectElement>("field");
  #holder = byId("chart");
  #choices = new Set<string>();
  #messages: Message[] = [];
  #chart: uPlot | undefined;
  /** What the chart was built for. While that stays, only its data is replaced. */
  #shape = "";
  #drawing = false;
  #stale = false;
  #dark = matchMedia("(prefers-color-scheme: dark)");

  constructor() {
    this.#select.onchange = () => this.show(this.#messages);
    this.#dark.onchange = () => this.show(this.#messages);
    new ResizeObserver(() => this.#chart?.setSize(this.#size)).observe(this.#holder);
  }

  get #size(): { width: number; height: number } {
    return { width: this.#holder.clientWidth, height: HEIGHT };
  }

  /** Adds a choice to the list. Once that is full, only one that is `needed`. */
  offer(source: Source, name: string, needed = false): void {
    const value = `${source}:${name}`;
    if (this.#choices.has(value) || (this.#choices.size >= MOST_CHOICES && !needed)) return;
    this.#choices.add(value);
    this.#select.add(new Option(name.slice(0, 80) + (source === "column" ? " (column)" : ""), value));
    byId("plot").hidden = false;
  }

  choose(source: Source, name: string): void {
    this.offer(source, name, true);
    this.#select.value = `${source}:${name}`;
    this.show(this.#messages);
    scrollTo(0, 0);
  }

  /** Plots the chosen field or column of these messages. */
  async show(messages: Message[]): Promise<void> {
    this.#messages = messages;
    this.#stale = true;
    if (this.#drawing) return;
    this.#drawing = true;
    try {
      while (this.#stale) {
        this.#stale = false;
        const [, source, name] = /^(\w*):?(.*)$/s.exec(this.#select.value)!;
        const seriesOf = source === "field" ? fieldSeries : columnSeries;
        this.#draw(source ? await seriesOf(this.#messages, name) : undefined);
      }
    } finally {
      this.#drawing = false;
    }
  }

  #draw(series: Series | undefined): void {
    const shape = series?.x.length
      ? JSON.stringify([series.axis, ...series.lines.keys(), this.#dark.matches])
      : "";
    if (shape !== this.#shape) {
      this.#chart?.destroy();
      this.#chart = undefined;
      this.#shape = shape;
    }
    setText(byId("range"), series ? `${count(series.x.length)} points, by ${series.axis}` : "");
    if (!series || !shape) return;
    const data: uPlot.AlignedData = [series.x, ...series.lines.values()];
    if (this.#chart) return this.#chart.setData(data);
    const colour = (name: string): string => getComputedStyle(document.body).getPropertyValue(name);
    const axis = {
      stroke: colour("--dim"),
      font: "11px system-ui, sans-serif",
      grid: { stroke: colour("--line"), width: 1 },
      ticks: { show: false },
    };
    this.#chart = new uPlot(
      {
        ...this.#size,
        scales: { x: { time: series.axis === "time" } },
        cursor: { drag: { x: false } },
        axes: [{ ...axis, size: 28, space: 90, ...series.axis === "time" && { values: timeLabels } }, {
          ...axis,
          space: 22,
          size: (_, labels) => 24 + 7 * Math.max(2, ...(labels ?? []).map((label) => label?.length ?? 0)),
        }],
        series: [
          { label: series.axis },
          ...[...series.lines.keys()].map((label) => ({
            label,
            stroke: colour(`--tone${toneOf(label)}`),
            width: 1.75,
            spanGaps: true,
          })),
        ],
      },
      data,
      this.#holder,
    );
  }
}

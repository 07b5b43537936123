import { plural } from "../../common/units.ts";
import { Chart } from "./chart.ts";
import { byId, setText } from "./dom.ts";
import type { Message } from "./messages.ts";
import { columnSeries, fieldSeries, type Series } from "./series.ts";

const MOST_CHOICES = 300;

type Source = "field" | "column";

/** The plot above the messages, and the choice of what it shows. */
export class Plot {
  #select = byId<HTMLSelectElement>("field");
  #evenly = byId<HTMLInputElement>("evenly");
  #chart = new Chart();
  #choices = new Set<string>();
  #messages: Message[] = [];
  #drawing = false;
  #stale = false;

  constructor() {
    this.#select.onchange = () => this.show(this.#messages);
    this.#evenly.onchange = () => this.show(this.#messages);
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
    this.#chart.focus();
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
        const choice = this.#select.value;
        this.#draw(await this.#seriesOf(choice), choice);
      }
    } finally {
      this.#drawing = false;
    }
  }

  async #seriesOf(choice: string): Promise<Series | undefined> {
    const [, source, name] = /^(\w*):?(.*)$/s.exec(choice)!;
    if (source === "field") return fieldSeries(this.#messages, name, !this.#evenly.checked);
    return source ? await columnSeries(this.#messages, name) : undefined;
  }

  #draw(series: Series | undefined, choice: string): void {
    const facts = series ? [`${plural(series.x.length, "point")}, by ${series.axis}`, ...series.notes] : [];
    setText(byId("range"), facts.join("; "));
    this.#evenly.parentElement!.hidden =
      !(series?.axis === "time" || (series?.axis === "message" && this.#evenly.checked));
    this.#chart.draw(series, choice);
  }
}

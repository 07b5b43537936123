// Messages as points: a field over time with a line for each subject, or a column over the rows of tables.
import { plural } from "../../common/units.ts";
import type { Column } from "../protocol.ts";
import { getJson, ready } from "./api.ts";
import { byId, count, setText } from "./dom.ts";
import type { Message } from "./messages.ts";
import { Chart, type Series } from "./chart.ts";

const MOST_LINES = 12;
const MOST_TABLES = 50;

type Point = [x: number, line: string, y: string];

function aligned(axis: Series["axis"], points: Point[], notes: string[]): Series {
  const all = [...new Set(points.map(([, line]) => line))].sort();
  const names = all.slice(0, MOST_LINES);
  const shown = points.filter(([, line]) => names.includes(line)).sort(([a], [b]) => a - b);
  const valuesOf = (name: string): (string | null)[] => shown.map(([, line, y]) => line === name ? y : null);
  const cut = `${MOST_LINES} of ${count(all.length)} lines: filter by subject for the others`;
  return {
    axis,
    x: shown.map(([x]) => x),
    lines: new Map(names.map((name) => [name, valuesOf(name)])),
    notes: all.length > names.length ? [...notes, cut] : notes,
  };
}

/** `byTime` spaces the points by their times, unless the messages came all at once, and so would fall on one spot. */
function fieldSeries(messages: Message[], field: string, byTime: boolean): Series {
  const having = messages.filter(({ numbers }) => numbers.has(field));
  const timed = byTime && having.length > 1 && Math.abs(having.at(-1)!.time - having[0].time) >= 2000;
  const pointOf = ({ id, time, subject, numbers }: Message): Point => [
    timed ? time / 1000 : id,
    subject,
    numbers.get(field)!,
  ];
  const unread = messages.filter(({ numbers, partial }) => partial && !numbers.has(field)).length;
  const notes = unread > 0 ? [`without ${plural(unread, "message")} whose JSON is linked or too large`] : [];
  return aligned(timed ? "time" : "message", having.map(pointOf), notes);
}

/** Large tables that the user has loaded, and which may therefore be plotted. */
export const askedFor: WeakSet<object> = new WeakSet();

const fetched = new WeakMap<object, { name: string; column: Column }>();
/** Tables that could not be read. They are not asked for at every drawing, but only at a retry. */
let failed = new WeakSet<object>();

/** A line for each subject and payload name, which runs through its tables in turn. */
async function columnSeries(messages: Message[], name: string): Promise<Series> {
  const all = messages.flatMap(({ id, subject, payloads }) => {
    const tables = [...payloads.entries()].filter(([, { kind }]) => kind === "table");
    const lineOf = (payload: string): string => tables.length > 1 ? `${subject} ${payload}` : subject;
    return tables.map(([index, payload]) => ({ id, index, line: lineOf(payload.name), payload }));
  });
  const tables = all.filter(({ payload }) => payload.load === "shown" || askedFor.has(payload));
  const points: Point[] = [];
  const rowsBefore = new Map<string, number>();
  let widestStep = 1;
  let unread = all.length - tables.length;
  for (const { id, index, line, payload } of tables.slice(-MOST_TABLES)) {
    let column = fetched.get(payload)?.name === name ? fetched.get(payload)!.column : undefined;
    if (!column && !failed.has(payload)) {
      try {
        if (payload.linked) await ready({ id, index }, "payload");
        column = await getJson<Column>("column", { id, index, name });
        fetched.set(payload, { name, column });
      } catch {
        // Its own card says why.
        failed.add(payload);
      }
    }
    if (!column) unread++;
    const { rows = [], values = [], step = 1, total = 0 } = column ?? {};
    const before = rowsBefore.get(line) ?? 0;
    values.forEach((y, at) => points.push([before + rows[at] + 1, line, y]));
    rowsBefore.set(line, before + total);
    widestStep = Math.max(widestStep, step);
  }
  byId("replot").hidden = !tables.slice(-MOST_TABLES).some(({ payload }) => failed.has(payload));
  const notes = [
    widestStep > 1 && `sampled: the least and greatest of every ${count(widestStep)} rows`,
    tables.length > MOST_TABLES && `the last ${MOST_TABLES} tables`,
    unread > 0 && `without ${plural(unread, "table")} not loaded`,
  ];
  return aligned("row", points, notes.filter((note) => note !== false));
}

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
    this.#select.onchange = () => this.retry();
    byId("replot").onclick = () => this.retry();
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
    this.retry();
    this.#chart.focus();
    scrollTo(0, 0);
  }

  /** Draws again, and asks anew for the tables that could not be read. */
  retry(): void {
    failed = new WeakSet();
    byId("replot").hidden = true;
    this.show(this.#messages);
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
    byId("zoom").hidden = (series?.x.length ?? 0) < 2;
    this.#chart.draw(series, choice);
  }
}

// Messages as points: a field over time with a line for each subject, or a column over the rows of tables.
import { plural } from "../../common/units.ts";
import type { Column } from "../protocol.ts";
import { getJson } from "./api.ts";
import { count } from "./dom.ts";
import type { Message } from "./messages.ts";

const MOST_LINES = 12;
const MOST_TABLES = 50;

export interface Series {
  /** What `x` counts. A time is in seconds. */
  axis: "time" | "message" | "row";
  x: number[];
  lines: Map<string, (number | null)[]>;
  /** What the plot leaves out. */
  notes: string[];
}

type Point = [x: number, line: string, y: number];

function aligned(axis: Series["axis"], points: Point[], notes: string[]): Series {
  const all = [...new Set(points.map(([, line]) => line))].sort();
  const names = all.slice(0, MOST_LINES);
  const shown = points.filter(([, line]) => names.includes(line)).sort(([a], [b]) => a - b);
  const valuesOf = (name: string): (number | null)[] => shown.map(([, line, y]) => line === name ? y : null);
  const cut = `${MOST_LINES} of ${count(all.length)} lines: filter by subject for the others`;
  return {
    axis,
    x: shown.map(([x]) => x),
    lines: new Map(names.map((name) => [name, valuesOf(name)])),
    notes: all.length > names.length ? [...notes, cut] : notes,
  };
}

/** `byTime` spaces the points by their times, unless the messages came all at once, and so would fall on one spot. */
export function fieldSeries(messages: Message[], field: string, byTime: boolean): Series {
  const having = messages.filter(({ numbers }) => numbers.has(field));
  const timed = byTime && having.length > 1 && Math.abs(having.at(-1)!.time - having[0].time) >= 2000;
  const pointOf = ({ id, time, subject, numbers }: Message): Point => [
    timed ? time / 1000 : id,
    subject,
    numbers.get(field)!,
  ];
  return aligned(timed ? "time" : "message", having.map(pointOf), []);
}

/** Large tables that the user has loaded, and which may therefore be plotted. */
export const askedFor: WeakSet<object> = new WeakSet();

const fetched = new WeakMap<object, { name: string; column: Column | undefined }>();

/** A line for each subject and payload name, which runs through its tables in turn. */
export async function columnSeries(messages: Message[], name: string): Promise<Series> {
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
    if (fetched.get(payload)?.name !== name) {
      // A table that cannot be read says why in its own card.
      const column = await getJson<Column>("column", { id, index, name }).catch(() => undefined);
      fetched.set(payload, { name, column });
    }
    const { column } = fetched.get(payload)!;
    if (!column) unread++;
    const { rows = [], values = [], step = 1, total = 0 } = column ?? {};
    const before = rowsBefore.get(line) ?? 0;
    values.forEach((y, at) => points.push([before + rows[at] + 1, line, y]));
    rowsBefore.set(line, before + total);
    widestStep = Math.max(widestStep, step);
  }
  const notes = [
    widestStep > 1 && `sampled: the least and greatest of every ${count(widestStep)} rows`,
    tables.length > MOST_TABLES && `the last ${MOST_TABLES} tables`,
    unread > 0 && `without ${plural(unread, "table")} not loaded`,
  ];
  return aligned("row", points, notes.filter((note) => note !== false));
}

// Messages as points: a field over time with a line for each subject, or a column over the rows of tables.
import type { Column } from "../protocol.ts";
import { getJson } from "./api.ts";
import type { Message } from "./messages.ts";

const MOST_LINES = 6;
const MOST_TABLES = 50;

export interface Series {
  /** What `x` counts. */
  axis: "time" | "message" | "row";
  x: number[];
  lines: Map<string, (number | null)[]>;
}

type Point = [x: number, subject: string, y: number | null];

function aligned(axis: Series["axis"], points: Point[]): Series {
  const subjects = [...new Set(points.map(([, subject]) => subject))].sort().slice(0, MOST_LINES);
  const shown = points.filter(([, subject]) => subjects.includes(subject)).sort(([a], [b]) => a - b);
  const line = (own: string): (number | null)[] => shown.map(([, subject, y]) => subject === own ? y : null);
  return { axis, x: shown.map(([x]) => x), lines: new Map(subjects.map((own) => [own, line(own)])) };
}

export function fieldSeries(messages: Message[], path: string): Series {
  const having = messages.filter(({ numbers }) => numbers.has(path));
  // Messages that came all at once would fall on one spot of a time axis.
  const timed = having.length > 1 && Math.abs(having.at(-1)!.time - having[0].time) >= 2000;
  return aligned(
    timed ? "time" : "message",
    having.map(({ id, time, subject, numbers }) => [timed ? time / 1000 : id, subject, numbers.get(path)!]),
  );
}

/** Large tables that the user has loaded, and which may therefore be plotted. */
export const askedFor: WeakSet<object> = new WeakSet();

const fetched = new WeakMap<object, { name: string; column: Column | undefined }>();

export async function columnSeries(messages: Message[], name: string): Promise<Series> {
  const tables = messages.flatMap(({ id, subject, payloads }) =>
    payloads.flatMap((payload, index) =>
      payload.kind === "table" && (payload.load === "shown" || askedFor.has(payload))
        ? { id, index, subject, payload }
        : []
    )
  );
  const points: Point[] = [];
  const rows = new Map<string, number>();
  for (const { id, index, subject, payload } of tables.slice(-MOST_TABLES)) {
    if (fetched.get(payload)?.name !== name) {
      // A table that cannot be read says so in its own card.
      const column = await getJson<Column>("column", { id, index, name }).catch(() => undefined);
      fetched.set(payload, { name, column });
    }
    const { values = [], step = 1, total = 0 } = fetched.get(payload)!.column ?? {};
    const before = rows.get(subject) ?? 0;
    values.forEach((y, at) => points.push([before + at * step + 1, subject, y]));
    rows.set(subject, before + total);
  }
  return aligned("row", points);
}

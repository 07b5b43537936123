// What the commands that list things print: a table on a terminal, and a line of JSON each elsewhere.
import { toBytes } from "../../common/bytes.ts";
import { formatDuration, formatSize } from "../../common/units.ts";
import type { FlagGroup } from "../flags/command.ts";
import type { Program } from "../process/program.ts";
import { escapeLine, terminalWidth } from "../process/terminal.ts";
import { writeData } from "./formats/format.ts";
import { grid } from "../process/layout.ts";

/** For the commands that list things. */
export const LISTING: FlagGroup = {
  title: "Listing",
  flags: [{
    name: "format",
    value: "FORMAT",
    choices: ["pretty", "json"],
    common: true,
    help: "The output, by default pretty on a terminal and json elsewhere",
  }],
};

/** `pretty` or `json`. Default: `pretty` on a terminal. */
export type ListFormat = string | undefined;

/** How one kind of thing is listed. */
export interface Listing<T> {
  /** Its line of JSON. */
  record(item: T): Record<string, unknown>;
  /** The table's columns. */
  columns: readonly (readonly [heading: string, cell: (item: T) => string | number, align?: "right"])[];
  /** The most characters in a row. Default: the terminal's width. */
  width?: number;
  /** What a person is told when there is nothing. Default: nothing. */
  none?: string;
}

/** A table holds its rows, to know its widths, so a long list is several tables. */
const TABLE_ROWS = 5000;

/** True if the output is for a person. */
export function isPretty(format: ListFormat, program: Program): boolean {
  return format ? format === "pretty" : program.stdout.terminal;
}

/** Prints the items as they come. */
export async function printList<T>(
  items: AsyncIterable<T> | Iterable<T>,
  { record, columns, none, width = terminalWidth() }: Listing<T>,
  format: ListFormat,
  program: Program,
): Promise<void> {
  const write = (text: string): void | Promise<void> => writeData(program.stdout, toBytes(`${text}\n`));
  if (!isPretty(format, program)) {
    for await (const item of items) await write(JSON.stringify(record(item)));
    return;
  }
  const headings = columns.map(([heading]) => heading);
  const alignRight = columns.map(([, , align]) => align === "right");
  const rows: string[][] = [];
  const writeRows = (): void | Promise<void> =>
    write(grid([headings, ...rows.splice(0)], alignRight, width).lines.join("\n"));
  for await (const item of items) {
    if (rows.length === TABLE_ROWS) await writeRows();
    rows.push(columns.map(([, cell]) => String(cell(item))));
  }
  if (rows.length > 0) await writeRows();
  else if (none) program.stderr.notice(none);
}

function fieldText(field: string, value: unknown): string {
  if (value === null) return "-";
  if (/bytes$|size$/.test(field)) return formatSize(value as number);
  if (/age$|window$|wait$/.test(field) && typeof value === "number") return formatDuration(value * 1000);
  return escapeLine([value].flat().join(" ")) || "-";
}

/** Prints a record for people, a field a line. The end of a field's name says whether it is a size or a duration. */
export function printFields(fields: Record<string, unknown>, program: Program): void {
  for (const [field, value] of Object.entries(fields)) {
    program.stdout.write(`${field.replaceAll("_", " ").padEnd(22)}${fieldText(field, value)}\n`);
  }
}

/** Prints one thing: its fields, and under them a list that belongs to it, which in JSON is the member `listName`. */
export async function printDetails<T>(
  fields: Record<string, unknown>,
  { listName, items, listing }: { listName: string; items: T[] | undefined; listing: Listing<T> },
  format: ListFormat,
  program: Program,
): Promise<void> {
  if (!isPretty(format, program)) {
    const line = JSON.stringify({ ...fields, [listName]: items?.map(listing.record) ?? null });
    return await writeData(program.stdout, toBytes(`${line}\n`));
  }
  printFields(fields, program);
  if (!items?.length) return;
  program.stdout.write("\n");
  await printList(items, listing, "pretty", program);
}

// What the commands that list things print: a table on a terminal, and a line of JSON each elsewhere.
import { toBytes } from "../../common/bytes.ts";
import type { Program } from "../process/program.ts";
import { terminalWidth } from "../process/terminal.ts";
import { writeData } from "./formats/format.ts";
import { grid } from "./formats/grid.ts";

/** `pretty` or `json`. Default: `pretty` on a terminal. */
export type ListFormat = string | undefined;

/** How one kind of thing is listed. */
export interface Listing<T> {
  /** Its line of JSON. */
  record(item: T): Record<string, unknown>;
  /** The table's columns. */
  columns: readonly (readonly [heading: string, cell: (item: T) => string | number, align?: "right"])[];
  /** What a person is told when there is nothing. Default: nothing. */
  none?: string;
}

/** True if the output is for a person. */
export function isPretty(format: ListFormat, program: Program): boolean {
  return format ? format === "pretty" : program.stdout.terminal;
}

/** Prints the items. As JSON they stream; a table holds its rows, to know its widths. */
export async function printList<T>(
  items: AsyncIterable<T> | Iterable<T>,
  { record, columns, none }: Listing<T>,
  format: ListFormat,
  program: Program,
): Promise<void> {
  const rows = [columns.map(([heading]) => heading)];
  for await (const item of items) {
    if (isPretty(format, program)) rows.push(columns.map(([, cell]) => String(cell(item))));
    else await writeData(program.stdout, toBytes(`${JSON.stringify(record(item))}\n`));
  }
  if (!isPretty(format, program)) return;
  if (rows.length === 1) return none ? program.stderr.notice(none) : undefined;
  const { lines } = grid(rows, columns.map(([, , align]) => align === "right"), terminalWidth());
  program.stdout.write(`${lines.join("\n")}\n`);
}

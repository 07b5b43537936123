// The first pass over a text table: each column's type, inferred from all of its rows.
import { toText } from "../../common/bytes.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { plural } from "../../common/units.ts";
import { badTable } from "../checks.ts";
import type { Block, TextTable } from "../input/block.ts";
import { CAN, decimalParts, SHOWS } from "./cells/numbers.ts";
import { Words } from "./cells/markers.ts";
import {
  chooseColumn,
  type Column,
  DECIMAL_DIGITS,
  FORCED,
  marksOf,
  staysText,
  type TypeName,
} from "./column.ts";
import { findDumpNull, type Findings, OddCells, scanBlock } from "./column_traits.ts";

const TEXT: Findings = { traits: 0, markers: new Map() };
/** A row of units would otherwise give a notice for every column. */
const MOST_ODD_COLUMNS = 5;

const ALIASES: Record<string, TypeName> = {
  boolean: "bool",
  int: "int64",
  float: "float64",
  date: "date32",
  text: "utf8",
  string: "utf8",
};

/** Reads each `--column NAME=TYPE`. */
export function parseColumns(entries: readonly string[]): Map<string, TypeName> {
  return new Map(entries.map((entry) => {
    const cut = entry.lastIndexOf("=");
    if (cut < 0) {
      throw new BridgeError("usage", phrase`${option("column")} takes NAME=TYPE, not ${quote(entry)}`);
    }
    return [entry.slice(0, cut), parseTypeName(entry.slice(cut + 1))];
  }));
}

function parseTypeName(text: string): TypeName {
  const name = text.toLowerCase();
  const type = Object.hasOwn(ALIASES, name) ? ALIASES[name] : name;
  if (Object.hasOwn(FORCED, type)) return type as TypeName;
  throw new BridgeError(
    "usage",
    `a column's type is one of ${Object.keys(FORCED).join(", ")}, not ${quote(text)}`,
  );
}

function cellText({ bytes, width, bounds }: Block, row: number, column: number): string | undefined {
  const at = 2 * (row * width + column);
  return column < width && bounds[at] >= 0 ? toText(bytes.subarray(bounds[at], bounds[at + 1])) : undefined;
}

/** Reads the table once more for the scale of each decimal column. One that no decimal holds becomes text. */
async function scaleDecimals(
  table: TextTable,
  columns: Column[],
  onUnfit: (index: number, where: string) => void,
): Promise<void> {
  const wholes = new Map(columns.flatMap(({ type }, index) => type === "decimal" ? [[index, 0]] : []));
  if (wholes.size === 0) return;
  for await (const block of table.blocks()) {
    for (let [index, whole] of wholes) {
      const column = columns[index];
      for (let row = 0; row < block.rows && wholes.has(index); row++) {
        const text = cellText(block, row, index);
        if (text === undefined || column.nulls.includes(text)) continue;
        const parts = decimalParts(
          column.thousands ? [...text].filter((char) => !column.thousands.includes(char)).join("") : text,
        );
        if (parts?.digits) {
          whole = Math.max(whole, parts.digits.length - parts.scale);
          wholes.set(index, whole);
        }
        if (parts) column.digits = Math.max(column.digits, parts.scale);
        if (parts && whole + column.digits <= DECIMAL_DIGITS) continue;
        onUnfit(index, `${table.unit} ${block.lines[row]}: ${quote(text, 40)}`);
        Object.assign(column, { type: "utf8", nulls: [], thousands: "" });
        wholes.delete(index);
      }
    }
  }
}

function warnOfGuessedNulls(columns: Column[], reporter: Reporter): void {
  const marked = columns.filter((column) => column.nulls.length > 0);
  if (marked.length === 0) return;
  const words = [...new Set(marked.flatMap((column) => column.nulls))].join(", ");
  const noun = marked.length > 1 ? "columns" : "column";
  const more = marked.length > 3 ? ` and ${marked.length - 3} more` : "";
  const where = marked.slice(0, 3).map(({ name }) => quote(name)).join(", ") + more;
  reporter.warn(phrase`read ${words} as null in ${noun} ${where}; ${option("null")} overrides this`);
}

/**
 * Reads the whole table, which also shows up any fault in it before a byte is sent. With `nulls`, those cells are
 * null and no marker is guessed.
 */
export async function inferColumns(
  table: TextTable,
  forced: ReadonlyMap<string, TypeName>,
  reporter: Reporter,
  nulls?: readonly string[],
): Promise<Column[]> {
  const { names, delimiter } = table;
  const nullWords = nulls && new Words(nulls);
  // JSON has a null of its own, so there a marker is only pointed out.
  const hasMarkers = delimiter !== undefined || table.hasMarkers === true;
  const findings: Findings[] = [];
  const oddCells: (OddCells | undefined)[] = [];
  let rowsBefore = 0;
  const unfit = (column: number, where: string): Error => {
    const type = forced.get(names[column]);
    const hint = type === "timestamp" || type === "date32"
      ? "That type is for ISO 8601. Where the year comes last, use date-dmy or date-mdy."
      : undefined;
    return badTable(`${where} does not fit column ${quote(names[column])} as ${type}`, hint);
  };
  for await (const block of table.blocks()) {
    for (let column = 0; column < block.width; column++) {
      const type = forced.get(names[column]);
      findings[column] ??= { traits: type === "utf8" ? 0 : CAN.anything, markers: new Map() };
      const own = findings[column];
      nullWords?.erase(block, column);
      const guessNulls = !nulls && (hasMarkers || !type);
      const before = own.traits;
      const row = scanBlock(block, column, own, type && FORCED[type], guessNulls, !hasMarkers);
      if (row >= 0) {
        throw unfit(column, `${table.unit} ${block.lines[row]}: ${quote(cellText(block, row, column)!, 40)}`);
      }
      if (type || own.traits & CAN.anything) continue;
      oddCells[column] ??= new OddCells(before, rowsBefore, guessNulls);
      oddCells[column]!.add(block, column);
      const mayBeDump = guessNulls && delimiter === "\t" && !own.markers.has("\\N");
      const dumpNull = mayBeDump ? findDumpNull(block, column) : undefined;
      if (dumpNull !== undefined) own.markers.set("\\N", dumpNull);
    }
    rowsBefore += block.rows;
  }
  const marks = marksOf(findings.map(({ traits }) => traits), delimiter);
  const notices: Text[][] = [];
  const columns = names.map((name, index) => {
    const own = findings[index] ?? TEXT;
    const [word] = hasMarkers ? [] : own.markers.keys();
    const [column, ownNotices] = chooseColumn(name, word ? TEXT : own, forced.get(name), marks, table.unit);
    if (word && own.traits & SHOWS.value && own.traits & CAN.anything) {
      ownNotices.push(staysText(name, word, `${table.unit} ${own.markers.get(word)}`));
    }
    notices.push(ownNotices);
    return nulls ? { ...column, nulls } : column;
  });
  await scaleDecimals(table, columns, (index, where) => {
    if (forced.has(names[index])) throw unfit(index, where);
    const problem = `column ${
      quote(names[index])
    } stays text, since neither a float nor a decimal keeps all its digits`;
    notices[index] = [phrase`${problem}; ${option("column", "NAME=float64")} overrides this`];
  });
  if (!nulls) warnOfGuessedNulls(columns, reporter);
  for (const text of notices.flat()) reporter.warn(text);
  const odd = names.flatMap((name, index) =>
    notices[index].length === 0 && oddCells[index]?.notice(name, table) || []
  );
  for (const text of odd.slice(0, MOST_ODD_COLUMNS)) reporter.warn(text);
  if (odd.length > MOST_ODD_COLUMNS) {
    reporter.warn(`such cells keep ${plural(odd.length - MOST_ODD_COLUMNS, "more column")} as text`);
  }
  return nulls ? columns.map((column) => ({ ...column, nulls })) : columns;
}

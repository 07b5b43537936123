// A worksheet's cells, row by row.
import { quote } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { badTable, checkColumnCount, checkRowLength } from "../checks.ts";
import type { Attributes, Visitor } from "./archive.ts";
import { numberText, type SharedStrings, type Shown, unescaped } from "./book.ts";

/** A cell that is not empty. */
export interface Cell {
  /** From 0. */
  column: number;
  /** Its value, or null for an error or a formula without one. */
  text: string | null;
  /** It is text, whatever it looks like. */
  isText: boolean;
}

/** What cells refer to. */
interface Lookups {
  strings: SharedStrings;
  styles: Shown[];
  from1904: boolean;
}

/** As many rows as a spreadsheet holds, with room for writers that go beyond it. */
const LAST_ROW = 2 ** 24;

function columnOf(reference: string): number {
  let column = 0;
  for (const letter of reference.replace(/[^A-Za-z]/g, "")) column = column * 26 + parseInt(letter, 36) - 9;
  return column - 1;
}

/** A visitor that calls `take` with each row that has a cell, and its number from 1. */
export function sheetVisitor(
  { strings, styles, from1904 }: Lookups,
  { reporter, nulls }: { reporter: Reporter; nulls?: readonly string[] },
  take: (row: number, cells: Cell[]) => void,
): Visitor {
  let row = 0;
  let column = -1;
  let length = 0;
  let cells: Cell[] = [];
  let cell: Attributes = {};
  let stored = "";
  let formula = false;
  let inValue = false;
  let phonetic = false;
  const warned = new Set<string>();
  const place = (): string => cell.r ? quote(cell.r, 12) : `row ${row}`;
  /** `what` has a `%` in the place of the cell. */
  const warnOnce = (what: string): void => {
    if (!warned.has(what)) reporter.warn(what.replace("%", place));
    warned.add(what);
  };

  function value(type: string): string | null {
    if (stored === "") {
      if (!formula || type === "str") return "";
      if (nulls?.includes("")) return null;
      throw badTable(
        `the formula in ${place()} has no saved value`,
        phrase`Open and save the workbook in a spreadsheet, or make such cells null with ${
          option("null", "''")
        }.`,
      );
    }
    if (type === "e") {
      warnOnce("cells with an error, as in %, are null");
      return null;
    }
    if (type === "s") return strings.at(Number(stored));
    if (type === "b") return String(["1", "true"].includes(stored.trim()));
    if (type === "n") return numberText(stored.trim(), styles[Number(cell.s ?? 0)] ?? "number", from1904);
    return unescaped(stored);
  }

  return {
    open(name, attributes): void {
      phonetic ||= name === "rPh";
      inValue = name === "v" || (name === "t" && !phonetic);
      if (name === "f") formula = true;
      else if (name === "is") stored = "";
      else if (name === "c") {
        const next = attributes.r ? columnOf(attributes.r) : column + 1;
        if (!(next > column)) throw new Error(`the cells of row ${row} are out of order`);
        checkColumnCount(next + 1);
        cell = attributes;
        column = next;
        stored = "";
        formula = false;
      } else if (name === "row") {
        const next = Number(attributes.r ?? row + 1);
        if (next > LAST_ROW) throw badTable(`the sheet has more than the limit of ${LAST_ROW} rows`);
        if (!(next > row)) throw new Error(`the row after row ${row} is out of order`);
        row = next;
        column = -1;
        length = 0;
        cells = [];
      } else if (name === "mergeCell") {
        cell = { r: attributes.ref };
        warnOnce("merged cells, as in %, have their value in the first, and are null in the rest");
      }
    },
    text(text): void {
      if (!inValue) return;
      stored += text;
      checkRowLength(stored.length, row);
    },
    close(name): void {
      inValue = false;
      if (name === "rPh") phonetic = false;
      else if (name === "row" && cells.length > 0) take(row, cells);
      else if (name === "c") {
        const type = cell.t ?? "n";
        const text = value(type);
        length += text?.length ?? 0;
        checkRowLength(length, row);
        if (text !== "") cells.push({ column, text, isText: !["n", "b", "d"].includes(type) });
      }
    },
  };
}

// What a CSV's first rows show: the delimiter that suits them, and which are a title, a comment or the header.
import { quote } from "../../common/errors.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import { toText } from "../../common/bytes.ts";
import { badTable } from "../checks.ts";
import { namedDate } from "../inference/cells/times.ts";
import { MAYBE_MISSING, MISSING } from "../inference/cells/markers.ts";
import { ROW_COUNT } from "./parser.ts";
import { CsvRows, QuoteError, type Quoting } from "./rows.ts";

/** In the order that wins a tie: a comma is the likeliest to be there for another reason. */
const DELIMITERS = ["\t", ";", "|", ","];
const SAMPLE_ROWS = 200;
/** R's `write.table`: quoted names with spaces between them, or one name over named rows. */
const SPACED = /^"[^"\n]*"(?:(?: "[^"\n]*")+|\r?\n"\w+" (?:"[^"\n]*"|[^\s"]+))\r?\n/;

/** The start of a file, and how its cells are quoted. */
export interface Head {
  bytes: Uint8Array;
  /** It is the whole file. */
  final: boolean;
  quoting: Quoting;
}

export interface Place {
  offset: number;
  line: number;
}

export interface Row {
  cells: string[];
  /** Its first cell is in quotes. */
  quoted: boolean;
  afterBlank: boolean;
  start: Place;
  end: Place;
}

export interface Sample {
  delimiter: string;
  /** The rows that are not blank. */
  rows: Row[];
  /** The commonest number of cells, and how many rows have it. */
  width: number;
  agreeing: number;
  /** A quote stands in the middle of a cell, as it does when the delimiter is the wrong one. */
  strayQuote?: boolean;
  /** What stopped the parser, if anything did. */
  error?: QuoteError;
}

/** The rows from a place on, under one delimiter. */
export function sample({ bytes: head, final, quoting }: Head, from: Place, delimiter: string): Sample {
  const bytes = new Uint8Array(head.subarray(from.offset));
  const parser = new CsvRows(bytes, delimiter.charCodeAt(0), from.line, final, quoting);
  const place = (): Place => ({ offset: from.offset + parser.position, line: parser.line });
  const result: Sample = { delimiter, rows: [], width: 0, agreeing: 0 };
  try {
    let afterBlank = false;
    while (result.rows.length < SAMPLE_ROWS) {
      const start = place();
      const count = parser.next();
      if (count === 0) break;
      const { bounds, blank } = parser;
      const cells = Array.from(
        { length: count },
        (_, i) => bounds[2 * i] < 0 ? "" : toText(bytes.subarray(bounds[2 * i], bounds[2 * i + 1])),
      );
      result.strayQuote ||= quoting !== "none" &&
        cells.some((cell, i) => cell.includes('"') && bytes[bounds[2 * i] - 1] !== 0x22);
      const quoted = quoting !== "none" && head[start.offset] === 0x22;
      if (!blank) result.rows.push({ cells, quoted, start, end: place(), afterBlank });
      parser.used = 0;
      afterBlank = blank;
    }
  } catch (error) {
    if (!(error instanceof QuoteError)) throw error;
    result.error = error;
  }
  const last = result.rows.at(-1)?.cells;
  if (result.rows.length > 1 && last!.length === 1 && ROW_COUNT.test(last![0])) result.rows.pop();
  for (const [width, { length }] of Map.groupBy(result.rows, (row) => row.cells.length)) {
    if (length > result.agreeing || (length === result.agreeing && width > result.width)) {
      result.width = width;
      result.agreeing = length;
    }
  }
  return result;
}

function likelyDelimiters({ bytes, quoting }: Head, from: Place): string[] {
  const start = bytes.subarray(from.offset, from.offset + 65_536);
  return quoting !== "none" && SPACED.test(toText(start)) ? [" "] : DELIMITERS;
}

/** Of the delimiters that parse cleanly, the one under which most rows agree on a width, or else one in the first row. */
export function bestSample(head: Head, from: Place, given: string | undefined): Sample {
  const candidates = given ? [given] : likelyDelimiters(head, from);
  const all = candidates.map((delimiter) => sample(head, from, delimiter));
  const clean = all.filter(({ error, strayQuote }) => !error && !strayQuote);
  const samples = clean.length > 0 ? clean : all;
  const splitting = samples.filter(({ width }) => width > 1).sort((a, b) =>
    b.agreeing - a.agreeing || b.width - a.width
  );
  return splitting[0] ?? samples.find(({ rows }) => rows[0]?.cells.length > 1) ?? samples.at(-1)!;
}

/** Skips whole lines, which need not be valid CSV. Undefined if the head ends first. */
export function skipLines(head: Uint8Array, from: Place, count: number): Place | undefined {
  let { offset, line } = from;
  for (; line < from.line + count; offset++) {
    if (offset >= head.length) return undefined;
    if (head[offset] === 0x0a || (head[offset] === 0x0d && head[offset + 1] !== 0x0a)) line++;
  }
  return { offset, line };
}

type Cells = Pick<Row, "cells">;

const NOTHING = new Set(["", ...MISSING, ...MAYBE_MISSING]);
const YEAR = /^(?:19|20)\d\d$/;
const MOST_TITLE_ROWS = 20;

function isNumber(cell: string): boolean {
  return /^[-+]?[.,]*\d[\d.,'’\u00a0\u202f]*(?:e[-+]?\d+)?$/i.test(cell);
}

/** A number, amount, date, time or boolean: nothing that a column is usually called. */
function isValue(cell: string): boolean {
  return isNumber(cell.replace(/^\p{Sc} ?| ?[%\p{Sc}]$/u, "")) || namedDate(cell) !== undefined ||
    /^(?:true|false|-?inf(?:inity)?|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?:[T ]\d.*)?|\d\d?:\d\d[\d:.]*)$/i.test(
      cell,
    );
}

/** True if some column has a word in `row` and only values below it: the mark of a header. */
function standsOut({ cells }: Cells, below: Cells[]): boolean {
  return cells.some((cell, column) => {
    if (NOTHING.has(cell) || isValue(cell)) return false;
    const filled = (row: Cells): boolean => !NOTHING.has(row.cells[column] ?? "");
    // The last row may hold totals, under a label.
    const compared = below.length > 2 ? below.slice(0, -1) : below;
    return compared.some(filled) && compared.every((row) => !filled(row) || isValue(row.cells[column]));
  });
}

/** Like {@link standsOut} for the first of `rows`, which may have units or more headers under it. */
function leads([first, ...below]: Cells[]): boolean {
  const data = below.slice(0, 3).findIndex((row) => row.cells.some(isValue));
  return standsOut(first, below.slice(Math.max(0, data)));
}

/** Whether a line that starts with `#` is a comment on the table below it, and not its header or a row of it. */
export function isComment({ cells }: Row, { rows, width, delimiter }: Sample): boolean {
  if (cells.length !== width || rows[0].afterBlank || /^#(?:#|$)/.test(cells[0]) && !cells.at(-1)) {
    return true;
  }
  if (width === 1 && rows[0].cells[0].startsWith("#") && cells[0].startsWith("# ")) return true;
  if (!rows[0].cells[0].startsWith("#") && standsOut(rows[0], rows.slice(1))) return true;
  const isProse = delimiter !== "\t" && /^#+ \S+ \S/.test(cells[0]) && !/^# of /.test(cells[0]);
  return isProse && !rows[0].cells.some(isValue);
}

function filledCells({ cells }: Row): string[] {
  return cells.filter((cell) => cell !== "");
}

/** True for a line such as `Exported by:`, `office`. A header may end all of its names with a colon. */
function isLabelled(row: Row): boolean {
  const [label, value = ""] = filledCells(row);
  return /[:：]$/.test(label ?? "") && !/[:：]$/.test(value);
}

/** True if a row could be all names. */
function namesOnly({ cells }: Row): boolean {
  return !cells.some(isValue) || areYears(cells);
}

/** How many rows stand above the header, where some of them are notes of several cells. Otherwise 0. */
function noteRows({ rows, width }: Sample): number {
  const count = (row: Row): number => filledCells(row).length;
  const widest = Math.max(...rows.map(count));
  const at = rows.findIndex((row) => !isLabelled(row) && 2 * count(row) > widest);
  if (at <= 0 || at > MOST_TITLE_ROWS || at === rows.length - 1) return 0;
  const header = rows[at];
  const notes = rows.slice(0, at).filter((row) => count(row) > 1);
  if (notes.length === 0 || header.cells.length !== width || !namesOnly(header)) return 0;
  const isWider = notes.every((row) => count(row) < count(header));
  if (notes.some(isLabelled) && isWider) return at;
  // Only in a table of two columns is a note as wide as the header. In any other, it may be a header over units.
  if (notes.every(isLabelled)) return widest === 2 && leads(rows.slice(at)) ? at : 0;
  // A short line may be the header itself, unless the one below names a column of values beyond its end.
  const end = Math.max(...notes.map(({ cells }) => cells.findLastIndex((cell) => cell !== "") + 1));
  const beyond = rows.slice(at).map((row) => ({ ...row, cells: row.cells.slice(end) }));
  return leads(beyond) ? at : 0;
}

/** True if a padded line and a blank one are a title over `rows`, and not their header, short of a last name. */
function isPaddedTitle(line: Row, rows: Row[]): boolean {
  if (rows[0].cells.some(isNumber)) return false;
  const filled = filledCells(line);
  const couldBeHeader = filled.length === line.cells.length - 1 && !filled.some((cell) => /[\d:]/.test(cell));
  return !couldBeHeader || leads(rows);
}

/**
 * Gives `header` back, unless the lines above it could as well start a table of one column whose cells hold the
 * delimiter, as `name` does above `Smith, John`. Skipping them would then make a header of a row.
 */
function unlessOneColumn({ rows }: Sample, header: number): number {
  const { cells, start } = rows[header];
  const above = rows.slice(0, header);
  const couldBeColumn = above.every((row) => row.cells.length === 1 && !/:\s*\S/.test(row.cells[0]));
  if (!couldBeColumn || leads(rows.slice(header)) || areYears(cells)) return header;
  throw badTable(
    `line ${rows[0].start.line}: ${
      quote(rows[0].cells[0], 40)
    } could be a title, or the header of one column`,
    phrase`If it is a title, add ${option("skip-rows", start.line - 1)}. For one column, add a ${
      option("delimiter")
    } that no cell holds.`,
  );
}

/** How many rows are a title. Anything doubtful stays or is refused, so that the real header is never dropped. */
export function titleRows(sample: Sample): number {
  const notes = noteRows(sample);
  if (notes > 0) return notes;
  const { rows, width, delimiter } = sample;
  const isTitle = ({ cells }: Row): boolean => cells.slice(1).every((cell) => cell === "");
  const isFull = ({ cells }: Row): boolean => cells.length === width && (width < 3 || cells.at(-1) !== "");
  let header = rows.findIndex((row) => row.cells.length === width && !isTitle(row));
  // A spreadsheet pads a title of several cells out to the table's width, and leaves a blank row under it.
  if (
    header >= 0 && !isFull(rows[header]) && rows[header + 1]?.afterBlank && isFull(rows[header + 1]) &&
    isPaddedTitle(rows[header], rows.slice(header + 1))
  ) header++;
  if (header <= 0 || header > MOST_TITLE_ROWS || isNumber(rows[header].cells[0])) return 0;
  const { cells, afterBlank } = rows[header];
  const above = rows.slice(0, header);
  if (afterBlank) {
    // Over a row of data, a line of several cells, or of one padded word, is the only header that there is.
    const last = above.at(-1)!;
    const couldBeHeader = isTitle(last)
      ? last.cells.length === width && /^[^\s:]+$/.test(last.cells[0])
      : !isLabelled(last) && namesOnly(last);
    const isData = !namesOnly(rows[header]) && !leads(rows.slice(header));
    if (couldBeHeader && isData) return header - 1;
    // A blank line sets a title apart only where the rows have none between them.
    return rows[header + 1]?.afterBlank ? unlessOneColumn(sample, header) : header;
  }
  if (!above.every(isTitle)) return 0;
  if (leads(rows.slice(header))) return header;
  if (cells.some(isValue) && !areYears(cells)) return 0;
  if (rows[0].cells.length === width - 1 && rows[0].quoted && rows[1].quoted && delimiter === " ") return 0;
  // With only text to go by, a padded line may be a header with empty names, and a bare one may head a column of lists.
  const words = rows[0].cells[0].split(/\s+/).length;
  if (words > 2 || /\s\d|:/.test(rows[0].cells[0]) || areYears(cells)) return unlessOneColumn(sample, header);
  if (rows[0].cells.length === width) return words > 1 && width > 2 && header === 1 ? header : 0;
  return width > 2 && words > 1 || /[,\t]/.test(delimiter) ? unlessOneColumn(sample, header) : 0;
}

/** True if a row's only values are several years, as in the header of a wide table. */
function areYears(cells: string[]): boolean {
  const values = cells.filter(isValue);
  return values.length > 1 &&
    values.every((cell, at) => YEAR.test(cell) && !(values[at - 1] >= cell));
}

/** Whether rows that are one cell longer than their header start with names, as R writes them. */
export function hasRowNames(header: Row, rows: Row[], delimiter: string): boolean {
  const names = new Set(rows.map(({ cells }) => cells[0]));
  if (names.size < rows.length || names.has("") || rows[0].afterBlank) return false;
  if (header.quoted && rows.every(({ quoted }) => quoted)) return true;
  // A comma too many is more often a decimal comma, or one in a cell that should have been quoted.
  return delimiter !== "," && !standsOut(rows[0], rows.slice(1));
}

/** Refuses a header that may be a row of data, which would be lost. `rows` are the first ones below it. */
export function checkHeader(header: Cells, rows: Cells[], place: string, linesAbove: number): void {
  const { cells } = header;
  const yearsBelow = rows.length > 0 &&
    rows.every((row) => cells.every((cell, column) => !YEAR.test(cell) || YEAR.test(row.cells[column])));
  const namesYears = areYears(cells) && !yearsBelow && !cells.every(isValue);
  if (namesYears || standsOut(header, rows) || leads([header, ...rows])) return;
  const isData = (cell: string, column: number): boolean =>
    isValue(cell) || /^\S+@\S+\.\w+$|^https?:\/\//.test(cell) ||
    (cell !== "" && rows.some((row) => row.cells[column] === cell));
  const data = cells.find(isData);
  if (data === undefined) return;
  throw badTable(
    `${place} holds ${quote(data, 40)}, and so could be the header or a row of data`,
    phrase`If it is data, add ${option("no-header")}. If it is the header, add ${
      option("skip-rows", linesAbove)
    }.`,
  );
}

/** What to say of a header that may be a title, or may not be the only one. */
export function headerWarning(header: Row, rows: Row[]): Text | undefined {
  const { cells } = header;
  const noHeader = option("no-header");
  if (rows.length > 1 && !rows[0].cells.some(isValue) && leads(rows)) {
    const { line } = rows[0].start;
    const problem = `line ${line} looks like units or a second header, and was kept as data`;
    const asHeader = phrase`${option("skip-rows", line - 1)} makes it the header`;
    return phrase`${problem}; ${asHeader}, and ${option("skip-rows", line)} ${noHeader} leaves it out`;
  }
  if (cells.length > 1 && cells[0] && cells.slice(1).every((cell) => !cell)) {
    const skip = option("skip-rows", header.start.line);
    return phrase`the header names only ${quote(cells[0], 40)}; if that is a title, add ${skip}`;
  }
  return undefined;
}

/** True for the label of a row of totals, in the commoner languages of spreadsheets. */
export function isTotalsLabel(cell: string): boolean {
  return /^(?:(?:grand |sub)?totals?|totale?s?(?: g[eé]n[eé]ral)?|totaal|totalt|sum(?:me|ma|a)?|(?:ins)?gesamt(?:summe|ergebnis)?|итого|всего|合[计計]|总计|総計):?$/iu
    .test(cell);
}

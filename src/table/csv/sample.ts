// A CSV's first rows, under the delimiter that suits them best.
import { toText } from "../../common/bytes.ts";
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

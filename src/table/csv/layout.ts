// Where a CSV's header and data are.
import { type Chunks, discard, peek, toText } from "../../common/bytes.ts";
import { quote } from "../../common/errors.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import { plural } from "../../common/units.ts";
import { badTable, checkRowLength, distinctNames } from "../checks.ts";
import { checkHeader, hasRowNames, headerWarning, isComment, titleRows } from "./header.ts";
import type { CsvBody } from "./parser.ts";
import type { Quoting } from "./rows.ts";
import { bestSample, type Head, type Place, type Sample, sample, skipLines } from "./sample.ts";

/** What the user says of a CSV, in place of the guesses. */
export interface CsvOptions {
  /** One ASCII character. */
  delimiter?: string;
  /** The first row is data. Default: false. */
  noHeader?: boolean;
  /** Lines above the header. With it, even with 0, the header is no guess. */
  skipRows?: number;
  /** A quote is an ordinary character. Default: only if the file parses no other way. */
  noQuotes?: boolean;
  /** The CSV is of our own making, so its quotes keep no padding around a name, and nothing is said of them. Default: false. */
  trustQuotes?: boolean;
  /** A blank row is a row of nulls. Default: it is left out. */
  keepEmpty?: boolean;
}

/** How a CSV is to be read. */
export interface Layout {
  names: string[];
  body: Omit<CsvBody, "onBlank">;
  /** The header starts with a quoted name, so the writer does quote. */
  quotedHeader: boolean;
  /** The guesses that could matter. */
  notices: Text[];
}

const SAMPLE_BYTES = 256 * 1024;
const OVERRIDE = phrase`${option("skip-rows")} overrides this`;

/** The sample that starts under the leading lines with a `#`, except for those that belong to the table. */
function belowComments(head: Head, from: Place, given: string | undefined): Sample | undefined {
  const starts: Place[] = [];
  let place: Place | undefined = from;
  for (; place && head.bytes[place.offset] === 0x23; place = skipLines(head.bytes, place, 1)) {
    starts.push(place);
  }
  if (!place || starts.length === 0) return undefined;
  const below = bestSample(head, place, given);
  if (below.rows.length === 0) return undefined;
  let found = below;
  for (const start of starts.slice(-20).reverse()) {
    const wider = sample(head, start, below.delimiter);
    if (wider.rows.length === 0 || isComment(wider.rows[0], found)) break;
    found = wider;
  }
  return found.rows[0].start.line > from.line ? found : undefined;
}

interface Start {
  head: Head;
  /** Below a `sep=` line and `--skip-rows`. */
  from: Place;
  found: Sample;
  /** The delimiter is no guess. */
  isDelimiterGiven: boolean;
}

async function sampleStart(open: () => Chunks, options: CsvOptions, quoting: Quoting): Promise<Start> {
  for (let length = SAMPLE_BYTES;; length *= 4) {
    const { head: bytes, body } = await peek(open(), length);
    await discard(body);
    const head = { bytes, final: body instanceof Uint8Array, quoting };
    const declared = /^"?sep=([\t -~])"?[ ,;]*(?:\r\n?|\n)/i.exec(toText(bytes.subarray(0, 64)));
    const from = skipLines(
      bytes,
      { offset: declared?.[0].length ?? 0, line: declared ? 2 : 1 },
      options.skipRows ?? 0,
    );
    const given = options.delimiter ?? declared?.[1];
    if (from) {
      const guessing = options.skipRows === undefined && !options.noHeader;
      const found = (guessing && belowComments(head, from, given)) || bestSample(head, from, given);
      if (found.rows.length > 0) return { head, from, found, isDelimiterGiven: given !== undefined };
      if (found.error) throw found.error;
    }
    if (head.final) throw badTable("the table is empty: it has not even a header");
    checkRowLength(bytes.length, from?.line ?? 1);
  }
}

/** The first few names, and how many more there are. */
function listed(names: string[]): string {
  const shown = names.slice(0, 3).map((name) => quote(name)).join(", ");
  return names.length > 3 ? `${shown} and ${names.length - 3} more` : shown;
}

/** Finds the delimiter, the header and the first row of data. */
export async function findLayout(open: () => Chunks, options: CsvOptions, quoting: Quoting): Promise<Layout> {
  const { noHeader, keepEmpty } = options;
  const start = await sampleStart(open, options, quoting);
  const { head, from } = start;
  let { found } = start;
  const notices: Text[] = [];
  const titles = options.skipRows === undefined && !noHeader ? titleRows(found) : 0;
  if (
    !titles && !noHeader && !start.isDelimiterGiven && found.rows[0].cells.length === 1 &&
    /[|;]/.test(found.delimiter)
  ) {
    const whole = sample(head, found.rows[0].start, ",");
    if (!whole.error && whole.rows.every(({ cells }) => cells.length === 1)) {
      const guess = `the table was read as one column, since its header has no ${quote(found.delimiter)}`;
      notices.push(phrase`${guess}; if that line is a title, add ${option("skip-rows", 1)}`);
      found = whole;
    }
  }
  const [first, ...rest] = found.rows.slice(titles);
  const above = toText(head.bytes.subarray(from.offset, first.start.offset));
  if (/[^\s,;|]/.test(above)) {
    const text = titles > 0 && above[0] !== "#" ? found.rows[0].cells[0] : above.split(/[\r\n]/, 1)[0];
    const lines = plural(first.start.line - 1, "line");
    notices.push(phrase`skipped ${lines} above the header, starting ${quote(text, 40)}; ${OVERRIDE}`);
  }

  // psql draws a line under the header.
  const hasRule = !noHeader && rest[0]?.cells.length === 1 && /^-+(?:\+-+)+$/.test(rest[0].cells[0]);
  const rule = hasRule ? rest.shift() : undefined;
  let cells = options.trustQuotes
    ? first.cells.map((cell) => cell.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, ""))
    : first.cells;
  const allHave = (width: number): boolean =>
    rest.length > 0 && rest.every((row) => row.cells.length === width);
  const oneMore = !noHeader && allHave(cells.length + 1);
  const trailing = oneMore && rest.every((row) => row.cells.at(-1) === "");
  if (!noHeader && cells.at(-1) === "" && allHave(cells.length - 1)) cells = cells.slice(0, -1);
  else if (oneMore && !trailing && hasRowNames(first, rest, found.delimiter)) {
    cells = ["", ...cells];
    notices.push(
      phrase`the header is one cell short, so the first column was read as row names; ${OVERRIDE}`,
    );
  }
  if (!noHeader && options.skipRows === undefined) {
    checkHeader({ cells }, rest, `line ${first.start.line}`, first.start.line - 1);
  }
  const given = cells.map((cell, index) => (!noHeader && cell) || `column_${index + 1}`);
  const names = distinctNames(given);
  const renamed = names.filter((name, index) => name !== given[index]);
  if (renamed.length > 0) notices.push(`a column's name repeats, so there is now ${listed(renamed)}`);
  const unnamed = noHeader
    ? []
    : names.filter((_, index) => first.cells.length >= cells.length && !cells[index]);
  if (unnamed.length > 0) {
    const remedy = unnamed.length > 1
      ? phrase`; if line ${first.start.line} is a title, add ${option("skip-rows", first.start.line)}`
      : "";
    notices.push(phrase`the header has no name for ${listed(unnamed)}${remedy}`);
  }
  const warning = !noHeader && headerWarning({ ...first, cells }, rest);
  if (warning) notices.push(warning);

  let place = (rule ?? first).end;
  if (noHeader) place = keepEmpty ? from : first.start;
  const delimiter = found.delimiter.charCodeAt(0);
  const body = { ...place, delimiter, width: names.length, quoting, trailing, keepEmpty };
  return { names, body, quotedHeader: first.quoted, notices };
}

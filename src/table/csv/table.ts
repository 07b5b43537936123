// A CSV as a table: where its header and data are, and the quoting by which it parses.
import { type Chunks, discard, peek, toText } from "../../common/bytes.ts";
import { isKind, quote } from "../../common/errors.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { plural } from "../../common/units.ts";
import { badTable, checkRowLength, distinctNames, unlessBadData } from "../checks.ts";
import type { Block, TextTable } from "../input/block.ts";
import {
  bestSample,
  checkHeader,
  hasRowNames,
  type Head,
  headerWarning,
  isComment,
  isTotalsLabel,
  type Place,
  type Sample,
  sample,
  skipLines,
  titleRows,
} from "./header.ts";
import { csvBlocks, type CsvBody } from "./parser.ts";
import { QuoteError, type Quoting } from "./rows.ts";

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
interface Layout {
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
async function findLayout(open: () => Chunks, options: CsvOptions, quoting: Quoting): Promise<Layout> {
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

const NO_QUOTES = option("no-quotes");
const READ_AS = {
  backslash:
    phrase`quotes inside cells were read as \\", since the file parses only so; ${NO_QUOTES} overrides this`,
  none:
    phrase`quotes were read as ordinary characters, since the file parses only so; ${NO_QUOTES} says the same`,
};
const BLANK_ROWS = phrase`blank rows were left out; ${option("keep-empty")} makes them rows of nulls`;

/** The number of rows under a layout, or undefined if the file does not parse by it. */
async function countRows(open: () => Chunks, body: Layout["body"]): Promise<number | undefined> {
  let rows = 0;
  try {
    for await (const block of csvBlocks(open(), { ...body, onBlank(): void {} })) rows += block.rows;
    return rows;
  } catch (error) {
    return unlessBadData(error);
  }
}

function totalsNotice({ bytes, rows, width, bounds, lines }: Block): string | undefined {
  for (let at = 2 * (rows - 1) * width; width > 1 && at < 2 * rows * width; at += 2) {
    if (bounds[at] < 0) continue;
    const label = toText(bytes.subarray(bounds[at], Math.min(bounds[at + 1], bounds[at] + 64)));
    if (!isTotalsLabel(label)) break;
    return `line ${lines[rows - 1]} starts ${
      quote(label)
    } and looks like a row of totals; it was kept as data`;
  }
  return undefined;
}

/** The table under one layout. Notices wait until it has been read once, since a layout that fails may be replaced. */
function tableOf(
  open: () => Chunks,
  layout: Layout,
  { trustQuotes }: CsvOptions,
  reporter: Reporter,
): TextTable {
  const { names, body } = layout;
  const notices = new Set<Text>(layout.notices);
  let warned = false;
  let spans = false;
  async function* blocks(): AsyncGenerator<Block> {
    let rows = 0;
    let totals: string | undefined;
    const parsed = csvBlocks(open(), {
      ...body,
      onBlank: () => notices.add(BLANK_ROWS),
      onBreak(): void {
        spans = true;
      },
      onCount: (text) => notices.add(`the last line, ${quote(text)}, counts the rows and was left out`),
    });
    for await (const block of parsed) {
      rows += block.rows;
      if (block.rows > 0) totals = totalsNotice(block);
      yield block;
    }
    if (warned) return;
    warned = true;
    const unquoted = spans && !trustQuotes ? await countRows(open, { ...body, quoting: "none" }) : undefined;
    if (unquoted !== undefined && unquoted !== rows) {
      const counts = `${plural(rows, "row")} and not ${unquoted}`;
      notices.add(phrase`quotes join lines, which gives ${counts}; if they are text, add ${NO_QUOTES}`);
    }
    if (totals) notices.add(totals);
    for (const text of notices) reporter.warn(text);
  }
  return { names, delimiter: String.fromCharCode(body.delimiter), unit: "line", blocks };
}

/**
 * Whether quotes may be plain text in a file that fails with them. Writers of tabs and pipes often do not quote. Those
 * of commas do, so there an open quote is taken for a file cut short, and a short row for a short row.
 */
function mayBeUnquoted(failed: Layout | undefined, { body }: Layout, error: unknown): boolean {
  if (failed?.quotedHeader) return false;
  return body.delimiter === 0x09 || body.delimiter === 0x7c || (error instanceof QuoteError && error.inProse);
}

/** Reads a CSV, TSV or the like from UTF-8 that can be opened more than once. */
export async function csvTable(
  open: () => Chunks,
  options: CsvOptions,
  reporter: Reporter,
): Promise<TextTable> {
  if (options.noQuotes) return tableOf(open, await findLayout(open, options, "none"), options, reporter);

  const reread = async (error: unknown, failed?: Layout): Promise<TextTable | undefined> => {
    if (!isKind(error, "data") || (failed && await countRows(open, failed.body) !== undefined)) {
      return undefined;
    }
    for (const quoting of ["backslash", "none"] as const) {
      const layout = await findLayout(open, options, quoting).catch(unlessBadData);
      if (!layout || (quoting === "none" && !mayBeUnquoted(failed, layout, error))) continue;
      // Fewer columns would mean that the quotes were not the trouble.
      if (failed && layout.names.length < failed.names.length) continue;
      if (await countRows(open, layout.body) === undefined) continue;
      const notices = options.trustQuotes ? layout.notices : [READ_AS[quoting], ...layout.notices];
      return tableOf(open, { ...layout, notices }, options, reporter);
    }
    return undefined;
  };

  try {
    const layout = await findLayout(open, options, "doubled");
    return { ...tableOf(open, layout, options, reporter), reread: (error) => reread(error, layout) };
  } catch (error) {
    const other = await reread(error);
    if (!other) throw error;
    return other;
  }
}

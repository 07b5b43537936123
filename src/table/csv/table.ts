// A CSV as a table, under the quoting by which it parses.
import { type Chunks, toText } from "../../common/bytes.ts";
import { isKind, quote } from "../../common/errors.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { plural } from "../../common/units.ts";
import { unlessBadData } from "../checks.ts";
import type { Block, TextTable } from "../input/block.ts";
import { isTotalsLabel } from "./header.ts";
import { type CsvOptions, findLayout, type Layout } from "./layout.ts";
import { csvBlocks } from "./parser.ts";
import { QuoteError } from "./rows.ts";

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

// One sheet of an .xlsx workbook as a table. It goes by way of CSV, so that one set of rules finds the header.
import { QUOTE } from "../../payload/ascii.ts";
import { type Chunks, hasPrefix, toBytes, toText } from "../../common/bytes.ts";
import { quote } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { Spool } from "../../os/spool.ts";
import { splitLines } from "../../payload/lines.ts";
import { inTurns } from "../../common/time_slices.ts";
import { badTable, checkFilling, checkUnpackedSize, explained } from "../checks.ts";
import type { Block, TextTable } from "../input/block.ts";
import { type CsvOptions, csvTable } from "../csv/table.ts";
import { Archive, DAMAGED, hasPassword } from "./archive.ts";
import { type Book, notXlsx, readBook, readStyles, SharedStrings } from "./book.ts";
import { type Cell, sheetVisitor } from "./sheet.ts";

/** How a workbook is read. */
interface WorkbookOptions extends CsvOptions {
  /** Default: the first that is not hidden. */
  sheet?: string;
  /** The cells that are null. An empty one stands for a formula with no saved value. */
  nulls?: readonly string[];
  /** The most bytes that it may unpack to. */
  maxSize: number;
  /** Is told of each guess that could matter. */
  reporter: Reporter;
  /** Makes a copy that lasts as long as the table. */
  spool(chunks: Chunks): Promise<Spool>;
}

/** A row's number, its first and last column, and the CSV of the cells from one to the other. */
type Draft = [row: number, first: number, last: number, csv: string];

/** Refuses Microsoft's older container, which holds an .xls workbook or an encrypted .xlsx. */
async function refuseCompound(file: Spool): Promise<never> {
  const name = [..."EncryptedPackage"].join("\0");
  for await (const chunk of file.open()) {
    // The entries of its directory lie at multiples of 128 bytes.
    for (let at = 0; at < chunk.length; at += 128) {
      if (hasPrefix(chunk, name, at)) throw hasPassword();
    }
  }
  throw notXlsx("an .xls workbook or another old Office file");
}

function chooseSheet({ sheets }: Book, { sheet, reporter }: WorkbookOptions): Book["sheets"][number] {
  const list = (some: Book["sheets"]): string =>
    some.slice(0, 20).map(({ name }) => quote(name)).join(", ") + (some.length > 20 ? "…" : "");
  if (sheet !== undefined) {
    const found = sheets.find(({ name }) => name === sheet) ??
      sheets.find(({ name }) => name.toLowerCase() === sheet.toLowerCase());
    if (!found) throw badTable(`the workbook has no sheet ${quote(sheet)}`, `It has ${list(sheets)}.`);
    return found;
  }
  const first = sheets.find(({ hidden }) => !hidden) ?? sheets[0];
  const others = sheets.filter((other) => other !== first);
  if (others.length > 0) {
    reporter.warn(
      phrase`read the sheet ${quote(first.name)}; ${option("sheet")} chooses another: ${list(others)}`,
    );
  }
  return first;
}

function draftOf(row: number, cells: Cell[]): Draft {
  let csv = "";
  let at = cells[0].column;
  for (const { column, text, isText } of cells) {
    csv += ",".repeat(column - at);
    // A row of nothing but errors is not blank.
    if (text === null) csv += '""';
    // A workbook has no infinite number, so pandas writes one as this text.
    else csv += isText && !/^-?inf$/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
    at = column;
  }
  return [row, cells[0].column, at, csv];
}

/** Writes a sheet's rows to `drafts`, one a line, and gives the first and last column in use. */
async function draftSheet(file: Spool, drafts: Spool, options: WorkbookOptions): Promise<[number, number]> {
  const archive = await Archive.of(file, options.maxSize);
  const book = await readBook(archive);
  const { name, path } = chooseSheet(book, options);
  using strings = new SharedStrings();
  if (book.strings) await strings.read(archive, book.strings);
  const lookups = { strings, styles: await readStyles(archive, book.styles), from1904: book.from1904 };
  let left = Infinity;
  let right = -1;
  let filled = 0;
  let lines = "";
  const flush = (): void => {
    drafts.write(toBytes(lines));
    checkUnpackedSize(drafts.size, options.maxSize);
    lines = "";
  };
  const visitor = sheetVisitor(lookups, options, (row, cells) => {
    if (row <= (options.skipRows ?? 0)) return;
    const draft = draftOf(row, cells);
    left = Math.min(left, draft[1]);
    right = Math.max(right, draft[2]);
    filled += cells.length;
    checkFilling(row, right - left + 1, filled);
    lines += `${JSON.stringify(draft)}\n`;
    if (lines.length > 65_536) flush();
  });
  await archive.read(path, visitor);
  flush();
  if (right < 0) throw badTable(`the sheet ${quote(name)} is empty`);
  return [left, right];
}

/** The drafts as rows of one width. `wrapped` gets each line that only continues a row. */
async function* padded(drafts: Spool, left: number, right: number, wrapped: number[]): Chunks {
  let previous = 0;
  for await (const lines of inTurns(splitLines(drafts.open()))) {
    let text = "";
    for (const { bytes } of lines) {
      const [row, first, last, csv]: Draft = JSON.parse(toText(bytes));
      // In a single column, an empty cell between two others is a null, not a blank row.
      text += (left === right && previous > 0 ? '""\n' : "\n").repeat(row - previous - 1);
      text += `${",".repeat(first - left)}${csv}${",".repeat(right - last)}\n`;
      for (const _ of csv.matchAll(/\r\n?|\n/g)) wrapped.push(row + wrapped.length + 1);
      previous = row;
    }
    yield toBytes(text);
  }
}

/** Reads a zip file, or refuses it or an old Office file by name. */
export async function workbookTable(file: Spool, options: WorkbookOptions): Promise<TextTable> {
  if (hasPrefix(file.slice(0, 4), "\xD0\xCF\x11\xE0")) await refuseCompound(file);
  using drafts = new Spool();
  const [left, right] = await draftSheet(file, drafts, options).catch((error) => {
    throw explained(DAMAGED, error);
  });
  const wrapped: number[] = [];
  const csv = await options.spool(padded(drafts, left, right, wrapped));
  const reading = { ...options, delimiter: ",", noQuotes: false, trustQuotes: true };
  const table = await csvTable(() => csv.open(), reading, options.reporter);
  async function* blocks(): AsyncGenerator<Block> {
    let before = 0;
    const rowOf = (line: number): number => {
      while (wrapped[before] <= line) before++;
      return line - before;
    };
    for await (const block of inTurns(table.blocks())) {
      const { bytes, bounds, rows, width } = block;
      const quoted = new Uint8Array(rows * width).map((_, cell) => +(bytes[bounds[2 * cell] - 1] === QUOTE));
      yield { ...block, quoted, lines: block.lines.map(rowOf) };
    }
  }
  return { names: table.names, unit: "row", hasMarkers: true, blocks };
}

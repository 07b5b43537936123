// What the cells of one column can be, and which cell keeps numbers or dates from having their type.
import { toText } from "../../common/bytes.ts";
import { quote } from "../../common/errors.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import type { Block, TextTable } from "../input/block.ts";
import { MARKERS, MISSING, Words } from "./cells/markers.ts";
import { CAN, classifyNumber, FLOAT_WORDS, MARKED, SHOWS } from "./cells/numbers.ts";
import { skipSettled } from "./cells/settled.ts";
import { classifyOrderedDate, IsoTime } from "./cells/times.ts";

const NUMBERS = CAN.bool | CAN.forcedInt | CAN.forcedFloat | CAN.commaFloat | MARKED;
/** The strings that stand in JSON for the floats that it lacks. */
const JSON_FLOATS = new Words(["NaN", "Infinity", "-Infinity"]);
/** A time, with a zone or without. */
export const TIMES = CAN.localTime | CAN.zonedTime;
/** A date whose year comes last, in either order. */
export const ORDERED = CAN.dayFirst | CAN.monthFirst;

/** What is known of a column. */
export interface Findings {
  /** What all of its cells {@link CAN} be, and what any {@link SHOWS}. */
  traits: number;
  /**
   * The markers of missing values in it, and infinities given as strings, each with its first line. They have no
   * part in the traits.
   */
  markers: Map<string, number>;
}

/** Narrows a column's findings by one block. Gives the row at which `demanded` fails, or else -1. */
export function scanBlock(
  block: Block,
  column: number,
  findings: Findings,
  demanded: number | undefined,
  guessNulls: boolean,
  isJson = false,
): number {
  const { bytes, rows, width, bounds, quoted } = block;
  const time = new IsoTime();
  let { traits } = findings;
  for (let row = 0; row < rows && traits & CAN.anything; row++) {
    row = skipSettled(block, column, row, traits);
    if (row === rows) break;
    const cell = row * width + column;
    const start = bounds[2 * cell];
    const end = bounds[2 * cell + 1];
    if (start < 0) continue;
    // A JSON string is never a number by itself, though it may be a time.
    const literal = demanded !== undefined || !quoted?.[cell];
    if (!literal && isJson && JSON_FLOATS.find(bytes, start, end)) {
      // It shows no value, so it is a float only among numbers.
      traits = (traits & (CAN.float | CAN.forcedFloat | ~CAN.anything)) | SHOWS.word;
      continue;
    }
    let found = literal && traits & NUMBERS && start < end ? classifyNumber(bytes, start, end) : 0;
    if (found === 0 && traits & (TIMES | CAN.date)) found = time.read(bytes, start, end);
    // In JSON, a bare NaN is a float, and never the mark of a missing value.
    if (found === 0 || (found & SHOWS.word && !isJson)) {
      const marker = guessNulls &&
        (MARKERS.find(bytes, start, end) ?? (!literal && FLOAT_WORDS.find(bytes, start, end)));
      if (marker && (!demanded || MISSING.includes(marker))) {
        if (!findings.markers.has(marker)) findings.markers.set(marker, block.lines[row]);
        continue;
      }
      if (found === 0 && (literal || !isJson) && traits & (ORDERED | CAN.date)) {
        found = classifyOrderedDate(bytes, start, end);
        // A workbook's text is a date by itself only if it names its month.
        if (!literal && !(found & CAN.date)) found = 0;
      }
    }
    traits = (traits & (found | ~CAN.anything)) | (found & ~CAN.anything) | SHOWS.value;
    if (!demanded) continue;
    if (!(traits & demanded) || overflows(traits)) return row;
  }
  findings.traits = traits;
  return -1;
}

/** True for times that need nanoseconds, in years that nanoseconds do not reach. */
export function overflows(traits: number): boolean {
  return (traits & (SHOWS.belowMicrosecond | CAN.nanoseconds)) === SHOWS.belowMicrosecond;
}

/** The first line whose cell is `\N`, the null of database dumps. */
export function findDumpNull(
  { bytes, rows, width, bounds, lines }: Block,
  column: number,
): number | undefined {
  for (let row = 0, at = 2 * column; row < rows; row++, at += 2 * width) {
    const start = bounds[at];
    if (bounds[at + 1] - start === 2 && bytes[start] === 0x5c && bytes[start + 1] === 0x4e) return lines[row];
  }
  return undefined;
}

const NUMBER = CAN.int | CAN.float | CAN.commaFloat | MARKED;
/** A column is plain text, and is looked at no further, once its words lead by this many cells. */
const MOST_LEAD = 20;
const LONGEST_SHOWN = 40;

/** A `numeral` is a number that the file marks as text, and a `code` is one such as `007`. */
type Kind = "number" | "numeral" | "code" | "date" | "word";

interface Cell {
  line: number;
  text: string;
}

/** Counts the kinds of cell in a column that has turned out to be text. */
export class OddCells {
  #counts: Record<Kind, number> = { number: 0, numeral: 0, code: 0, date: 0, word: 0 };
  #first: Partial<Record<Kind, Cell>> = {};
  #time = new IsoTime();
  #guessNulls: boolean;
  /** Every number so far is whole, if commas group thousands. */
  #allWhole = true;

  /** The `rows` before the first block that is added had these traits. */
  constructor(traits: number, rows: number, guessNulls: boolean) {
    this.#guessNulls = guessNulls;
    if (!(traits & SHOWS.value)) return;
    this.#allWhole = Boolean(traits & CAN.markedInt);
    if (traits & NUMBER) this.#counts.number = rows;
    else if (traits & (TIMES | ORDERED)) this.#counts.date = rows;
    else this.#counts.code = rows;
  }

  get #isPlainText(): boolean {
    const { number, numeral, code, date, word } = this.#counts;
    return code > 0 || word > number + numeral + date + MOST_LEAD;
  }

  /** Counts the column's cells in one block. */
  add({ bytes, rows, width, bounds, quoted, lines }: Block, column: number): void {
    for (let row = 0; row < rows && !this.#isPlainText; row++) {
      const cell = row * width + column;
      const start = bounds[2 * cell];
      const end = bounds[2 * cell + 1];
      if (start < 0 || (this.#guessNulls && MARKERS.find(bytes, start, end))) continue;
      const kind = this.#kindOf(bytes, start, end, Boolean(quoted?.[cell]));
      this.#counts[kind]++;
      this.#first[kind] ??= {
        line: lines[row],
        text: toText(bytes.subarray(start, Math.min(end, start + 256))),
      };
    }
  }

  #kindOf(bytes: Uint8Array, start: number, end: number, isText: boolean): Kind {
    const found = start < end ? classifyNumber(bytes, start, end) : 0;
    if (found & NUMBER) {
      this.#allWhole &&= Boolean(found & CAN.markedInt);
      return isText ? "numeral" : "number";
    }
    if (found & CAN.forcedFloat) return "code";
    return this.#time.read(bytes, start, end) || classifyOrderedDate(bytes, start, end) ? "date" : "word";
  }

  /** What to say of the column, unless it is plainly text. */
  notice(name: string, { unit, hasMarkers }: TextTable): Text | undefined {
    if (this.#isPlainText) return undefined;
    const { number, numeral, date, word } = this.#counts;
    const holds = ({ line, text }: Cell): string =>
      `column ${quote(name)} stays text, since ${unit} ${line} holds ${quote(text, LONGEST_SHOWN)}`;
    // Strings in JSON are meant as text, while a sheet often has its numbers as text by accident.
    const numbers = number > 0 || hasMarkers ? number + numeral : 0;
    if (numbers > 0 && numeral > 0 && word + date === 0) {
      const type = this.#allWhole ? "int64" : "float64";
      const remedy = option("column", `NAME=${type}`);
      return phrase`${holds(this.#first.numeral!)} as text; ${remedy} reads it as a number`;
    }
    if (hasMarkers && this.#first.date && word + numbers === 0) {
      const remedy = option("column", "NAME=date-dmy");
      return phrase`${holds(this.#first.date)} as text; ${remedy} or date-mdy reads it as a date`;
    }
    const amongNumbers = numbers >= date;
    const odd = this.#first.word ?? (amongNumbers ? this.#first.date : this.#first.number);
    if (!odd || Math.max(numbers, date) < word + Math.min(numbers, date)) return undefined;
    // The text is shown as a shell's word only where it is safe to paste.
    const asWord = odd.text.length <= LONGEST_SHOWN && !/['\p{Cc}]/u.test(odd.text)
      ? `'${odd.text}'`
      : "TEXT";
    const problem = `${holds(odd)} among ${amongNumbers ? "numbers" : "dates"}`;
    const asNull = option("null", asWord);
    const asText = option("column", "NAME=utf8");
    return phrase`${problem}; if that is a missing value, add ${asNull}, and if the column is text, ${asText}`;
  }
}

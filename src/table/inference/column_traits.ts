// What the cells of one column can be, gathered block by block.
import type { Block } from "../input/block.ts";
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
    if (found === 0 || found & SHOWS.word) {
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

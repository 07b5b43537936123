// A short cut for inferring a column's type. After its first cells, most others could tell nothing new, and that
// is quicker to see than all that they can be. Each kind has a loop of its own, so that it is compiled early and once.
import { DOT, MINUS, ZERO } from "../../../payload/ascii.ts";
import type { Block } from "../../input/block.ts";
import { CAN, isDigit, MARKED, SHOWS } from "./numbers.ts";
import { twoDigits } from "./times.ts";

/** What a column of floats can be once a cell has shown that its points mark decimals. */
const FLOATS = CAN.float | CAN.forcedFloat | MARKED;

/** Digits with no leading zero, few enough for a float, and with at most so many decimal points. */
function skipNumbers(
  { bytes, bounds, rows, width }: Block,
  column: number,
  row: number,
  points: number,
): number {
  for (let cell = 2 * (row * width + column); row < rows; row++, cell += 2 * width) {
    let at = bounds[cell];
    const end = bounds[cell + 1];
    if (at < 0) continue;
    if (bytes[at] === MINUS) at++;
    if (at >= end || end - at > 15 || bytes[at] === DOT) return row;
    if (bytes[at] === ZERO && at + 1 < end && bytes[at + 1] !== DOT) return row;
    for (let left = points; at < end; at++) {
      if (isDigit(bytes[at])) continue;
      if (bytes[at] !== DOT || left === 0) return row;
      left--;
    }
  }
  return row;
}

/** `true` and `false`, each with or without a capital. */
function skipBools({ bytes, bounds, rows, width }: Block, column: number, row: number): number {
  for (let cell = 2 * (row * width + column); row < rows; row++, cell += 2 * width) {
    const at = bounds[cell];
    const length = bounds[cell + 1] - at;
    if (at < 0) continue;
    if (length < 4 || length > 5) return row;
    const word = (bytes[at] | 0x20) << 24 | bytes[at + 1] << 16 | bytes[at + 2] << 8 | bytes[at + 3];
    if (word !== (length === 4 ? 0x74727565 : 0x66616c73) || bytes[at + length - 1] !== 0x65) return row;
  }
  return row;
}

/** Dates from 1700 to 2199, up to the 28th, which every month has. */
function skipDates({ bytes, bounds, rows, width }: Block, column: number, row: number): number {
  for (let cell = 2 * (row * width + column); row < rows; row++, cell += 2 * width) {
    const at = bounds[cell];
    if (at < 0) continue;
    if (bounds[cell + 1] - at !== 10 || bytes[at + 4] !== MINUS || bytes[at + 7] !== MINUS) return row;
    const year = twoDigits(bytes, at) * 100 + twoDigits(bytes, at + 2);
    const month = twoDigits(bytes, at + 5);
    const day = twoDigits(bytes, at + 8);
    if (year < 1700 || year > 2199 || month < 1 || month > 12 || day < 1 || day > 28) return row;
  }
  return row;
}

/** The first row from `row` on whose cell may change the type of a column with these traits. */
export function skipSettled(block: Block, column: number, row: number, traits: number): number {
  const can = traits & CAN.anything;
  if (block.quoted || !(traits & SHOWS.value)) return row;
  if (can === CAN.bool) return skipBools(block, column, row);
  if (can & CAN.date && can & CAN.localTime) return skipDates(block, column, row);
  if (can & CAN.int) return skipNumbers(block, column, row, 0);
  return can === FLOATS ? skipNumbers(block, column, row, 1) : row;
}

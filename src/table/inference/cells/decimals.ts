// Numbers with more digits than a float is sure to keep.
import { toText } from "../../../common/bytes.ts";

/** A number as its digits, without leading zeros, times ten to the power of minus `scale`. */
export interface DecimalParts {
  /** It has a minus. */
  negative: boolean;
  /** Empty for zero. */
  digits: string;
  /** Below zero if an exponent moves the point past the last digit. */
  scale: number;
}

/** Takes apart a number with either decimal mark. Undefined for NaN and infinity. */
export function decimalParts(text: string): DecimalParts | undefined {
  const match = /^([-+]?)(\d*)[.,]?(\d*)(?:e([-+]?\d+))?$/i.exec(text);
  if (!match) return undefined;
  const [, sign, whole, fraction, exponent = "0"] = match;
  return {
    negative: sign === "-",
    digits: (whole + fraction).replace(/^0+/, ""),
    scale: fraction.length - +exponent,
  };
}

/** Stores a cell as element `row` of a Decimal128 array that is seen as 64-bit halves. */
export function storeDecimal(halves: BigInt64Array, row: number, cell: Uint8Array, scale: number): void {
  const parts = decimalParts(toText(cell))!;
  if (!parts.digits) return;
  const value = BigInt((parts.negative ? "-" : "") + parts.digits + "0".repeat(scale - parts.scale));
  halves[2 * row] = value;
  halves[2 * row + 1] = value >> 64n;
}

const POWERS = Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));

/** What `a * b` loses to rounding, by Dekker's splitting of each into two halves. */
function productError(a: number, b: number): number {
  const aSplit = a * 134_217_729;
  const bSplit = b * 134_217_729;
  const aHigh = aSplit - (aSplit - a);
  const bHigh = bSplit - (bSplit - b);
  const aLow = a - aHigh;
  const bLow = b - bHigh;
  return aHigh * bHigh - a * b + aHigh * bLow + aLow * bHigh + aLow * bLow;
}

/**
 * The float nearest to an unsigned number of up to 19 digits. NaN if it is more than `tolerance` last digits away, or
 * cannot be told for certain. Computed floats have 16 or 17 digits in every cell, and strings are much slower.
 */
export function nearestFloat(bytes: Uint8Array, start: number, end: number, tolerance: number): number {
  let high = 0;
  let low = 0;
  let shift = 1;
  let fraction = 0;
  for (let at = start; at < end; at++) {
    const digit = bytes[at] - 0x30;
    if (digit === -2 || digit === -4) fraction = end - 1 - at;
    else if (digit < 0 || digit > 9) return NaN;
    else if (high < 1e14) high = high * 10 + digit;
    else {
      low = low * 10 + digit;
      shift *= 10;
    }
  }
  if (shift > 1e4 || fraction >= POWERS.length) return NaN;
  // The digits as a whole number are exactly `rounded + rest`.
  const rounded = high * shift;
  const rest = productError(high, shift) + low;
  const power = POWERS[fraction];
  const rough = rounded / power;
  const correction = (rounded - rough * power - productError(rough, power) + rest) / power;
  const float = rough + correction * (1 + 1e-9);
  if (float !== rough + correction * (1 - 1e-9)) return NaN;
  return Math.abs(rounded - float * power - productError(float, power) + rest) <= tolerance ? float : NaN;
}

/** True if `float`, printed as briefly as can be or to as many digits, has the digits of `text`. */
export function roundTrips(float: number, text: string): boolean {
  const significant = (text: string): string => decimalParts(text)!.digits.slice(0, 101).replace(/0+$/, "");
  const digits = significant(text);
  if (digits === significant(String(float))) return true;
  return decimalParts(text)!.digits.length <= 100 && digits === significant(float.toPrecision(digits.length));
}

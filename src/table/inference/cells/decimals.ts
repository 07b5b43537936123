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

/** True if `float`, printed as briefly as can be or to as many digits, has the digits of `text`. */
export function roundTrips(float: number, text: string): boolean {
  if (String(float) === text) return true;
  const significant = (text: string): string => decimalParts(text)!.digits.slice(0, 101).replace(/0+$/, "");
  const digits = significant(text);
  if (digits === significant(String(float))) return true;
  return decimalParts(text)!.digits.length <= 100 && digits === significant(float.toPrecision(digits.length));
}

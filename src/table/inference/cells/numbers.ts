// What a cell's text can be read as, and numbers read from it. All of it works on bytes, being the inner loop.
import { COMMA, DOT, MINUS, PLUS, SLASH, ZERO } from "../../../payload/ascii.ts";
import { toBytes, toText } from "../../../common/bytes.ts";
import { Words } from "./markers.ts";

/** A number as its digits, without leading zeros, times ten to the power of minus `scale`. */
interface DecimalParts {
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
function roundTrips(float: number, text: string): boolean {
  if (String(float) === text) return true;
  const significant = (text: string): string => decimalParts(text)!.digits.slice(0, 101).replace(/0+$/, "");
  const digits = significant(text);
  if (digits === significant(String(float))) return true;
  return decimalParts(text)!.digits.length <= 100 && digits === significant(float.toPrecision(digits.length));
}

/** What a cell can be. A column can be what all of its cells can. */
export const CAN = {
  bool: 1,
  int: 1 << 1,
  float: 1 << 2,
  /** A number, if a comma is the decimal mark. */
  commaFloat: 1 << 3,
  /** An integer when the user says so, such as `007`. */
  forcedInt: 1 << 4,
  /** A number when the user says so, such as an integer that a float would round. */
  forcedFloat: 1 << 5,
  date: 1 << 6,
  dayFirst: 1 << 7,
  monthFirst: 1 << 8,
  /** A time without a zone. */
  localTime: 1 << 9,
  zonedTime: 1 << 10,
  /** A time within the years that 64 bits of nanoseconds reach. */
  nanoseconds: 1 << 11,
  /** An integer, if points group thousands. */
  groupedInt: 1 << 12,
  /** A number, if commas group thousands. */
  commaGrouped: 1 << 13,
  /** A number, if spaces or apostrophes do. */
  spaceGrouped: 1 << 14,
  /** An integer, if any of those do. */
  markedInt: 1 << 15,
  anything: (1 << 16) - 1,
} as const;

/** What a cell shows. A column shows what any of its cells does. */
export const SHOWS = {
  value: 1 << 17,
  /** A comma that cannot be a thousands mark. */
  decimalComma: 1 << 23,
  milliseconds: 1 << 24,
  microseconds: 1 << 25,
  nanoseconds: 1 << 16,
  /** Digits other than zeros after the microseconds. */
  belowMicrosecond: 1 << 18,
  /** A point that may group thousands. */
  pointGroup: 1 << 19,
  /** Several such points. */
  manyPoints: 1 << 20,
  /** Digits that a float cannot give back. */
  long: 1 << 21,
  /** NaN or infinity. */
  word: 1 << 22,
  /** Commas, spaces or apostrophes that can only group thousands. */
  marks: 1 << 26,
  /** A comma that may be either mark. */
  comma: 1 << 27,
  /** Digits alone. */
  integer: 1 << 28,
  /** A point before three digits, of which the last is a zero. */
  lastZero: 1 << 29,
  /** A time of day after a date whose year comes last. */
  clock: 1 << 30,
  /** A decimal mark or a signed exponent, which a code such as `21E11` does not have. */
  fraction: 1 << 31,
} as const;

/** A number, if something other than points groups thousands. */
export const MARKED = CAN.commaGrouped | CAN.spaceGrouped;

const POWERS = Array.from({ length: 16 }, (_, power) => Number(`1e${power}`));
/** The floats that have no digits. */
export const FLOAT_WORDS: Words = new Words([
  "NaN",
  "nan",
  "inf",
  "-inf",
  "Inf",
  "-Inf",
  "Infinity",
  "-Infinity",
]);
const BOOL_WORDS = new Words(["true", "True", "TRUE", "false", "False", "FALSE"]);
const INTEGER = CAN.int | CAN.groupedInt | CAN.markedInt | MARKED | SHOWS.integer;
const SHORT_INTEGER = INTEGER | CAN.forcedInt | CAN.forcedFloat | CAN.float | CAN.commaFloat;

/** True for an ASCII digit. */
export function isDigit(byte: number): boolean {
  return byte >= 0x30 && byte <= 0x39;
}

function shortText(bytes: Uint8Array, start: number, end: number): string {
  if (end - start > 32) return toText(bytes.subarray(start, end));
  let text = "";
  for (let at = start; at < end; at++) text += String.fromCharCode(bytes[at]);
  return text;
}

function classifyWord(bytes: Uint8Array, start: number, end: number): number {
  if (BOOL_WORDS.find(bytes, start, end)) return CAN.bool;
  return FLOAT_WORDS.find(bytes, start, end) ? CAN.float | CAN.commaFloat | CAN.forcedFloat | SHOWS.word : 0;
}

/** What an integer of more than 15 digits can be. */
function classifyLong(text: string, digits: number, plain: boolean): number {
  const value = digits < 40 ? BigInt(text) : 0n;
  const fits = digits < 40 && BigInt.asIntN(64, value) === value;
  const exact = fits && value >= -(2n ** 53n) && value <= 2n ** 53n;
  const forced = (fits ? CAN.forcedInt : 0) | (digits < 300 ? CAN.forcedFloat : 0);
  return plain ? forced | (fits ? INTEGER : 0) | (exact ? CAN.float | CAN.commaFloat : 0) : forced;
}

/** What a cell can be among booleans and numbers. */
export function classifyNumber(bytes: Uint8Array, start: number, end: number): number {
  const lead = bytes[start];
  if (lead > 0x39) return classifyWord(bytes, start, end);
  const first = lead === MINUS || lead === PLUS ? start + 1 : start;
  let at = first;
  while (at < end && isDigit(bytes[at])) at++;
  const whole = at - first;
  // A leading zero or plus belongs to a code or a phone number, and would be lost in a number.
  const plain = lead !== PLUS && !(whole > 1 && bytes[first] === ZERO);
  if (at === end && whole > 0) {
    if (whole > 15) return classifyLong(shortText(bytes, start, end), whole, plain);
    return plain ? SHORT_INTEGER : CAN.forcedInt | CAN.forcedFloat;
  }
  const mark = at < end && (bytes[at] === DOT || bytes[at] === COMMA) ? bytes[at] : 0;
  if (mark) at++;
  const fractionStart = at;
  while (at < end && isDigit(bytes[at])) at++;
  const fraction = at - fractionStart;
  if (whole + fraction === 0) return classifyWord(bytes, start, end);
  if (mark === COMMA && (whole === 0 || fraction === 0)) return 0;
  if (at < end && ((bytes[at] | 0x20) !== 0x65 || !/^[eE][-+]?\d+$/.test(shortText(bytes, at, end)))) {
    // Dates come this way too, and must leave quickly.
    if (
      whole > 3 || end - start > 64 || (mark ? fraction !== 3 : bytes[at] === MINUS || bytes[at] === SLASH)
    ) return 0;
    const text = toText(bytes.subarray(start, end));
    return mark === DOT ? classifyGrouped(text) : classifyMarked(text);
  }
  let long = 0;
  if (at < end || whole + fraction > 15) {
    const value = readFloat(bytes, start, end);
    // Too large or too small for a float.
    if (!Number.isFinite(value) || (value === 0 && /[1-9]/.test(shortText(bytes, first, at)))) return 0;
    if (whole + fraction > 15 && !roundTrips(value, shortText(bytes, start, end))) long = SHOWS.long;
  }
  if (!plain) return CAN.forcedFloat;
  const shows = long | (mark || !isDigit(bytes[at + 1]) ? SHOWS.fraction : 0);
  const mayBeThousands = fraction === 3 && whole > 0 && whole <= 3 && at === end && bytes[first] !== ZERO;
  if (mark === COMMA) {
    return shows | CAN.forcedFloat | CAN.commaFloat | CAN.spaceGrouped |
      (mayBeThousands ? CAN.commaGrouped | CAN.markedInt | SHOWS.comma : SHOWS.decimalComma);
  }
  if (mayBeThousands) {
    return shows | CAN.forcedFloat | CAN.float | CAN.commaFloat | CAN.groupedInt | MARKED | SHOWS.pointGroup |
      (bytes[end - 1] === ZERO ? SHOWS.lastZero : 0);
  }
  return shows | CAN.forcedFloat | CAN.float | MARKED | (mark ? 0 : CAN.commaFloat);
}

/** What a cell such as `1.234.567` or `1.234,5` can be. */
function classifyGrouped(text: string): number {
  if (!/^-?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?$/.test(text)) return 0;
  const bare = toBytes(text.replaceAll(".", ""));
  const found = classifyNumber(bare, 0, bare.length) & (CAN.commaFloat | CAN.groupedInt | SHOWS.long);
  return found | SHOWS.pointGroup | (text.includes(",") ? SHOWS.decimalComma : SHOWS.manyPoints);
}

/** What a cell such as `1,234.5`, `1 234,5` or `1'234` can be. */
function classifyMarked(text: string): number {
  const match = /^-?[1-9]\d{0,2}([, '’\u00a0\u202f])\d{3}(?:\1\d{3})*((?!\1)[.,]\d+)?$/.exec(text);
  if (!match) return 0;
  const isInt = !match[2] && text.replace(/\D/g, "").length <= 18;
  return SHOWS.marks | (match[1] === "," ? CAN.commaGrouped : CAN.spaceGrouped) | (isInt ? CAN.markedInt : 0);
}

/** The value of a cell that can be a float, with either decimal mark. */
export function readFloat(bytes: Uint8Array, start: number, end: number): number {
  let digits = 0;
  let mark = end - 1;
  let at = bytes[start] === MINUS ? start + 1 : start;
  // Up to 15 digits and their power of ten are both exact, so one division rounds correctly.
  if (end - at <= 15) {
    for (; at < end; at++) {
      const byte = bytes[at];
      if (isDigit(byte)) digits = digits * 10 + (byte - 0x30);
      else if (byte === DOT || byte === COMMA) mark = at;
      else break;
    }
    if (at === end) return (bytes[start] === MINUS ? -digits : digits) / POWERS[end - 1 - mark];
  }
  return Number(shortText(bytes, start, end).replace(",", ".").replace(/inf$/i, "Infinity"));
}

/** The value of a cell that can be an integer, of at most nine characters. */
export function readInt32(bytes: Uint8Array, start: number, end: number): number {
  const lead = bytes[start];
  let value = 0;
  for (let at = lead < 0x30 ? start + 1 : start; at < end; at++) value = (value * 10 + bytes[at] - 0x30) | 0;
  return lead === MINUS ? -value | 0 : value;
}

/** The value of a cell that can be an integer, of any length. */
export function readBigInt(bytes: Uint8Array, start: number, end: number): bigint {
  return BigInt(shortText(bytes, start, end));
}

// Dates and times read from a cell's bytes.
import { COLON, DOT, MINUS, SLASH } from "../../../payload/ascii.ts";
import { toText } from "../../../common/bytes.ts";
import { CAN, isDigit, SHOWS } from "./numbers.ts";

const MONTH_DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
/** Days either side of 1970 that nanoseconds in 64 bits reach, less one for a zone. */
const NANOSECOND_DAYS = 106_750;

/** Days since 1970, or NaN if there is no such date. */
function daysOf(year: number, month: number, day: number): number {
  if (year < 0 || month < 1 || month > 12 || day < 1) return NaN;
  if (day > MONTH_DAYS[month - 1]) {
    const leap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
    if (!leap || day !== 29) return NaN;
  }
  return daysSince1970(year, month, day);
}

function daysSince1970(year: number, month: number, day: number): number {
  // Years that start in March put the leap day last. A cycle of 400 more keeps the divisions above zero.
  const shifted = (month > 2 ? year : year - 1) + 400;
  const centuries = shifted / 100 | 0;
  const leapDays = (shifted >> 2) - centuries + (centuries >> 2);
  return shifted * 365 + leapDays + ((153 * (month > 2 ? month - 3 : month + 9) + 2) / 5 | 0) + day - 865_566;
}

/** The number in two bytes. If they are not digits it is far below zero, and so is any year made from it. */
export function twoDigits(bytes: Uint8Array, at: number): number {
  const tens = bytes[at] - 0x30;
  const ones = bytes[at + 1] - 0x30;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : -10_000;
}

/** Days since 1970 of a cell that can be a date. */
export function readIsoDate(bytes: Uint8Array, at: number): number {
  const year = twoDigits(bytes, at) * 100 + twoDigits(bytes, at + 2);
  return daysSince1970(year, twoDigits(bytes, at + 5), twoDigits(bytes, at + 8));
}

/** The unit that so many digits after the second need, as a trait. */
function fractionTraits(digits: number): number {
  if (digits > 6) return SHOWS.nanoseconds;
  if (digits > 3) return SHOWS.microseconds;
  return digits > 0 ? SHOWS.milliseconds : 0;
}

/** The minutes of a zone such as `+01`, `+0130` or `+01:30`. Below zero for anything else. */
function zoneMinutes(bytes: Uint8Array, start: number, end: number): number {
  const length = end - start;
  if (length === 3) return 0;
  const hasMinutes = length === 5 || (length === 6 && bytes[start + 3] === COLON);
  return hasMinutes ? twoDigits(bytes, end - 2) : -1;
}

/** Reads ISO 8601. One reader is used for cell after cell, so that none costs an object. */
export class IsoTime {
  /** Seconds since 1970 of the last cell read; in UTC if it had a zone. */
  seconds = 0;
  /** Its nanoseconds. */
  nanoseconds = 0;

  /** Reads a cell, and gives what it can be: 0 if it is no date or time. */
  read(bytes: Uint8Array, start: number, end: number): number {
    const separator = bytes[start + 4];
    if (end - start < 10 || (separator !== MINUS && separator !== SLASH) || bytes[start + 7] !== separator) {
      return 0;
    }
    const days = daysOf(
      twoDigits(bytes, start) * 100 + twoDigits(bytes, start + 2),
      twoDigits(bytes, start + 5),
      twoDigits(bytes, start + 8),
    );
    if (Number.isNaN(days)) return 0;
    const traits = Math.abs(days) < NANOSECOND_DAYS ? CAN.nanoseconds : 0;
    this.seconds = days * 86_400;
    this.nanoseconds = 0;
    return end - start === 10
      ? traits | CAN.date | CAN.localTime
      : this.#readClock(bytes, start, end, traits);
  }

  #readClock(bytes: Uint8Array, start: number, end: number, traits: number): number {
    let at = start + 16;
    if (
      at > end || (bytes[start + 10] !== 0x54 && bytes[start + 10] !== 0x20) || bytes[start + 13] !== COLON
    ) return 0;
    const hour = twoDigits(bytes, start + 11);
    const minute = twoDigits(bytes, start + 14);
    let second = 0;
    if (at + 3 <= end && bytes[at] === COLON) {
      second = twoDigits(bytes, at + 1);
      at += 3;
    }
    if ((hour | minute | second) < 0 || hour > 23 || minute > 59 || second > 59) return 0;
    this.seconds += hour * 3600 + minute * 60 + second;
    if (at === start + 19 && at < end && bytes[at] === DOT) {
      let digits = 0;
      let scale = 1e8;
      for (at++; at < end && isDigit(bytes[at]); at++) {
        this.nanoseconds += (bytes[at] - 0x30) * scale;
        scale /= 10;
        digits++;
      }
      if (digits === 0 || digits > 9) return 0;
      traits |= fractionTraits(digits);
      if (digits > 6 && this.nanoseconds % 1000 !== 0) traits |= SHOWS.belowMicrosecond;
    }
    if (at === end) return traits | CAN.localTime;
    if (at + 1 === end) return bytes[at] === 0x5a ? traits | CAN.zonedTime : 0;

    const minutes = zoneMinutes(bytes, at, end);
    const hours = twoDigits(bytes, at + 1);
    if ((hours | minutes) < 0 || hours > 23 || minutes > 59 || (bytes[at] !== 0x2b && bytes[at] !== MINUS)) {
      return 0;
    }
    this.seconds += (hours * 3600 + minutes * 60) * (bytes[at] === MINUS ? 1 : -1);
    return traits | CAN.zonedTime;
  }
}

const ORDERED_DATE = /^(\d\d?)([/.-])(\d\d?)\2(\d{4})(.*)$/;
/** What follows such a date: ` 13:05`, `, 1:05:09.5 PM`. Newer locales put a narrow space before the PM. */
const CLOCK = /^(?:,?\s+|T)(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d{1,6}))?)?(?:\s?([ap])\.?\s?m\.?)?$/i;
const LONGEST_ORDERED = 48;
const MONTHS = "january february march april may june july august september october november december".split(
  " ",
);
const DAY_THEN_NAME =
  /^(?<day>\d\d?)(?:st|nd|rd|th)?[ /-](?<name>[a-z]{3,9})\.?,?[ /-](?<year>\d{4})(?<rest>.*)$/i;
const NAME_THEN_DAY =
  /^(?<name>[a-z]{3,9})\.?[ /-](?<day>\d\d?)(?:st|nd|rd|th)?,?[ /-](?<year>\d{4})(?<rest>.*)$/i;

/** A date whose year comes last, and any time of day. */
interface OrderedDate {
  /** Days since 1970. */
  days: number;
  /** Seconds since midnight, and the digits after them. */
  clock?: { seconds: number; fraction: string };
}

function readClock(text: string): OrderedDate["clock"] {
  const match = CLOCK.exec(text);
  if (!match) return undefined;
  const [, hours, minutes, seconds = "0", fraction = "", half] = match;
  if (half ? +hours < 1 || +hours > 12 : +hours > 23) return undefined;
  const hour = half ? +hours % 12 + (half.toLowerCase() === "p" ? 12 : 0) : +hours;
  return { seconds: hour * 3600 + +minutes * 60 + +seconds, fraction };
}

/** A date, with any time of day in the text that follows it. */
function dateWith(days: number, rest: string): OrderedDate | undefined {
  if (Number.isNaN(days)) return undefined;
  if (rest === "") return { days };
  const clock = readClock(rest);
  return clock && { days, clock };
}

/** Reads a date with its month's English name, such as `31 Jan 2024` or `January 31, 2024`. */
export function namedDate(text: string): OrderedDate | undefined {
  const parts = (DAY_THEN_NAME.exec(text) ?? NAME_THEN_DAY.exec(text))?.groups;
  if (!parts) return undefined;
  const month = MONTHS.findIndex((name) => name.startsWith(parts.name.toLowerCase())) + 1;
  return dateWith(daysOf(+parts.year, month, +parts.day), parts.rest);
}

/**
 * Reads a cell such as `31/01/2026` or `1/31/2026, 1:05 PM` in one order, or one that names its month in either.
 * Undefined if it is no such date.
 */
export function readOrderedDate(
  bytes: Uint8Array,
  start: number,
  end: number,
  dayFirst: boolean,
): OrderedDate | undefined {
  if (end - start > LONGEST_ORDERED) return undefined;
  const text = toText(bytes.subarray(start, end));
  const match = ORDERED_DATE.exec(text);
  if (!match) return namedDate(text);
  return dateWith(daysOf(+match[4], +match[dayFirst ? 3 : 1], +match[dayFirst ? 1 : 3]), match[5]);
}

/** What a cell can be among dates whose year comes last. */
export function classifyOrderedDate(bytes: Uint8Array, start: number, end: number): number {
  if (end - start > LONGEST_ORDERED) return 0;
  const named = namedDate(toText(bytes.subarray(start, end)));
  if (named && !named.clock) return CAN.date | CAN.dayFirst | CAN.monthFirst;
  const dayFirst = readOrderedDate(bytes, start, end, true);
  const monthFirst = readOrderedDate(bytes, start, end, false);
  const orders = (dayFirst ? CAN.dayFirst : 0) | (monthFirst ? CAN.monthFirst : 0);
  const clock = (dayFirst ?? monthFirst)?.clock;
  if (!clock) return orders;
  const digits = clock.fraction.length;
  return orders | SHOWS.clock | fractionTraits(digits);
}

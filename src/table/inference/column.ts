import { CAN, MARKED } from "./cells/numbers.ts";

/** Digits in a Decimal128. */
export const DECIMAL_DIGITS = 38;

/** What each type that the user may name demands of every cell. */
export const FORCED = {
  bool: CAN.bool,
  int64: CAN.forcedInt | CAN.groupedInt | CAN.markedInt,
  float64: CAN.forcedFloat | CAN.commaFloat | MARKED,
  decimal: CAN.forcedFloat | CAN.commaFloat | MARKED,
  date32: CAN.date,
  "date-dmy": CAN.dayFirst,
  "date-mdy": CAN.monthFirst,
  timestamp: CAN.localTime | CAN.zonedTime,
  utf8: 0,
} as const;

/** A column's type. */
export type TypeName = keyof typeof FORCED;

/** A column, and how to read its cells. */
export interface Column {
  /** Its name. */
  name: string;
  /** Its type. */
  type: TypeName;
  /** For a timestamp, its digits after the second: 0, 3, 6 or 9. For a decimal, its scale. */
  digits: number;
  /** For a timestamp, whether it is in UTC. */
  zoned: boolean;
  /** For dates whose year comes last, whether any has a time of day, which makes them timestamps. */
  hasClock: boolean;
  /** The cells that are null, besides empty ones. */
  nulls: readonly string[];
  /** The characters that group its thousands, if any do. */
  thousands: string;
}

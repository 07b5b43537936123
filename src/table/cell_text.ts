// A value as text, and as JSON. Times are in ISO 8601, at their own precision. A `unit` is Arrow's: 0 for seconds, up
// to 3 for nanoseconds.
import { DataType, DateUnit, type Field, Precision } from "apache-arrow";
import { toText } from "../common/bytes.ts";
import { toBase64 } from "../envelope/base64.ts";
import { isUtf8 } from "../os/utf8.ts";
import { type Value, valueType } from "./arrow/cells.ts";
import { badTable, distinctNames } from "./checks.ts";

const TWO = Array.from({ length: 60 }, (_, n) => String(n).padStart(2, "0"));
const PER_SECOND = [1n, 1000n, 1_000_000n, 1_000_000_000n];
const dates = new Map<number, string>();

/** A date from days since 1970. `toISOString` is costly, and a table's days repeat. */
export function dateText(days: number): string {
  let text = dates.get(days);
  if (text === undefined) {
    if (Math.abs(days) > 1e8) throw badTable("a date is beyond the year 275760");
    if (dates.size >= 50_000) dates.clear();
    text = new Date(days * 864e5).toISOString().slice(0, -14);
    dates.set(days, text);
  }
  return text;
}

/** Whole seconds, rounded down, and the fraction that is left with its point. */
function split(ticks: bigint | number, unit: number): [seconds: number, fraction: string] {
  if (unit === 0) return [Number(ticks), ""];
  const perSecond = PER_SECOND[unit];
  const rest = (BigInt(ticks) % perSecond + perSecond) % perSecond;
  const seconds = (BigInt(ticks) - rest) / perSecond;
  return [Number(seconds), `.${String(rest).padStart(3 * unit, "0")}`];
}

function clock(seconds: number): string {
  const hours = Math.floor(seconds / 3600);
  return `${TWO[hours] ?? hours}:${TWO[Math.floor(seconds / 60) % 60]}:${TWO[seconds % 60]}`;
}

/** A moment, without a zone. */
function timestampText(ticks: bigint, unit: number): string {
  const [seconds, fraction] = split(ticks, unit);
  const days = Math.floor(seconds / 86_400);
  return `${dateText(days)}T${clock(seconds - days * 86_400)}${fraction}`;
}

/** A time of day. */
function timeText(ticks: bigint | number, unit: number): string {
  if (ticks < 0) return `-${timeText(-ticks, unit)}`;
  const [seconds, fraction] = split(ticks, unit);
  return clock(seconds) + fraction;
}

/** An unscaled integer with its decimal point put in. */
function decimalText(unscaled: bigint, scale: number): string {
  if (unscaled < 0n) return `-${decimalText(-unscaled, scale)}`;
  if (Math.abs(scale) > 1000) throw badTable("a decimal's scale is beyond 1000");
  if (scale <= 0) return String(unscaled * 10n ** BigInt(-scale));
  const digits = String(unscaled).padStart(scale + 1, "0");
  return `${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/** A length of time, in seconds: `PT1.500S`. */
function durationText(ticks: bigint, unit: number): string {
  return ticks < 0n ? `-${durationText(-ticks, unit)}` : `PT${decimalText(ticks, 3 * unit)}S`;
}

/** Writes a value that is not null. */
export type Writer = (value: never) => string;

const INTERVAL_PARTS = [["months"], ["days", "milliseconds"], ["months", "days", "nanoseconds"]];

/** True for a column of text. */
export function isText(type: DataType): boolean {
  const plain = valueType(type);
  return DataType.isUtf8(plain) || DataType.isLargeUtf8(plain) || DataType.isUtf8View(plain);
}

/** True for a column whose cells are written as JSON. */
export function isNested(type: DataType): boolean {
  const plain = valueType(type);
  return DataType.isInterval(plain) || Array.isArray(plain.children);
}

function string(bytes: Uint8Array): string {
  const text = toText(bytes);
  if (text.includes("\uFFFD") && !isUtf8(bytes)) throw badTable("a text is not valid UTF-8");
  return text;
}

/** A whole float keeps a `.0`, so that its column is read back as floats. */
export function floatText(value: number): string {
  return Number.isInteger(value) && Math.abs(value) < 1e21
    ? `${Object.is(value, -0) ? "-0" : value}.0`
    : String(value);
}

/** The fewest digits that give this single-precision float back. */
function float32(value: number): string {
  for (let digits = 6; digits < 9; digits++) {
    const short = Number(value.toPrecision(digits));
    if (value !== 0 && Math.fround(short) === value) return floatText(short);
  }
  return floatText(value === 0 ? value : Number(value.toPrecision(9)));
}

/** The writer of a type whose JSON is a string, or undefined for one whose JSON is anything else. */
function stringWriter(type: DataType): Writer | undefined {
  if (isText(type)) return string;
  if (DataType.isDecimal(type)) return (value: bigint) => decimalText(value, type.scale);
  if (DataType.isTime(type)) return (value: bigint) => timeText(value, type.unit);
  if (DataType.isDuration(type)) return (value: bigint) => durationText(value, type.unit);
  if (DataType.isTimestamp(type)) {
    return (value: bigint) => timestampText(value, type.unit) + (type.timezone ? "Z" : "");
  }
  if (DataType.isDate(type)) {
    if (type.unit === DateUnit.DAY) return dateText;
    return (value: bigint) =>
      value % 86_400_000n === 0n ? dateText(Number(value / 86_400_000n)) : timestampText(value, 1);
  }
  const binary = [
    DataType.isBinary,
    DataType.isLargeBinary,
    DataType.isBinaryView,
    DataType.isFixedSizeBinary,
  ];
  if (binary.some((is) => is(type))) return toBase64;
}

/** Writes fields' values as a JSON object. Names that repeat are numbered, since a reader would keep only one. */
export function objectWriter(
  fields: readonly Field[],
): (values: Value[]) => string {
  const keys = distinctNames(fields.map(({ name }) => name ?? "")).map((name, index) =>
    `${index > 0 ? "," : ""}${JSON.stringify(name)}:`
  );
  const writers = fields.map(({ type }) => jsonWriter(type));
  return (values) => {
    let text = "{";
    for (let index = 0; index < keys.length; index++) text += keys[index] + writers[index](values[index]);
    return `${text}}`;
  };
}

/** The writer of a type's values as the text of a cell. What is nested is JSON. */
export function textWriter(given: DataType): Writer {
  const type = valueType(given);
  const asString = stringWriter(type);
  if (asString) return asString;
  if (DataType.isFloat(type)) return type.precision === Precision.SINGLE ? float32 : floatText;
  if (DataType.isStruct(type)) return objectWriter(type.children);
  if (DataType.isInterval(type)) {
    return (parts: Value[]) =>
      `{${parts.map((part, i) => `"${INTERVAL_PARTS[type.unit][i]}":${part}`).join()}}`;
  }
  const children: ((value: Value) => string)[] = (type.children ?? []).map((child) => jsonWriter(child.type));
  if (DataType.isUnion(type)) return ([child, value]: [number, Value]) => children[child](value);
  if (DataType.isMap(type)) {
    const [key, value] = type.children[0].type.children.map((child) => jsonWriter(child.type));
    return (entries: Value[][]) =>
      `[${entries.map((entry) => `{"key":${key(entry[0])},"value":${value(entry[1])}}`).join()}]`;
  }
  return children.length > 0
    ? (items: Value[]) => `[${items.map((item) => children[0](item)).join()}]`
    : String;
}

/** The writer of a type's values, null included, as JSON. NaN and the infinities are strings, since JSON has no such numbers. */
export function jsonWriter(given: DataType): (value: Value) => string {
  const type = valueType(given);
  const write = textWriter(type) as (value: Value) => string;
  if (isText(type)) return (value) => value === null ? "null" : JSON.stringify(write(value));
  if (stringWriter(type)) return (value) => value === null ? "null" : `"${write(value)}"`;
  if (DataType.isFloat(type)) {
    return (value) => {
      if (Number.isFinite(value)) return write(value);
      return value === null ? "null" : `"${value}"`;
    };
  }
  return (value) => value === null ? "null" : write(value);
}

// A value as text, and as JSON.
import { DataType, DateUnit, type Field, Precision } from "apache-arrow";
import { toText } from "../../common/bytes.ts";
import { toBase64 } from "../../envelope/base64.ts";
import { isUtf8 } from "../../os/utf8.ts";
import { type Value, valueType } from "../arrow/cells.ts";
import { badTable, distinctNames } from "../checks.ts";
import { dateText, decimalText, durationText, timestampText, timeText } from "./time_text.ts";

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

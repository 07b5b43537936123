// Exact values from Arrow's buffers. The library's own `get` rounds timestamps and misreads some decimals.
import {
  type Data,
  DataType,
  type Decimal,
  type Dictionary,
  type Float,
  type Interval,
  Precision,
  Type,
  type Union,
  UnionMode,
  util,
} from "apache-arrow";
import { viewOf } from "../../common/bytes.ts";
import { LIMITS } from "../../common/limits.ts";
import { formatLimit } from "../../common/units.ts";
import { badTable } from "../checks.ts";

/**
 * A value as it is stored. Text is bytes; a decimal is its unscaled bigint; a time is its count of units. A list,
 * map, struct or interval is an array, and a union is its child's index with that child's value.
 */
export type Value = null | boolean | number | bigint | Uint8Array | Value[];

/** Gives the value in one row. */
export type Reader = (row: number) => Value;

/** A type without its dictionary encoding. */
export function valueType(type: DataType): DataType {
  return DataType.isDictionary(type) ? valueType(type.dictionary) : type;
}

function check(sound: boolean): void {
  if (!sound) throw badTable("the Arrow table is damaged: a buffer is too short for its column");
}

/**
 * What the row being read has cost so far. Dictionaries, views and lists of nulls let a few bytes stand for a row
 * that no memory could hold. A row is read without a pause, so one counter serves all tables.
 */
let rowBytes = 0;

/** Begins the count of a row, as the first of {@link readersOf} does. */
export function startRow(): void {
  rowBytes = 0;
}

/** Counts bytes towards the row that is being read. */
export function countRowBytes(bytes: number): void {
  rowBytes += bytes;
  if (rowBytes > LIMITS.lineBytes) {
    throw badTable(`a row is larger than the limit of ${formatLimit(LIMITS.lineBytes)}`);
  }
}

/** What has been counted towards the row. */
export function countedRowBytes(): number {
  return rowBytes;
}

/** Reads a bitmap. */
export function hasBit(bits: Uint8Array, row: number): boolean {
  return (bits[row >> 3] & (1 << (row & 7))) !== 0;
}

/** Reads the stretch of `limit` things that the offsets give each row. */
function ranged(
  { valueOffsets: offsets, length }: Data,
  limit: number,
  take: (start: number, end: number) => Value,
): Reader {
  check(length === 0 || offsets.length > length);
  // In order, the stretches cannot overlap, so a small column cannot stand for a vast one.
  let row = 0;
  while (row < length && offsets[row] <= offsets[row + 1]) row++;
  check(row === length && (length === 0 || (offsets[0] >= 0 && offsets[length] <= limit)));
  return (row) => take(Number(offsets[row]), Number(offsets[row + 1]));
}

function slices(child: Data): (start: number, end: number) => Value[] {
  const read = readerOf(child);
  return (start, end) => {
    countRowBytes(8 * (end - start + 4));
    return Array.from({ length: end - start }, (_, index) => read(start + index));
  };
}

function fixed({ values, length }: Data, width: number, take: (view: DataView, at: number) => Value): Reader {
  check(values.byteLength >= length * width);
  const view = viewOf(values);
  return (row) => take(view, row * width);
}

function bytesIn(view: DataView, at: number, length: number): Uint8Array {
  return new Uint8Array(view.buffer, view.byteOffset + at, length);
}

function decimal(data: Data<Decimal>): Reader {
  const width = data.type.bitWidth / 8;
  return fixed(data, width, (view, at) => {
    let value = BigInt(view.getInt32(at + width - 4, true));
    for (let word = width - 8; word >= 0; word -= 4) {
      value = (value << 32n) | BigInt(view.getUint32(at + word, true));
    }
    return value;
  });
}

function viewed(data: Data): Reader {
  return fixed(data, 16, (view, at) => {
    const length = view.getUint32(at, true);
    countRowBytes(length);
    if (length <= 12) return bytesIn(view, at + 4, length);
    const start = view.getUint32(at + 12, true);
    const bytes = data.variadicBuffers[view.getUint32(at + 8, true)]?.subarray(start, start + length);
    check(bytes?.length === length);
    return bytes;
  });
}

function interval(data: Data<Interval>): Reader {
  const unit: number = data.type.unit;
  return fixed(data, 4 << unit, (view, at) => {
    const parts: Value[] = [view.getInt32(at, true)];
    if (unit > 0) parts.push(view.getInt32(at + 4, true));
    if (unit > 1) parts.push(view.getBigInt64(at + 8, true));
    return parts;
  });
}

function union({ type, typeIds, valueOffsets, children }: Data<Union>): Reader {
  const readers = children.map(readerOf);
  return (row) => {
    const child = type.typeIdToChildIndex[typeIds[row]];
    const at = type.mode === UnionMode.Dense ? Number(valueOffsets[row]) : row;
    check(at >= 0 && at < children[child]?.length);
    const value = readers[child](at);
    return value === null ? null : [child, value];
  };
}

const dictionaryReaders = new WeakMap<Data, Reader>();

function dictionary({ values, length, dictionary }: Data<Dictionary>): Reader {
  check(length === 0 || values.length >= length);
  const parts = dictionary?.data ?? [];
  return (row) => {
    let index = Number(values[row]);
    for (const part of parts) {
      if (index < 0 || index >= part.length) index -= part.length;
      else {
        if (!dictionaryReaders.has(part)) dictionaryReaders.set(part, readerOf(part));
        return dictionaryReaders.get(part)!(index);
      }
    }
    throw badTable("the Arrow table is damaged: an index is outside its dictionary");
  };
}

function presentReader(data: Data): Reader {
  const { type, length, values, children } = data;
  switch (type.typeId as Type) {
    case Type.Null:
      return () => null;
    case Type.Bool:
      check(values.length * 8 >= length);
      return (row) => hasBit(values, row);
    case Type.Utf8:
    case Type.LargeUtf8:
    case Type.Binary:
    case Type.LargeBinary:
      return ranged(data, values.length, (start, end) => {
        countRowBytes(end - start);
        return values.subarray(start, end);
      });
    case Type.Utf8View:
    case Type.BinaryView:
      return viewed(data);
    case Type.FixedSizeBinary:
      return fixed(data, data.stride, (view, at) => {
        countRowBytes(data.stride);
        return bytesIn(view, at, data.stride);
      });
    case Type.Decimal:
      return decimal(data as Data<Decimal>);
    case Type.Interval:
      return interval(data as Data<Interval>);
    case Type.List:
    case Type.LargeList:
    case Type.Map:
      return ranged(data, children[0].length, slices(children[0]));
    case Type.FixedSizeList: {
      const take = slices(children[0]);
      const size = data.stride;
      check(size >= 0 && children[0].length >= length * size);
      return (row) => take(row * size, (row + 1) * size);
    }
    case Type.Struct: {
      check(children.every((child) => child.length >= length));
      const readers = children.map(readerOf);
      const cost = data.type.children.reduce((sum, { name }) => sum + 8 + (name?.length ?? 0), 0);
      return (row) => {
        countRowBytes(cost);
        return readers.map((read) => read(row));
      };
    }
    case Type.Union:
      return union(data as Data<Union>);
    case Type.Dictionary:
      return dictionary(data as Data<Dictionary>);
  }
  check(values.length >= length);
  const isHalf = type.typeId === Type.Float && (type as Float).precision === Precision.HALF;
  return isHalf ? (row) => util.uint16ToFloat64(values[row]) : (row) => values[row];
}

/** The reader of a column as it came out of a stream, that is, not sliced. */
function readerOf(data: Data): Reader {
  if (data.length === 0) return () => null;
  const read = presentReader(data);
  const { nullBitmap } = data;
  if (!nullBitmap?.length) return read;
  check(nullBitmap.length * 8 >= data.length);
  return (row) => hasBit(nullBitmap, row) ? read(row) : null;
}

/** The reader of each column of a batch. Call them in order, a row at a time. */
export function readersOf({ length, columns }: { length: number; columns: Data[] }): Reader[] {
  check(columns.every((column) => column.length >= length));
  const [first, ...others] = columns.map(readerOf);
  if (!first) return [];
  const startingRow: Reader = (row) => {
    startRow();
    return first(row);
  };
  return [startingRow, ...others];
}

/** What `convert` makes of each value of a column. A null stays null. */
export function mapValues<T>(data: Data, convert: (value: never) => T): (T | null)[] {
  const [read] = readersOf({ length: data.length, columns: [data] });
  return Array.from({ length: data.length }, (_, row) => {
    const value = read(row);
    return value === null ? null : convert(value as never);
  });
}

/** A UUID's usual text. */
export function uuidText(bytes: Uint8Array): string {
  const digits = Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
  return digits.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

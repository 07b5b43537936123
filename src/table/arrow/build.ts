import { type Data, DataType, type Int64, makeData, type Utf8 } from "apache-arrow";
import { checkBatchSize } from "../checks.ts";

/** The length, null count and null bitmap of some values. */
export function validity(values: unknown[]): { length: number; nullCount: number; nullBitmap: Uint8Array } {
  const nullBitmap = new Uint8Array(Math.ceil(values.length / 8));
  let nullCount = 0;
  for (let row = 0; row < values.length; row++) {
    if (values[row] === null || values[row] === undefined) nullCount++;
    else nullBitmap[row >> 3] |= 1 << (row & 7);
  }
  return { length: values.length, nullCount, nullBitmap };
}

/** A decimal's unscaled value as a little-endian integer of `width` bytes. */
function littleEndian(value: bigint, width: number): Uint8Array {
  return Uint8Array.from({ length: width }, (_, i) => Number(BigInt.asUintN(8, value >> BigInt(8 * i))));
}

/** The bytes in each value of a type that is stored as bytes, or else 0. */
function byteWidth(type: DataType): number {
  if (DataType.isDecimal(type)) return type.bitWidth / 8;
  return DataType.isFixedSizeBinary(type) ? type.byteWidth : 0;
}

/** A flat column from physical values: booleans, numbers, bigints, or bytes for text and binary. */
export function buildData(type: DataType, values: unknown[]): Data {
  const { length } = values;
  if (DataType.isNull(type)) return makeData({ type, length });
  const each = (store: (value: never, row: number) => void): void =>
    values.forEach((value, row) => {
      if (value !== null && value !== undefined) store(value as never, row);
    });
  if (DataType.isUtf8(type) || DataType.isBinary(type)) {
    const valueOffsets = new Int32Array(length + 1);
    let size = 0;
    for (let row = 0; row < length; row++) {
      size += (values[row] as Uint8Array | null)?.length ?? 0;
      valueOffsets[row + 1] = size;
    }
    checkBatchSize(size, 0);
    const data = new Uint8Array(size);
    each((value, row) => data.set(value, valueOffsets[row]));
    return makeData({ type: type as Utf8, ...validity(values), valueOffsets, data });
  }
  if (DataType.isBool(type)) {
    const bits = new Uint8Array(Math.ceil(length / 8));
    each((value, row) => bits[row >> 3] |= Number(value) << (row & 7));
    return makeData({ type, ...validity(values), data: bits });
  }
  const width = byteWidth(type);
  checkBatchSize(length * width, 0);
  const data = width ? new Uint8Array(length * width) : new type.ArrayType(length);
  if (DataType.isDecimal(type)) each((value, row) => data.set(littleEndian(value, width), row * width));
  else if (width) each((value, row) => data.set(value, row * width));
  else each((value, row) => data[row] = value);
  return makeData({ type: type as Int64, ...validity(values), data });
}

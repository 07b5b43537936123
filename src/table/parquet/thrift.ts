// Thrift's compact encoding, as far as Parquet uses it. The engine neither shows a footer nor lets one be changed.

/** An 8-bit integer, which is written unlike the others. */
class Byte {
  constructor(readonly value: number) {}
}

/** A number is an integer of up to 32 bits, and a bigint one of 64. */
export type Value = boolean | number | bigint | Byte | Uint8Array | Value[] | Struct;

/** Fields by their number. */
export interface Struct {
  [id: number]: Value | undefined;
}

const TRUE = 1;
const FALSE = 2;
const BYTE = 3;
const I16 = 4;
const I32 = 5;
const I64 = 6;
const DOUBLE = 7;
const BINARY = 8;
const LIST = 9;
const SET = 10;
const STRUCT = 12;

/** The bytes end before their struct does. */
export class CutShort extends Error {}

/** Reads the struct that `bytes` start with, and gives its length. */
export function readStruct(bytes: Uint8Array): [Struct, length: number] {
  let at = 0;
  const skip = (count: number): number => {
    if (count > bytes.length - at) throw new CutShort("its metadata is cut short");
    const start = at;
    at += count;
    return start;
  };
  const byte = (): number => bytes[skip(1)];
  const varint = (): bigint => {
    for (let value = 0n, shift = 0n; shift < 70n; shift += 7n) {
      const next = byte();
      value |= BigInt(next & 0x7f) << shift;
      if (next < 0x80) return value;
    }
    throw new Error("its metadata is damaged");
  };
  const signed = (): bigint => {
    const value = varint();
    return value >> 1n ^ -(value & 1n);
  };
  const value = (type: number, depth: number): Value => {
    if (type === TRUE || type === FALSE) return byte() === TRUE;
    if (type === BYTE) return new Byte(byte());
    if (type === I16 || type === I32) return Number(signed());
    if (type === I64) return signed();
    if (type === DOUBLE || type === BINARY) {
      const length = type === DOUBLE ? 8 : Number(varint());
      const start = skip(length);
      return bytes.subarray(start, start + length);
    }
    if (depth > 32 || ![LIST, SET, STRUCT].includes(type)) throw new Error("its metadata is damaged");
    if (type === STRUCT) return struct(depth + 1);
    const head = byte();
    const length = head >> 4 === 15 ? Number(varint()) : head >> 4;
    const items: Value[] = [];
    while (items.length < length) items.push(value(head & 15, depth + 1));
    return items;
  };
  const struct = (depth: number): Struct => {
    const fields: Struct = {};
    let id = 0;
    for (let head = byte(); head !== 0; head = byte()) {
      const type = head & 15;
      id = head >> 4 ? id + (head >> 4) : Number(signed());
      fields[id] = type === TRUE || type === FALSE ? type === TRUE : value(type, depth);
    }
    return fields;
  };
  return [struct(0), at];
}

function typeOf(value: Value): number {
  if (typeof value === "boolean") return value ? TRUE : FALSE;
  if (typeof value !== "object") return typeof value === "number" ? I32 : I64;
  if (value instanceof Byte) return BYTE;
  if (value instanceof Uint8Array) return BINARY;
  return Array.isArray(value) ? LIST : STRUCT;
}

/** Writes a struct. An empty list is taken for one of structs. */
export function writeStruct(struct: Struct): Uint8Array {
  const bytes: number[] = [];
  const varint = (value: bigint): void => {
    for (; value > 0x7f; value >>= 7n) bytes.push(Number(value & 0x7fn) | 0x80);
    bytes.push(Number(value));
  };
  const write = (value: Value | undefined): void => {
    if (value === undefined) throw new Error("its metadata is damaged");
    if (typeof value === "boolean") return;
    if (typeof value !== "object") varint(BigInt.asUintN(64, BigInt(value) << 1n ^ BigInt(value) >> 63n));
    else if (value instanceof Byte) bytes.push(value.value);
    else if (value instanceof Uint8Array) {
      varint(BigInt(value.length));
      for (const byte of value) bytes.push(byte);
    } else if (Array.isArray(value)) {
      bytes.push(Math.min(value.length, 15) << 4 | typeOf(value[0] ?? {}));
      if (value.length >= 15) varint(BigInt(value.length));
      value.forEach(write);
    } else {
      let last = 0;
      for (const [key, field] of Object.entries(value)) {
        if (field === undefined) continue;
        const step = Number(key) - last;
        const isShort = step > 0 && step <= 15;
        bytes.push((isShort ? step << 4 : 0) | typeOf(field));
        last += step;
        if (!isShort) write(last);
        write(field);
      }
      bytes.push(0);
    }
  };
  write(struct);
  return Uint8Array.from(bytes);
}

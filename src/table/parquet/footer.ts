// A Parquet file's footer. The engine drops an interval's months, wraps a far INT96 and does not tell a UUID from
// bytes, so it is given a footer that calls these bytes. Field numbers are those of parquet.thrift.
import { concat, hasPrefix, toBytes, viewOf } from "../../common/bytes.ts";
import { quote } from "../../common/errors.ts";
import { LIMITS } from "../../common/limits.ts";
import { formatLimit } from "../../common/units.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Slices } from "../../payload/source.ts";
import { nodeZlib } from "../../os/runtime.ts";
import { badTable, checkBatchSize, checkColumnCount, checkDepth, distinctNames } from "../checks.ts";
import { CutShort, readStruct, type Struct, type Value, writeStruct } from "./thrift.ts";

/** A column of values, at any depth. */
export interface Leaf {
  /** The name of the table's column that it is, or is part of. */
  column: string;
  /** Whether it and each of its parents is required, optional or repeated, from the outermost. */
  repetitions: number[];
  /** Its schema element, as the engine is given it. */
  element: Struct;
  /** A type that the engine would not give exactly, and so reads as bytes. */
  raw?: "int96" | "interval" | "uuid";
}

/** A column of the table. */
export interface Column {
  name: string;
  /** Its part of the schema, depth first. */
  elements: Struct[];
  leaves: Leaf[];
}

/** One leaf's pages in one row group. */
export interface Chunk {
  start: number;
  length: number;
  codec: number;
  values: number;
  /** The bytes in all its texts, if the writer noted that. */
  textBytes?: number;
}

/** Some rows of the file. */
export interface RowGroup {
  rows: number;
  chunks: Map<Leaf, Chunk>;
}

/** What a file says of itself. */
export interface Footer {
  columns: Column[];
  /** Those that have rows. */
  groups: RowGroup[];
  /** The writer's own keys. */
  metadata: Map<string, string>;
  /** The program that wrote it. */
  writer: string;
}

/** The physical types that need care. */
export const PHYSICAL = { int32: 1, int64: 2, int96: 3, bytes: 6, fixedBytes: 7 } as const;
export const REPEATED = 2;
const CONVERTED = { utf8: 0, enum: 4, uint32: 13, int32: 17, interval: 21 };
const LOGICAL = { enum: 4, uuid: 14 };

function textOf(value?: Value): string {
  if (value !== undefined && !(value instanceof Uint8Array)) throw new Error("its footer is damaged");
  return new TextDecoder().decode(value);
}

function listOf(value?: Value): Struct[] {
  if (!Array.isArray(value)) throw new Error("its footer is damaged");
  return value as Struct[];
}

/** A field that must be a count or an offset. */
export function countOf(value?: Value): number {
  if ((typeof value === "number" || typeof value === "bigint") && value >= 0) return Number(value);
  throw new Error("its metadata is damaged");
}

/** True for a leaf of 32-bit integers that stand for nothing else. */
export function isInt32({ 1: type, 6: converted, 10: logical }: Struct): boolean {
  const isPlain = converted === undefined && logical === undefined;
  return type === PHYSICAL.int32 &&
    (isPlain || converted === CONVERTED.int32 || converted === CONVERTED.uint32);
}

function encrypted(): Error {
  return badTable(
    "the Parquet file is encrypted",
    phrase`Save it without encryption, or send it as it is with ${option("file")}.`,
  );
}

function leafOf(element: Struct): Pick<Leaf, "element" | "raw"> {
  const { 1: type, 2: width, 3: repetition, 4: name, 6: converted } = element;
  const logical = element[10] as Struct | undefined;
  const asBytes = (raw: Leaf["raw"], length: number): ReturnType<typeof leafOf> => ({
    raw,
    element: { 1: PHYSICAL.fixedBytes, 2: length, 3: repetition, 4: name },
  });
  if (type === PHYSICAL.int96) return asBytes("int96", 12);
  if (converted === CONVERTED.interval && width === 12) return asBytes("interval", 12);
  if (logical?.[LOGICAL.uuid] && width === 16) return asBytes("uuid", 16);
  const isEnum = converted === CONVERTED.enum || logical?.[LOGICAL.enum];
  return { element: isEnum ? { ...element, 6: CONVERTED.utf8, 10: undefined } : element };
}

function columnsOf(schema: Struct[]): Column[] {
  checkColumnCount(schema.filter((element) => !element[5]).length);
  let next = 1;
  const walk = (column: Column, parents: number[]): Column => {
    const depth = parents.length;
    const element = schema[next];
    next++;
    if (!element) throw new Error("its schema is damaged");
    if (depth === 0) column.name = textOf(element[4]);
    checkDepth(column.name, depth);
    const repetitions = [...parents, element[3] as number];
    if (element[5]) {
      column.elements.push(element);
      for (let left = countOf(element[5]); left > 0; left--) walk(column, repetitions);
    } else if (element[1] === undefined) throw badTable(`column ${quote(column.name)} has an empty group`);
    else {
      column.leaves.push({ column: column.name, repetitions, ...leafOf(element) });
      column.elements.push(column.leaves.at(-1)!.element);
    }
    return column;
  };
  const columns: Column[] = [];
  while (columns.length < countOf(schema[0]?.[5] ?? 0)) {
    columns.push(walk({ name: "", elements: [], leaves: [] }, []));
  }
  if (next !== schema.length) throw new Error("its schema is damaged");
  distinctNames(columns.map(({ name }) => name)).forEach((name, index) => {
    columns[index].name = name;
    columns[index].elements[0][4] = toBytes(name);
  });
  return columns;
}

function groupOf(group: Struct, leaves: Leaf[], fileSize: number): RowGroup {
  const rows = countOf(group[3]);
  const given = listOf(group[1]);
  checkBatchSize(0, rows);
  if (given.length !== leaves.length) throw new Error("a row group does not have the schema's columns");
  const chunks = given.map((chunk, index): [Leaf, Chunk] => {
    if (chunk[8]) throw encrypted();
    const { 4: codec, 5: values, 7: size, 9: data, 11: dictionary, 16: sizes } = (chunk[3] ?? {}) as Struct;
    const start = countOf(dictionary || data);
    const length = countOf(size);
    if (start + length > fileSize) throw new Error(`column ${quote(leaves[index].column)} lies outside it`);
    const noted = (sizes as Struct | undefined)?.[1];
    const textBytes = typeof noted === "bigint" && noted > 0 ? Number(noted) : undefined;
    return [leaves[index], { start, length, codec: countOf(codec), values: countOf(values), textBytes }];
  });
  return { rows, chunks: new Map(chunks) };
}

/** Reads and checks the footer. */
export function readFooter(file: Slices): Footer {
  const tail = file.slice(Math.max(0, file.size - 8), file.size);
  if (hasPrefix(tail, "PARE", 4)) throw encrypted();
  if (!hasPrefix(tail, "PAR1", 4)) throw new Error("it is cut short, or its end is damaged");
  const length = viewOf(tail).getUint32(0, true);
  if (length > file.size - 12) throw new Error("its footer is damaged");
  if (length > 4 * LIMITS.lineBytes) {
    throw new Error(`its footer is larger than the limit of ${formatLimit(4 * LIMITS.lineBytes)}`);
  }
  const [footer] = readStruct(file.slice(file.size - 8 - length, file.size - 8));
  const columns = columnsOf(listOf(footer[2]));
  const leaves = columns.flatMap(({ leaves }) => leaves);
  const groups = listOf(footer[4]).filter((group) => countOf(group[3]) > 0)
    .map((group) => groupOf(group, leaves, file.size));
  // Some old writers leave the total at 0.
  if (footer[3] && groups.reduce((sum, { rows }) => sum + rows, 0) !== countOf(footer[3])) {
    throw new Error("its row groups do not add up to its rows");
  }
  return {
    columns,
    groups: columns.length > 0 ? groups : [],
    metadata: new Map(listOf(footer[5] ?? []).map((pair) => [textOf(pair[1]), textOf(pair[2])])),
    writer: textOf(footer[6]),
  };
}

/** The end of a file that has so many columns, with these schema elements, and one row group or none. */
export function footerOf(columns: number, elements: Struct[], group?: Struct): Uint8Array {
  const schema = [{ 4: toBytes("schema"), 5: columns }, ...elements];
  const footer = writeStruct({ 1: 1, 2: schema, 3: group?.[3] ?? 0n, 4: group ? [group] : [] });
  const tail = toBytes("....PAR1");
  viewOf(tail).setUint32(0, footer.length, true);
  return concat([footer, tail]);
}

// The engine ignores a page's checksum, and allocates whatever a page's header states. So both are checked first.

const DATA_PAGE = 0;
const DICTIONARY_PAGE = 2;
const DATA_PAGE_V2 = 3;
const DELTA_BINARY_PACKED = 5;
/** For each type of page that holds values, the field with its own header. */
const OWN_HEADER: Record<number, number> = { [DATA_PAGE]: 5, [DICTIONARY_PAGE]: 7, [DATA_PAGE_V2]: 8 };

/** What the headers of a chunk's pages state. */
export interface Pages {
  /** The bytes in all pages, decompressed. */
  unpacked: number;
  /** The average bytes in an entry of the dictionary, or 0 if there is no dictionary. */
  entryBytes: number;
  /** Every page holds integers that are packed as differences. */
  isDelta: boolean;
}

/** A header does not state its own length, so more is read until the header is whole. */
function headerAt(file: Slices, start: number, end: number): [Struct, length: number] {
  for (let length = 256;; length *= 16) {
    try {
      return readStruct(file.slice(start, Math.min(end, start + length)));
    } catch (error) {
      if (!(error instanceof CutShort) || start + length >= end || length > LIMITS.lineBytes) throw error;
    }
  }
}

/** Checks the pages of a chunk. */
export function checkPages(file: Slices, { start, length, values }: Chunk): Pages {
  const pages = { unpacked: 0, entryBytes: 0, isDelta: true };
  const end = start + length;
  let found = 0;
  let next = start;
  while (next < end && found < values) {
    const [header, headerLength] = headerAt(file, next, end);
    const type = countOf(header[1]);
    const unpacked = countOf(header[2]);
    const checksum = header[4];
    const body = next + headerLength;
    next = body + countOf(header[3]);
    if (next > end) throw new Error("a page is cut short");
    if (typeof checksum === "number" && nodeZlib()!.crc32(file.slice(body, next)) !== checksum >>> 0) {
      throw new Error("a page does not match its checksum");
    }
    if (!(type in OWN_HEADER)) continue;

    const own = (header[OWN_HEADER[type]] ?? {}) as Struct;
    const count = countOf(own[1]);
    const encoding = type === DATA_PAGE_V2 ? own[4] : own[2];
    checkBatchSize(unpacked, count);
    pages.unpacked += unpacked;
    pages.isDelta &&= encoding === DELTA_BINARY_PACKED;
    if (type === DICTIONARY_PAGE) pages.entryBytes = unpacked / Math.max(1, count);
    else found += count;
  }
  if (found !== values) throw new Error("a page header is damaged");
  return pages;
}

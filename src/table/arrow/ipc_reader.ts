import {
  type Data,
  DataType,
  DateUnit,
  type Field,
  IntervalUnit,
  Message,
  Schema,
  TimeUnit,
  Type,
  Union,
  Vector,
} from "apache-arrow";
import { Endianness } from "apache-arrow/fb/endianness";
import type { Field as RawField } from "apache-arrow/fb/field";
import { Int as RawInt } from "apache-arrow/fb/int";
import { Message as RawMessage } from "apache-arrow/fb/message";
import { DictionaryBatch as RawDictionary } from "apache-arrow/fb/dictionary-batch";
import { RecordBatch as RawBatch } from "apache-arrow/fb/record-batch";
import type { Schema as RawSchema } from "apache-arrow/fb/schema";
import type { RecordBatch as BatchHeader } from "apache-arrow/ipc/metadata/message";
import { CompressedVectorLoader } from "apache-arrow/visitor/vectorloader";
import { ByteBuffer, Encoding } from "flatbuffers";
import { type Body, hasPrefix, viewOf } from "../../common/bytes.ts";
import { quote } from "../../common/errors.ts";
import type { Reporter } from "../../common/reporter.ts";
import { badTable, byLibrary, checkBatchSize, checkColumnCount, checkDepth, explained } from "../checks.ts";
import { decompress } from "./codecs.ts";
import { valueType } from "./cells.ts";
import { type Frame, framesOf } from "./ipc_frames.ts";
import type { Batch } from "./ipc_writer.ts";
import { type Reading, readingOf } from "./julia_types.ts";

/** Types that the library cannot read, by their number in the format. */
const UNREADABLE: Record<number, string> = { 22: "RunEndEncoded", 25: "ListView", 26: "LargeListView" };

const DAMAGED = "the Arrow table is damaged";

/** The library builds every entry of metadata that is claimed, whether or not it is there. */
const MOST_METADATA = 1000;

function checkMetadata(holder: RawSchema | RawField | RawMessage): void {
  if (holder.customMetadataLength() >>> 0 <= MOST_METADATA) return;
  throw badTable(`the Arrow table's metadata has more than the limit of ${MOST_METADATA} entries`);
}

/** A table that is being read. */
export interface OpenTable {
  /** Its columns. Names may repeat. */
  schema: Schema;
  /** Its rows. */
  batches: AsyncIterable<Batch>;
  /** Lets go of the table's source, whether or not it was read to the end. */
  close(): Promise<unknown>;
}

/** The name of a field's type, if the library cannot read it. */
function unreadableType(field: RawField): string | undefined {
  const id: number = field.typeType();
  if (id !== Type.Int) return UNREADABLE[id];
  const type: RawInt | null = field.type(new RawInt());
  if (!type) throw badTable(`${DAMAGED}: an integer has no width`);
  return type.bitWidth() > 64 ? `${type.isSigned() ? "Int" : "UInt"}${type.bitWidth()}` : undefined;
}

/** False for a type whose unit or width is not one of the format's. The library takes any number. */
function hasKnownMeasures(type: DataType): boolean {
  if (DataType.isDecimal(type)) return [32, 64, 128, 256].includes(type.bitWidth);
  if (DataType.isFixedSizeBinary(type)) return type.byteWidth >= 0;
  if (DataType.isInterval(type)) return type.unit in IntervalUnit;
  if (DataType.isDate(type)) return type.unit in DateUnit;
  if (DataType.isTime(type)) {
    return type.unit in TimeUnit && type.bitWidth === (type.unit <= TimeUnit.MILLISECOND ? 32 : 64);
  }
  if (DataType.isTimestamp(type) || DataType.isDuration(type)) return type.unit in TimeUnit;
  return true;
}

/** Refuses unsound types. A union that gives no ids gets them from 0 on, which the library does not know to do. */
function settleTypes(fields: readonly Field[]): void {
  for (const field of fields) {
    if (!field) throw badTable(`${DAMAGED}: a nested type has no child`);
    const type = valueType(field.type);
    if (!hasKnownMeasures(type)) throw badTable(`${DAMAGED}: a type has a unit or width that cannot be`);
    if (DataType.isMap(type) && type.children[0]?.type.children?.length !== 2) {
      throw badTable(`${DAMAGED}: a map has no keys and values`);
    }
    if (DataType.isUnion(type) && type.typeIds.length === 0) {
      Object.assign(type, new Union(type.mode, [...type.children.keys()], type.children));
    }
    settleTypes(type.children ?? []);
  }
}

/** Checks a schema before the library builds it, which it would do for any size. */
function checkSchema(schema: RawSchema, reporter: Reporter): void {
  if (schema.endianness() !== Endianness.Little) throw badTable("the Arrow table is big-endian");
  let count = 0;
  const check = (field: RawField, column: string, depth: number): void => {
    count++;
    checkColumnCount(count);
    checkMetadata(field);
    checkDepth(column, depth);
    const name = field.name(Encoding.UTF8_BYTES);
    if (name instanceof Uint8Array && hasPrefix(name, "\xEF\xBB\xBF")) {
      reporter.warn(`a name in column ${quote(column)} loses its leading U+FEFF`);
    }
    const type = unreadableType(field);
    if (type) {
      throw badTable(
        `column ${quote(column)} has the type ${type}, which is not supported, and cannot be converted`,
        "It passes through unchanged as arrow.",
      );
    }
    for (let index = 0; index < field.childrenLength(); index++) {
      check(field.children(index)!, column, depth + 1);
    }
  };
  checkMetadata(schema);
  for (let index = 0; index < schema.fieldsLength(); index++) {
    check(schema.fields(index)!, schema.fields(index)!.name() ?? "", 0);
  }
}

/** The library believes a list's stated length, so one that the metadata has no room for is refused first. */
function checkHeader(metadata: Uint8Array, isDictionary: boolean): void {
  const message = RawMessage.getRootAsMessage(new ByteBuffer(metadata));
  const batch: RawBatch | null = isDictionary
    ? message.header(new RawDictionary())?.data()
    : message.header(new RawBatch());
  if (!batch) throw badTable("an Arrow batch is damaged");
  const lengths = [batch.nodesLength(), batch.buffersLength(), batch.variadicBufferCountsLength()];
  if (lengths.some((length) => length >>> 0 > metadata.length / 8)) {
    throw badTable("an Arrow batch is damaged");
  }
}

/** A batch's buffers, decompressed. Their sizes are checked before any is. */
function buffersOf({ buffers, compression, nodes, length }: BatchHeader, body: Uint8Array): Uint8Array[] {
  const parts = buffers.map(({ offset, length }) => {
    // A compressed buffer starts with its size, in eight bytes.
    const lacksSize = compression && length > 0 && length < 8;
    if (offset < 0 || length < 0 || offset + length > body.length || lacksSize) {
      throw badTable("an Arrow batch is damaged");
    }
    return body.subarray(offset, offset + length);
  });
  const sizes = parts.map((part) =>
    compression && part.length > 0 ? Number(viewOf(part).getBigInt64(0, true)) : -1
  );
  const total = sizes.reduce((sum, size, index) => sum + (size < 0 ? parts[index].length : size), 0);
  checkBatchSize(total, nodes.reduce((most, node) => Math.max(most, node.length), length));
  if (!compression) return parts;
  // A size of -1 marks a buffer that was left uncompressed.
  return parts.map((part, index) =>
    sizes[index] < 0 ? part.subarray(8) : decompress(compression.type, part.subarray(8), sizes[index])
  );
}

async function* batchesOf(
  frames: AsyncGenerator<Frame>,
  schema: Schema,
  version: number,
  readings: Reading[],
): AsyncGenerator<Batch> {
  const dictionaries = new Map<number, Vector>();
  const dictionaryBytes = new Map<number, number>();
  const load = (header: BatchHeader, body: Uint8Array, fields: (Field | Field["type"])[]): Data[] => {
    const { nodes, buffers, variadicBufferCounts: counts } = header;
    if (counts.some((count) => count > buffers.length)) throw badTable("an Arrow batch is damaged");
    const parts = buffersOf(header, body);
    return byLibrary(
      DAMAGED,
      () =>
        new CompressedVectorLoader(parts, nodes, buffers, dictionaries, version, counts).visitMany(fields),
    );
  };
  try {
    for await (const frame of frames) {
      if ("schema" in frame) throw badTable("a second schema follows in the Arrow stream");
      checkMetadata(RawMessage.getRootAsMessage(new ByteBuffer(frame.metadata)));
      const message = byLibrary(DAMAGED, () => Message.decode(frame.metadata));
      checkHeader(frame.metadata, message.isDictionaryBatch());
      if (message.isRecordBatch()) {
        const header = byLibrary(DAMAGED, () => message.header());
        const stored = load(header, frame.body, schema.fields);
        yield { length: header.length, columns: stored.map((data, index) => readings[index].convert(data)) };
      } else if (message.isDictionaryBatch()) {
        const { id, isDelta, data } = byLibrary(DAMAGED, () => message.header());
        const values = load(data, frame.body, [schema.dictionaries.get(id)!]);
        const added = byLibrary(DAMAGED, () => new Vector(values));
        const earlier = isDelta ? dictionaries.get(id) : undefined;
        const earlierBytes = earlier ? dictionaryBytes.get(id)! : 0;
        dictionaries.set(id, earlier ? earlier.concat(added) : added);
        dictionaryBytes.set(id, earlierBytes + added.byteLength);
        checkBatchSize([...dictionaryBytes.values()].reduce((sum, bytes) => sum + bytes), 0);
      } else throw badTable("the Arrow stream holds something other than a table");
    }
  } catch (error) {
    throw explained(DAMAGED, error);
  }
}

/** Opens an Arrow stream or file, with or without compression. Uncompressed batches are views of its bytes. */
export async function openTable(body: Body, reporter: Reporter): Promise<OpenTable> {
  const frames = framesOf(body, reporter);
  try {
    const { value: first } = await frames.next();
    if (!first || !("schema" in first) || !first.schema) throw badTable("it is not an Arrow table");
    checkSchema(first.schema, reporter);
    const stored = byLibrary(DAMAGED, () => Schema.decode(first.schema, new Map(), first.version));
    settleTypes(stored.fields);
    const readings = stored.fields.map(readingOf);
    return {
      schema: new Schema(readings.map(({ field }) => field), stored.metadata, null, stored.metadataVersion),
      batches: batchesOf(frames, stored, first.version, readings),
      close: () => frames.return(undefined),
    };
  } catch (error) {
    await frames.return(undefined);
    throw explained(DAMAGED, error);
  }
}

/** Opens a table for `read`, and closes it afterwards. Damage that `read` meets is reported as bad data. */
export async function readTable<T>(
  body: Body,
  reporter: Reporter,
  read: (table: OpenTable) => Promise<T>,
): Promise<T> {
  const table = await openTable(body, reporter);
  try {
    return await read(table);
  } catch (error) {
    throw explained(DAMAGED, error);
  } finally {
    await table.close();
  }
}

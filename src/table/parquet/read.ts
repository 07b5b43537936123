// Parquet to Arrow.
import { type Data, Field, Int64, makeData, Schema, TimeUnit } from "apache-arrow";
import { type Chunks, chunksOf, discard, peek } from "../../common/bytes.ts";
import { Channel } from "../../common/channel.ts";
import { quote } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { Reporter } from "../../common/reporter.ts";
import type { Slices } from "../../payload/source.ts";
import { mapValues } from "../arrow/cells.ts";
import { openTable } from "../arrow/ipc_reader.ts";
import { type Batch, writeIpc } from "../arrow/ipc_writer.ts";
import { badTable, distinctNames, explained } from "../checks.ts";
import { type Column, type Footer, type Leaf, readFooter } from "./footer.ts";
import { hintsOf, int96, type LogicalType, logicalTypeOf, NANOSECONDS, toLogical } from "./logical_types.ts";
import { engineSchema, readRowGroup } from "./row_group.ts";

/** A smaller batch is written again even if it is right as it is, since the engine pads each buffer to 64 bytes. */
const LARGE_BATCH = 256 * 1024;

/** The most that waits to be sent while the engine goes on decoding. */
const AHEAD_BYTES = 8 * MiB;

function streamsOf(open: () => Slices, { groups }: Footer, columns: Column[]): Chunks {
  async function* streams(): Chunks {
    using file = open();
    for (const group of groups) yield* readRowGroup(file, columns, group);
  }
  return readAhead(streams(), AHEAD_BYTES);
}

async function* batchesOf(streams: AsyncIterable<Uint8Array>, reporter: Reporter): AsyncGenerator<Batch> {
  for await (const stream of streams) yield* (await openTable(stream, reporter)).batches;
}

function leavesOf(data: Data): Data[] {
  return data.children.length > 0 ? data.children.flatMap(leavesOf) : [data];
}

/** For each INT96 leaf, the finest unit that holds all its values. Nanoseconds reach only from 1677 to 2262. */
async function int96Units(
  open: () => Slices,
  footer: Footer,
  reporter: Reporter,
): Promise<Map<Leaf, TimeUnit>> {
  const columns = footer.columns.filter(({ leaves }) => leaves.some(({ raw }) => raw === "int96"));
  if (columns.length === 0) return new Map();
  const leaves = columns.flatMap(({ leaves }) => leaves);
  const units = leaves.map(() => [TimeUnit.NANOSECOND, TimeUnit.MICROSECOND, TimeUnit.MILLISECOND]);
  for await (const batch of batchesOf(streamsOf(open, footer, columns), reporter)) {
    batch.columns.flatMap(leavesOf).forEach((data, index) => {
      if (leaves[index].raw !== "int96") return;
      const times = mapValues(data, int96);
      units[index] = units[index].filter((unit) =>
        times.every((time) =>
          time === null || BigInt.asIntN(64, time / NANOSECONDS[unit]) * NANOSECONDS[unit] === time
        )
      );
      if (units[index].length > 0) return;
      throw badTable(
        `column ${quote(leaves[index].column)} has both nanoseconds and years outside 1677 to 2262`,
      );
    });
  }
  return new Map(leaves.map((leaf, index) => [leaf, units[index][0]]));
}

function unreadable(error: unknown): never {
  throw explained("the Parquet file cannot be read", error);
}

async function openParquet(open: () => Slices, reporter: Reporter): Promise<() => Chunks> {
  using file = open();
  const footer = readFooter(file);
  const { types, index } = await hintsOf(footer, reporter);
  const units = await int96Units(open, footer, reporter);
  const fromDuckDb = footer.writer.startsWith("DuckDB");
  const names = distinctNames([...footer.columns, ...index ? [index] : []].map(({ name }) => name));

  async function* converted(
    streams: Chunks,
    logicalTypes: LogicalType[],
  ): AsyncGenerator<Batch | Uint8Array> {
    const asGiven = !index && logicalTypes.every(({ convert }) => !convert);
    let row = 0;
    for await (const stream of streams) {
      if (asGiven && stream.length >= LARGE_BATCH) {
        yield stream;
        continue;
      }
      for await (const { length, columns: read } of (await openTable(stream, reporter)).batches) {
        const columns = read.map((data, column) => toLogical(logicalTypes[column], data));
        if (index) {
          const data = new BigInt64Array(length).map((_, at) => index.start + index.step * BigInt(row + at));
          row += length;
          columns.push(makeData({ type: new Int64(), length, data }));
        }
        yield { length, columns };
      }
    }
  }

  return async function* (): AsyncGenerator<Uint8Array> {
    // Each of the engine's streams starts with its types.
    const { head, body } = await peek(streamsOf(open, footer, footer.columns), 1);
    try {
      const given = await openTable(head.length > 0 ? head : await engineSchema(footer.columns), reporter);
      await given.close();
      const logicalTypes = footer.columns.map(({ leaves }, column) => {
        const known = leaves.map((leaf) => ({
          leaf,
          hint: types.get(leaf),
          unit: units.get(leaf),
          fromDuckDb,
        }));
        return logicalTypeOf(given.schema.fields[column].type, () => known.shift()!);
      });
      const fields = names.map((name, at) => new Field(name, logicalTypes[at]?.type ?? new Int64(), true));
      yield* writeIpc(new Schema(fields), converted(chunksOf(body), logicalTypes));
    } catch (error) {
      unreadable(error);
    } finally {
      await discard(body);
    }
  };
}

/** Reads a Parquet file's footer now, and gives the function that reads it as an Arrow stream. */
export function parquetToArrow(open: () => Slices, reporter: Reporter): Promise<() => Chunks> {
  return openParquet(open, reporter).catch(unreadable);
}

/**
 * Passes chunks through, asking for more for as long as fewer than `most` bytes wait, so that a producer on another
 * thread keeps working while the reader does. An error comes in its turn, after the chunks before it.
 */
export async function* readAhead(chunks: Chunks, most: number): AsyncGenerator<Uint8Array> {
  const waiting = new Channel<Uint8Array>(most, (chunk) => chunk.length);
  const produce = async (): Promise<void> => {
    for await (const chunk of chunks) {
      await waiting.send(chunk);
      await waiting.room();
      if (waiting.closed) return;
    }
  };
  const producing = produce().then(() => waiting.close(), (error) => waiting.fail(error));
  try {
    yield* waiting;
  } finally {
    await producing;
  }
}

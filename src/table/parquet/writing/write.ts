// Arrow to Parquet.
import { type Data, DataType, Field, Schema } from "apache-arrow";
import { quote } from "../../../common/errors.ts";
import { MiB } from "../../../common/limits.ts";
import type { Reporter } from "../../../common/reporter.ts";
import type { OpenTable } from "../../arrow/ipc_reader.ts";
import { wholeIpc } from "../../arrow/ipc_writer.ts";
import { distinctNames } from "../../checks.ts";
import { runEngine } from "../engine.ts";
import { piecesOf } from "./pieces.ts";
import { plainOf } from "./plain_types.ts";

/**
 * A row group has so many bytes for each column, between a least and a most. The footer is held in memory and
 * describes every column of every row group, so a wide table gets larger and fewer row groups.
 */
const LEAST_GROUP = 4 * MiB;
const COLUMN_BYTES = 32 * 1024;
const MOST_GROUP = 64 * MiB;

/** The fewest and the most values by which a column is sampled. A wide table's batches have few rows. */
const LEAST_SAMPLE = 256;
const SAMPLE = 2048;

/** True for numbers or times that hardly repeat. The engine would fill a dictionary in each row group, and give it up. */
function seldomRepeats({ type, length, values }: Data): boolean {
  const isNumber = DataType.isInt(type) || DataType.isFloat(type) || DataType.isTimestamp(type);
  const count = Math.min(length, SAMPLE);
  return isNumber && count >= LEAST_SAMPLE && new Set(values.subarray(0, count)).size > 0.99 * count;
}

/** Writes a table as Parquet with Snappy, a row group at a time. */
export async function* writeParquet(
  { schema: given, batches }: OpenTable,
  reporter: Reporter,
): AsyncGenerator<Uint8Array> {
  const names = distinctNames(given.fields.map(({ name }) => name ?? ""));
  const plains = given.fields.map(({ type }, index) => {
    const warned = new Set<string>();
    const changed = (how: string): void => {
      if (!warned.has(how)) reporter.warn(`column ${quote(names[index])} ${how}`);
      warned.add(how);
    };
    return plainOf(type, { name: names[index], changed });
  });
  const schema = new Schema(plains.map(({ type }, index) => new Field(names[index], type, true)));

  const source = batches[Symbol.asyncIterator]();
  const first = await source.next();
  const withoutDictionary = first.done
    ? []
    : names.filter((_, index) => seldomRepeats(first.value.columns[index]));

  const groupBytes = Math.min(MOST_GROUP, Math.max(LEAST_GROUP, COLUMN_BYTES * names.length));

  /** The schema, and then streams of one batch each. */
  async function* pieces(): AsyncGenerator<Uint8Array, undefined> {
    yield wholeIpc(schema, []);
    for (let next = first; !next.done; next = await source.next()) {
      if (plains.length === 0) continue;
      for (const batch of piecesOf(next.value, plains)) yield wholeIpc(schema, [batch]);
    }
  }
  const input = pieces();
  // After bad input the engine is left to finish and its output dropped, which costs less than starting another.
  const failures: unknown[] = [];
  const next = async (): Promise<Uint8Array | undefined> => {
    try {
      const { value } = await input.next();
      return value;
    } catch (error) {
      failures.push(error);
      return undefined;
    }
  };
  try {
    for await (const bytes of runEngine({ kind: "write", withoutDictionary, groupBytes }, next)) {
      if (failures.length === 0) yield bytes;
    }
  } catch (error) {
    failures.push(error);
  } finally {
    await input.return(undefined);
  }
  if (failures.length > 0) throw failures[0];
}

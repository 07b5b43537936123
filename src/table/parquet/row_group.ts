import { concat } from "../../common/bytes.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import { noteMoved } from "../../common/garbage.ts";
import { LIMITS, MiB } from "../../common/limits.ts";
import { TimeSlices } from "../../common/time_slices.ts";
import type { Slices } from "../../payload/source.ts";
import { rowsIn } from "../arrow/ipc_writer.ts";
import { checkBatchSize, explained } from "../checks.ts";
import { runEngine } from "./engine.ts";
import type { Column, Leaf, RowGroup } from "./footer.ts";
import { type Page, pagesOf } from "./pages.ts";
import { footerOf, readWindows } from "./window.ts";

/** The most in one Arrow batch. */
const [BATCH_ROWS, BATCH_BYTES] = [65_536, 2 * MiB];
/** What is decoded at once, unless large pages ask for more. */
const WINDOW_BYTES = 4 * MiB;

async function drain(streams: AsyncIterable<Uint8Array>): Promise<void> {
  for await (const _ of streams);
}

function unreadable(column: string, error: unknown): Error {
  return explained(`column ${quote(column)} of the Parquet file cannot be read`, error);
}

/** The engine's errors name no column, so the columns are halved until one fails alone. */
async function blame(
  columns: Column[],
  error: unknown,
  attempt: (some: Column[]) => Promise<unknown>,
): Promise<never> {
  if (error instanceof BridgeError) throw error;
  if (columns.length === 1) throw unreadable(columns[0].name, error);
  const middle = columns.length >> 1;
  for (const half of middle ? [columns.slice(0, middle), columns.slice(middle)] : []) {
    await attempt(half).catch((error) => blame(half, error, attempt));
  }
  throw explained("the Parquet file cannot be read", error);
}

/** The engine's types for some columns, as an Arrow stream without rows. */
export function engineSchema(columns: Column[]): Promise<Uint8Array> {
  const attempt = async (some: Column[]): Promise<Uint8Array> =>
    concat(
      await Array.fromAsync(runEngine([{ kind: "schema", footer: footerOf(some, 0, []) }]), ({ bytes }) =>
        bytes),
    );
  return attempt(columns).catch((error) => blame(columns, error, attempt));
}

/** Checks the pages of some columns. `overlap` is what each window may have to decompress again. */
async function survey(
  file: Slices,
  columns: Column[],
  group: RowGroup,
): Promise<{ pages: Map<Leaf, Page[]>; decoded: number; overlap: number }> {
  const found = { pages: new Map<Leaf, Page[]>(), decoded: 1, overlap: 0 };
  const sizeOf = (pages: Page[]): number => pages.reduce((sum, { unpacked }) => sum + unpacked, 0);
  const time = new TimeSlices();
  let unpacked = 0;
  for (const leaf of columns.flatMap(({ leaves }) => leaves)) {
    try {
      const chunk = group.chunks.get(leaf)!;
      const { pages, decoded } = pagesOf(file, leaf, chunk);
      if (!leaf.repeated && chunk.values !== group.rows) {
        throw new Error("it is not as long as its row group");
      }
      checkBatchSize(unpacked += sizeOf(pages), 0);
      found.pages.set(leaf, pages);
      found.decoded += decoded;
      found.overlap += leaf.repeated ? sizeOf(pages) : pages.reduce(
        (most, page) => page.values || pages.at(-1)!.indexed ? Math.max(most, page.unpacked) : most,
        0,
      );
    } catch (error) {
      throw unreadable(leaf.column, error);
    }
    if (time.due) await time.rest();
  }
  return found;
}

/** Some columns of a row group, as Arrow streams of one batch each. */
export async function* readRowGroup(
  file: Slices,
  columns: Column[],
  group: RowGroup,
): AsyncGenerator<Uint8Array> {
  const { pages, decoded, overlap } = await survey(file, columns, group);
  const rowsFor = (bytes: number): number => Math.max(1, Math.floor(group.rows * bytes / decoded));
  const batchRows = Math.min(BATCH_ROWS, rowsFor(BATCH_BYTES));
  const step = batchRows * Math.ceil(rowsFor(Math.max(WINDOW_BYTES, 4 * overlap)) / batchRows);
  // Beyond what its numbers take, a row group may not grow past the limit, as long dictionary entries would make it.
  const values = [...group.chunks.values()].reduce((sum, { values }) => sum + values, 0);
  const allowance = Math.min(16 * values, 15 * LIMITS.batchBytes);
  const read = (some: Column[], offset: number, rows: number): AsyncGenerator<Uint8Array> =>
    readWindows(file, some, { group, pages, offset, rows, batchRows }, step);
  async function* streams(): AsyncGenerator<Uint8Array> {
    let [size, given] = [0, 0];
    try {
      for await (const stream of read(columns, 0, group.rows)) {
        checkBatchSize((size += stream.length) - allowance, 0);
        noteMoved(stream.length);
        given += rowsIn(stream);
        yield stream;
      }
    } catch (error) {
      const offset = given - given % step;
      await blame(columns, error, (some) => drain(read(some, offset, Math.min(step, group.rows - offset))));
    }
  }
  // One that looks as if it will is tried first, so that a gigabyte is not sent in vain.
  if (decoded - allowance > LIMITS.batchBytes) await drain(streams());
  yield* streams();
}

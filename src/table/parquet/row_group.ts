import { concat } from "../../common/bytes.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import { noteMoved } from "../../common/garbage.ts";
import { LIMITS, MiB } from "../../common/limits.ts";
import { TimeSlices } from "../../common/time_slices.ts";
import type { Slices } from "../../payload/source.ts";
import { rowsIn } from "../arrow/ipc_writer.ts";
import { checkBatchSize, explained } from "../checks.ts";
import { borrowedBy } from "./borrowed.ts";
import { runEngine } from "./engine.ts";
import { type Column, countOf, type Leaf, PHYSICAL, type RowGroup } from "./footer.ts";
import { type Page, pagesOf, unpackedIn } from "./pages.ts";
import { bytesIn, type Cost, costOf, divide, type Stretch } from "./plan.ts";
import { footerOf, readWindows } from "./window.ts";

/** By how much a row group's texts may exceed an estimate. If they could by more, they are measured. */
const SLACK = 32 * MiB;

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

/** Checks the pages of some columns, and finds what they will take. `check` is told that as it grows. */
async function survey(
  file: Slices,
  columns: Column[],
  group: RowGroup,
  check: (bytes: number) => void,
): Promise<Cost & { pages: Map<Leaf, Page[]> }> {
  const found = { pages: new Map<Leaf, Page[]>(), stretches: [] as Stretch[], overlap: 0 };
  const leaves = columns.flatMap(({ leaves }) => leaves);
  const slack = SLACK / leaves.filter(({ element }) => element[1] === PHYSICAL.bytes).length;
  const time = new TimeSlices();
  let [unpacked, decoded] = [0, 0];
  const add = (stretches: Stretch[]): void => {
    check(decoded += bytesIn(stretches));
    for (const stretch of stretches) found.stretches.push(stretch);
  };
  for (const leaf of leaves) {
    try {
      const chunk = group.chunks.get(leaf)!;
      const pages = [...pagesOf(file, chunk)];
      if (!leaf.repeated && chunk.values !== group.rows) {
        throw new Error("it is not as long as its row group");
      }
      checkBatchSize(unpacked += unpackedIn(pages), 0);
      found.pages.set(leaf, pages);
      const { 1: type, 2: length } = leaf.element;
      if (type === PHYSICAL.bytes) {
        for await (const some of borrowedBy({ file, leaf, chunk, pages, rows: group.rows }, slack)) add(some);
      }
      const width = type === PHYSICAL.fixedBytes ? countOf(length) : type === PHYSICAL.bytes ? 4 : 8;
      const { stretches, overlap } = costOf(leaf, pages, group.rows, width);
      add(stretches);
      found.overlap += overlap;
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
  // Beyond what its numbers take, a row group may not grow past the limit, as long dictionary entries would make it.
  const values = [...group.chunks.values()].reduce((sum, { values }) => sum + values, 0);
  const check = (bytes: number): void =>
    checkBatchSize(bytes - Math.min(16 * values, 15 * LIMITS.batchBytes), 0);
  const { pages, ...cost } = await survey(file, columns, group, check);
  const windows = divide(cost);
  let [size, given] = [0, 0];
  try {
    for await (const stream of readWindows(file, { columns, group, pages }, windows)) {
      check(size += stream.length);
      noteMoved(stream.length);
      given += rowsIn(stream);
      yield stream;
    }
  } catch (error) {
    const window = windows.findLast(({ first }) => first <= given)!;
    await blame(columns, error, (columns) => drain(readWindows(file, { columns, group, pages }, [window])));
  }
}

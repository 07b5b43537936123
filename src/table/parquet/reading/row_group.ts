import { concat } from "../../../common/bytes.ts";
import { BridgeError, quote } from "../../../common/errors.ts";
import { LIMITS, MiB } from "../../../common/limits.ts";
import { SILENT } from "../../../common/reporter.ts";
import { TimeSlices } from "../../../common/time_slices.ts";
import type { Slices } from "../../../payload/source.ts";
import { openTable } from "../../arrow/ipc_reader.ts";
import { rowsIn } from "../../arrow/ipc_writer.ts";
import { checkBatchSize, explained } from "../../checks.ts";
import { expandedTextSizes } from "./text_sizes.ts";
import { runEngine } from "../engine.ts";
import { type Column, countOf, type Leaf, listDepth, PHYSICAL, type RowGroup } from "./footer.ts";
import { withRows } from "./list_rows.ts";
import { type Page, pagesOf, unpackedIn } from "./pages.ts";
import { bytesIn, type Cost, costOf, divide, type Stretch } from "./plan.ts";
import { narrowed, widened } from "./widened.ts";
import { footerOf, readWindows } from "./window.ts";

/** By how much a row group's texts may exceed an estimate. If they could by more, they are measured. */
const SLACK = 32 * MiB;

/** The limits of a batch apply to what a row group takes beyond this many times its size in the file. */
const USUAL_GROWTH = 32;

async function drain(streams: AsyncIterable<Uint8Array>): Promise<void> {
  for await (const _ of streams);
}

function unreadable(column: string, error: unknown): unknown {
  return explained(`column ${quote(column)} of the Parquet file cannot be read`, error);
}

/** The engine's errors name no column, so the columns are halved until one fails alone. */
async function throwForColumn(
  columns: Column[],
  error: unknown,
  attempt: (some: Column[]) => Promise<unknown>,
): Promise<never> {
  if (error instanceof BridgeError) throw error;
  if (columns.length === 1) throw unreadable(columns[0].name, error);
  const middle = columns.length >> 1;
  for (const half of middle ? [columns.slice(0, middle), columns.slice(middle)] : []) {
    await attempt(half).catch((error) => throwForColumn(half, error, attempt));
  }
  throw explained("the Parquet file cannot be read", error);
}

/** The engine's types for some columns, as an Arrow stream without rows. */
export function engineSchema(columns: Column[]): Promise<Uint8Array> {
  const attempt = async (some: Column[]): Promise<Uint8Array> => {
    const outputs = await Array.fromAsync(runEngine([{ kind: "schema", footer: footerOf(some, 0, []) }]));
    return concat(outputs.map(({ bytes }) => bytes));
  };
  return attempt(columns).catch((error) => throwForColumn(columns, error, attempt));
}

/** Each refuses a row group that takes too much for its size, as pages or as Arrow. */
type Limits = Record<"pages" | "arrow", (bytes: number) => void>;

function limitsOf({ chunks }: RowGroup): Limits {
  const sum = (key: "length" | "values"): number =>
    chunks.values().reduce((sum, chunk) => sum + chunk[key], 0);
  const usual = USUAL_GROWTH * sum("length");
  for (const { values } of chunks.values()) checkBatchSize(0, values - usual);
  // Nulls and runs of numbers take next to nothing in the file.
  const numbers = Math.min(16 * sum("values"), 15 * LIMITS.batchBytes);
  return {
    pages: (bytes) => checkBatchSize(bytes - usual, 0),
    arrow: (bytes) => checkBatchSize(bytes - usual - numbers, 0),
  };
}

/** The bytes that each of a leaf's values is taken to need as Arrow. For a text, that is its offset. */
function leastWidth({ element }: Leaf): number {
  const { 1: type, 2: length } = element;
  if (type === PHYSICAL.fixedBytes) return countOf(length);
  return type === PHYSICAL.bytes ? 4 : 8;
}

/** Checks the pages of some columns, and finds what they will take. */
async function measurePages(
  file: Slices,
  columns: Column[],
  group: RowGroup,
  check: Limits,
): Promise<Cost & { pages: Map<Leaf, Page[]> }> {
  const found = { pages: new Map<Leaf, Page[]>(), stretches: [] as Stretch[], overlap: 0 };
  const leaves = columns.flatMap(({ leaves }) => leaves);
  const slack = SLACK / leaves.filter(({ element }) => element[1] === PHYSICAL.bytes).length;
  const time = new TimeSlices();
  let unpacked = 0;
  let decoded = 0;
  const add = (stretches: Stretch[]): void => {
    decoded += bytesIn(stretches);
    check.arrow(decoded);
    for (const stretch of stretches) found.stretches.push(stretch);
  };
  for (const leaf of leaves) {
    try {
      const chunk = group.chunks.get(leaf)!;
      const run = { file, leaf, chunk, pages: [...pagesOf(file, chunk)] };
      const inList = listDepth(leaf) > 0;
      if (!inList && chunk.values !== group.rows) {
        throw new Error("it is not as long as its row group");
      }
      unpacked += unpackedIn(run.pages);
      check.pages(unpacked);
      const pages = inList ? await withRows(run, group.rows) : run.pages;
      found.pages.set(leaf, pages);
      if (leaf.element[1] === PHYSICAL.bytes) {
        for await (const some of expandedTextSizes({ ...run, pages }, group.rows, slack)) add(some);
      }
      const { stretches, overlap } = costOf(pages, leastWidth(leaf));
      add(stretches);
      found.overlap += overlap;
      checkBatchSize(found.overlap, 0);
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
  const check = limitsOf(group);
  const { pages, ...cost } = await measurePages(file, columns, group, check);
  const windows = divide(cost);
  for (const { bytes } of windows) checkBatchSize(bytes, 0);
  const shown = widened(pages);
  const narrow = shown.size > 0 ? await openTable(await engineSchema(columns), SILENT) : undefined;
  await narrow?.close();
  const read = (columns: Column[], windows: Stretch[]): AsyncGenerator<Uint8Array> =>
    readWindows(file, { columns, group, pages, shown }, windows);
  let size = 0;
  let given = 0;
  try {
    for await (const stream of read(columns, windows)) {
      size += stream.length;
      check.arrow(size);
      given += rowsIn(stream);
      yield narrow ? await narrowed(stream, narrow.schema) : stream;
    }
  } catch (error) {
    const window = windows.findLast(({ first }) => first <= given)!;
    await throwForColumn(columns, error, (columns) => drain(read(columns, [window])));
  }
}

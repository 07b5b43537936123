// The engine decodes all that it is asked for before it gives any. So it is shown a stretch of rows at a time, as a
// file of our making, which has only the pages of those rows, in the types that we choose.
import { concat, toBytes, totalLength, viewOf } from "../../../common/bytes.ts";
import { MiB } from "../../../common/limits.ts";
import type { Slices } from "../../../payload/source.ts";
import { rowsIn } from "../../arrow/ipc_writer.ts";
import { checkBatchSize } from "../../checks.ts";
import { runEngine } from "../engine.ts";
import type { Column, Leaf, RowGroup } from "./footer.ts";
import { hasValues, isDictionary, type Page, placeholderPage } from "./pages.ts";
import type { Stretch } from "./plan.ts";
import { columnSetsOf, sideBySide } from "./column_sets.ts";
import type { Job } from "../worker.ts";
import { type Struct, writeStruct } from "./thrift.ts";

/** Some columns of a row group. */
export interface Selection {
  columns: Column[];
  group: RowGroup;
  pages: Map<Leaf, Page[]>;
  /** Schema elements that the engine is shown in place of others. */
  shown?: Map<Struct, Struct>;
  /** An empty Arrow stream, in the types that the engine is to give. */
  arrowSchema?: Uint8Array;
}

/** The most in one Arrow batch. With many columns it is more, or their descriptions would outweigh their values. */
const BATCH_ROWS = 65_536;
const BATCH_BYTES = 2 * MiB;
const COLUMN_BYTES = 4096;

const endOf = ({ first, rows }: Stretch | Page): number => first + rows;

/** The end of a file that has these columns and row groups. */
export function footerOf(
  columns: Column[],
  rows: number,
  groups: Struct[],
  arrowSchema?: Uint8Array,
): Uint8Array {
  const notes = arrowSchema && [{ 1: toBytes("ARROW:schema"), 2: toBytes(arrowSchema.toBase64()) }];
  const schema = [
    { 4: toBytes("schema"), 5: columns.length },
    ...columns.flatMap(({ elements }) => elements),
  ];
  const footer = writeStruct({ 1: 1, 2: schema, 3: BigInt(rows), 4: groups, 5: notes });
  const tail = toBytes("....PAR1");
  viewOf(tail).setUint32(0, footer.length, true);
  return concat([footer, tail]);
}

/** The pages that a window needs. */
function partsOf(all: Page[], window: Stretch): (Page | Uint8Array)[] {
  const needed = all.filter((page) =>
    hasValues(page) && page.first < endOf(window) && endOf(page) > window.first
  );
  const skipped = needed[0]?.first ? [placeholderPage(needed[0].first)] : [];
  const dictionary = needed.some(({ refersTo }) => refersTo === "dictionary") ? all.filter(isDictionary) : [];
  return [...dictionary, ...skipped, ...needed];
}

function joined(file: Slices, parts: (Page | Uint8Array)[]): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(totalLength(parts));
  let at = 0;
  for (const part of parts) {
    if (part instanceof Uint8Array) bytes.set(part, at);
    else file.fill(bytes.subarray(at, at + part.length), part.start);
    at += part.length;
  }
  return bytes;
}

/** The job that decodes a window. */
export function jobOf(file: Slices, selection: Selection, window: Stretch, batchRows: number): Job {
  const { columns, group, pages, shown, arrowSchema } = selection;
  const asShown = (element: Struct): Struct => shown?.get(element) ?? element;
  const all: (Page | Uint8Array)[] = [];
  let end = 0;
  const chunks = columns.flatMap(({ leaves }) => leaves).map((leaf): Struct => {
    const parts = partsOf(pages.get(leaf)!, window)
      .flatMap((part) => "header" in part ? [part.header!, part] : [part]);
    const length = totalLength(parts);
    const { codec, values } = group.chunks.get(leaf)!;
    const at = BigInt(end);
    const size = BigInt(length);
    const count = BigInt(values);
    end += length;
    checkBatchSize(end, 0);
    for (const part of parts) all.push(part);
    const { 1: type, 4: name } = asShown(leaf.element);
    return { 2: at, 3: { 1: type, 2: [0], 3: [name!], 4: codec, 5: count, 6: size, 7: size, 9: at } };
  });
  const footer = footerOf(
    columns.map((column) => ({ ...column, elements: column.elements.map(asShown) })),
    group.rows,
    [{ 1: chunks, 2: BigInt(end), 3: BigInt(group.rows) }],
    arrowSchema,
  );
  return {
    kind: "read",
    file: joined(file, [...all, footer]),
    offset: window.first,
    rows: window.rows,
    batchRows,
  };
}

/** Windows that follow each other, as Arrow streams of one batch each. */
export async function* readWindows(
  file: Slices,
  selection: Selection,
  windows: Stretch[],
): AsyncGenerator<Uint8Array> {
  const sets = columnSetsOf(selection.columns, selection.pages);
  const batchBytes = Math.max(BATCH_BYTES, COLUMN_BYTES * selection.columns.length);
  function* jobs(): Generator<Job> {
    for (const window of windows) {
      const batches = Math.ceil(Math.max(window.rows / BATCH_ROWS, window.bytes / batchBytes));
      for (const columns of sets) {
        yield jobOf(file, { ...selection, columns }, window, Math.ceil(window.rows / batches));
      }
    }
  }
  const uneven = (): Error => new Error("it is not as long as its row group");
  const reached = sets.map(() => windows[0].first);
  const waiting = sets.map((): Uint8Array[] => []);
  for await (const { job, bytes } of runEngine(jobs())) {
    const window = windows[Math.floor(job / sets.length)];
    const set = job % sets.length;
    const rows = rowsIn(bytes);
    if (reached[set] < window.first) throw uneven();
    reached[set] += rows;
    if (reached[set] > endOf(window)) throw uneven();
    waiting[set].push(bytes);
    if (set < sets.length - 1) continue;
    const streams = waiting.map((batches) => batches.shift()!);
    if (streams.some((stream) => !stream || rowsIn(stream) !== rows)) throw uneven();
    yield streams.length > 1 ? await sideBySide(streams) : bytes;
  }
  if (reached.some((row) => row !== endOf(windows.at(-1)!))) throw uneven();
}

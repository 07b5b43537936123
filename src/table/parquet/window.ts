// The engine decodes all that it is asked for before it gives any. So it is shown a stretch of rows at a time, as a
// file of our making, which has only the pages of those rows, in the types that we choose.
import { concat, toBytes, totalLength, viewOf } from "../../common/bytes.ts";
import { noteMoved } from "../../common/garbage.ts";
import { MiB } from "../../common/limits.ts";
import type { Slices } from "../../payload/source.ts";
import { rowsIn } from "../arrow/ipc_writer.ts";
import { checkBatchSize } from "../checks.ts";
import { runEngine } from "./engine.ts";
import type { Column, Leaf, RowGroup } from "./footer.ts";
import { type Page, standIn } from "./pages.ts";
import type { Stretch } from "./plan.ts";
import type { Job } from "./worker.ts";
import { type Struct, writeStruct } from "./thrift.ts";

/** Some columns of a row group. */
export interface Selection {
  columns: Column[];
  group: RowGroup;
  pages: Map<Leaf, Page[]>;
  /** An empty Arrow stream, in the types that the engine is to give. */
  arrowSchema?: Uint8Array;
}

/** The most in one Arrow batch. */
const [BATCH_ROWS, BATCH_BYTES] = [65_536, 2 * MiB];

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

/** The pages that a window needs. Those of a list do not say which rows they hold, so all are needed. */
function partsOf(leaf: Leaf, all: Page[], { first: offset, rows }: Stretch): (Page | Uint8Array)[] {
  if (leaf.repeated) return all;
  const needed = all.filter(({ first, values }) =>
    values > 0 && first < offset + rows && first + values > offset
  );
  const skipped = needed[0]?.first ? [standIn(needed[0].first)] : [];
  const dictionary = needed.some(({ borrows }) => borrows === "dictionary")
    ? all.filter(({ values }) => values === 0)
    : [];
  return [...dictionary, ...skipped, ...needed];
}

function joined(file: Slices, parts: (Page | Uint8Array)[]): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(totalLength(parts));
  let at = 0;
  for (const part of parts) {
    bytes.set(part instanceof Uint8Array ? part : file.slice(part.start, part.start + part.length), at);
    at += part.length;
    noteMoved(part.length);
  }
  return bytes;
}

/** The job that decodes a window. */
export function jobOf(file: Slices, selection: Selection, window: Stretch, batchRows: number): Job {
  const { columns, group, pages, arrowSchema } = selection;
  const all: (Page | Uint8Array)[] = [];
  let end = 0;
  const chunks = columns.flatMap(({ leaves }) => leaves).map((leaf): Struct => {
    const parts = partsOf(leaf, pages.get(leaf)!, window)
      .flatMap((part) => "header" in part ? [part.header!, part] : [part]);
    const length = totalLength(parts);
    const { codec, values } = group.chunks.get(leaf)!;
    const [at, size, count] = [end, length, values].map(BigInt);
    checkBatchSize(end += length, 0);
    for (const part of parts) all.push(part);
    const { 1: type, 4: name } = leaf.element;
    return { 2: at, 3: { 1: type, 2: [0], 3: [name!], 4: codec, 5: count, 6: size, 7: size, 9: at } };
  });
  const footer = footerOf(
    columns,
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
  function* jobs(): Generator<Job> {
    for (const window of windows) {
      const batches = Math.ceil(Math.max(window.rows / BATCH_ROWS, window.bytes / BATCH_BYTES));
      yield jobOf(file, selection, window, Math.ceil(window.rows / batches));
    }
  }
  const uneven = (): Error => new Error("it is not as long as its row group");
  const endOf = ({ first, rows }: Stretch): number => first + rows;
  let row = windows[0].first;
  for await (const { job, bytes } of runEngine(jobs())) {
    if (row < windows[job].first || (row += rowsIn(bytes)) > endOf(windows[job])) throw uneven();
    yield bytes;
  }
  if (row !== endOf(windows.at(-1)!)) throw uneven();
}

// The engine decodes all that it is asked for before it gives any. So it is shown a stretch of rows at a time, as a
// file of our making, which has only the pages of those rows, in the types that we choose.
import { concat, toBytes, totalLength, viewOf } from "../../common/bytes.ts";
import { noteMoved } from "../../common/garbage.ts";
import type { Slices } from "../../payload/source.ts";
import { rowsIn } from "../arrow/ipc_writer.ts";
import { checkBatchSize } from "../checks.ts";
import { runEngine } from "./engine.ts";
import type { Column, Leaf, RowGroup } from "./footer.ts";
import { type Page, standIn } from "./pages.ts";
import type { Job } from "./worker.ts";
import { type Struct, writeStruct } from "./thrift.ts";

/** A stretch of a row group's rows. */
export interface Window {
  group: RowGroup;
  pages: Map<Leaf, Page[]>;
  offset: number;
  rows: number;
  /** Rows in one Arrow batch. */
  batchRows: number;
}

/** The end of a file that has these columns and row groups. */
export function footerOf(columns: Column[], rows: number, groups: Struct[]): Uint8Array {
  const schema = [
    { 4: toBytes("schema"), 5: columns.length },
    ...columns.flatMap(({ elements }) => elements),
  ];
  const footer = writeStruct({ 1: 1, 2: schema, 3: BigInt(rows), 4: groups });
  const tail = toBytes("....PAR1");
  viewOf(tail).setUint32(0, footer.length, true);
  return concat([footer, tail]);
}

/** The pages that a window needs. Those of a list do not say which rows they hold, so all are needed. */
function partsOf(leaf: Leaf, { pages, offset, rows }: Window): (Page | Uint8Array)[] {
  const all = pages.get(leaf)!;
  if (leaf.repeated) return all;
  const needed = all.filter(({ first, values }) =>
    values > 0 && first < offset + rows && first + values > offset
  );
  const skipped = needed[0]?.first ? [standIn(needed[0].first)] : [];
  const dictionary = needed.some(({ indexed }) => indexed) ? all.filter(({ values }) => values === 0) : [];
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

function jobOf(file: Slices, columns: Column[], window: Window): Job {
  const { group, offset, rows, batchRows } = window;
  const all: (Page | Uint8Array)[] = [];
  let end = 0;
  const chunks = columns.flatMap(({ leaves }) => leaves).map((leaf): Struct => {
    const parts = partsOf(leaf, window);
    const length = totalLength(parts);
    const { codec, values } = group.chunks.get(leaf)!;
    const [at, size, count] = [end, length, values].map(BigInt);
    checkBatchSize(end += length, 0);
    for (const part of parts) all.push(part);
    const { 1: type, 4: name } = leaf.element;
    return { 2: at, 3: { 1: type, 2: [0], 3: [name!], 4: codec, 5: count, 6: size, 7: size, 9: at } };
  });
  const footer = footerOf(columns, group.rows, [{ 1: chunks, 2: BigInt(end), 3: BigInt(group.rows) }]);
  return { kind: "read", file: joined(file, [...all, footer]), offset, rows, batchRows };
}

/** Some columns of a stretch, as Arrow streams of one batch each. It is decoded in windows of `step` rows. */
export async function* readWindows(
  file: Slices,
  columns: Column[],
  stretch: Window,
  step: number,
): AsyncGenerator<Uint8Array> {
  const { offset, rows } = stretch;
  function* jobs(): Generator<Job> {
    for (let done = 0; done < rows; done += step) {
      yield jobOf(file, columns, { ...stretch, offset: offset + done, rows: Math.min(step, rows - done) });
    }
  }
  const uneven = (): Error => new Error("it is not as long as its row group");
  let given = 0;
  for await (const { job, bytes } of runEngine(jobs())) {
    if (given < job * step || (given += rowsIn(bytes)) > Math.min((job + 1) * step, rows)) throw uneven();
    yield bytes;
  }
  if (given !== rows) throw uneven();
}

// What pages will take is not in their headers. The engine tells it cheaply, if it is shown them as something else.
import type { Data } from "apache-arrow";
import { toBytes } from "../../../common/bytes.ts";
import { SILENT } from "../../../common/reporter.ts";
import type { Slices } from "../../../payload/source.ts";
import { openTable } from "../../arrow/ipc_reader.ts";
import { runEngine } from "../engine.ts";
import { type Chunk, type Leaf, REQUIRED } from "./footer.ts";
import { hasValues, type Page, valuesIn } from "./pages.ts";
import { costOf, divide } from "./plan.ts";
import { jobOf } from "./window.ts";

/** Some pages of one leaf, one after another. */
export interface Run {
  file: Slices;
  leaf: Leaf;
  chunk: Chunk;
  pages: Page[];
}

/** The name of a probe's column, and of all inside it. */
export const PROBED = "v";

/** Decodes pages as a table of their leaf and its parents, in a physical type of our choice. */
export async function* probe(run: Run, type: number, arrowSchema?: Uint8Array): AsyncGenerator<Data> {
  const elements = run.leaf.repetitions.map((repetition, depth, { length }) => ({
    ...depth < length - 1 ? { 5: 1 } : { 1: type },
    3: repetition,
    4: toBytes(PROBED),
  }));
  const leaf = { ...run.leaf, element: elements.at(-1)! };
  const start = run.pages.find(hasValues)!.first;
  const pages = run.pages.map((page) => ({ ...page, first: page.first - start }));
  const rows = pages.at(-1)!.first + pages.at(-1)!.rows;
  const selection = {
    columns: [{ name: PROBED, elements, leaves: [leaf] }],
    group: { rows, chunks: new Map([[leaf, { ...run.chunk, values: valuesIn(pages) }]]) },
    pages: new Map([[leaf, pages]]),
    arrowSchema,
  };
  let row = 0;
  for (const window of divide(costOf(pages, 4))) {
    // Pages whose rows are not known may end early.
    if (row < window.first) return;
    for await (const { bytes } of runEngine([jobOf(run.file, selection, window, window.rows)])) {
      for await (const { columns, length } of (await openTable(bytes, SILENT)).batches) {
        row += length;
        yield columns[0];
      }
    }
  }
}

/** Decodes pages as a column with neither lists nor nulls. */
export function probeFlat(run: Run, type: number): AsyncGenerator<Data> {
  let row = 0;
  const pages = run.pages.map((page) => {
    const first = row;
    row += page.values;
    return { ...page, first, rows: page.values };
  });
  return probe({ ...run, leaf: { ...run.leaf, repetitions: [REQUIRED] }, pages }, type);
}

// Table input: a file as an Arrow table, and for `pub --lines --type table`, NDJSON rows gathered into tables.
// This is loaded only when a table is met.
import { chunksOf, concat, toText } from "../../common/bytes.ts";
import { BridgeError, quote, within } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { SILENT } from "../../common/reporter.ts";
import { abortable, deadline, markHandled } from "../../common/wait.ts";
import type { Spool } from "../../os/spool.ts";
import { isUtf8 } from "../../os/utf8.ts";
import type { Line } from "../../payload/lines.ts";
import type { Payload } from "../../payload/source.ts";
import { importTable } from "../../table/import.ts";
import { inferColumns } from "../../table/inference/column_types.ts";
import { ndjsonTable } from "../../table/json/rows.ts";
import type { TableOptions } from "../flags/groups/tables.ts";
import type { Program } from "../process/program.ts";

/** A payload as an Arrow table. Any temporary copies that it needs are added to `spools`. */
export async function asTable(
  payload: Payload,
  options: TableOptions,
  spools: Spool[],
  { stderr: reporter, abort }: Program,
): Promise<Payload> {
  const { source, fileName, dataname } = payload;
  try {
    const importing = importTable(source, {
      ...options,
      fileName,
      reporter,
      keep: (spool) => spools.push(spool),
    });
    return { ...payload, source: await abortable(importing, abort) };
  } catch (error) {
    throw within(fileName ?? `payload ${quote(dataname)}`, error);
  }
}

/** A batch ends at this many bytes, however few its rows. */
const BATCH_BYTES = 16 * MiB;
const NEWLINE = new Uint8Array([0x0a]);
const TIME_UP = new Error("the batch has waited long enough");

/** Gathers rows, and converts each gathering. */
export interface RowBatcher {
  /** Joins the lines of each gathering into one. */
  gather(batches: AsyncIterable<Line[]>): AsyncIterable<Line[]>;
  /** Makes a payload of joined lines an Arrow table. */
  convert(payload: Payload): Promise<Payload>;
}

/** Gathers `size` rows, or fewer once the first has waited `wait` milliseconds. */
export function rowBatcher(size: number, wait: number, options: TableOptions, program: Program): RowBatcher {
  /** A bad row is reported by itself, so that it does not take its batch with it. */
  const isRow = async ({ bytes, number }: Line): Promise<boolean> => {
    try {
      if (!isUtf8(bytes)) {
        throw new BridgeError("data", "it is not valid UTF-8", {
          hint: "Name its encoding, as in --encoding windows-1252.",
        });
      }
      await inferColumns(
        ndjsonTable(() => chunksOf(bytes), number),
        options.columns,
        SILENT,
        options.nulls,
      );
      return toText(bytes).trim() !== "";
    } catch (error) {
      program.fail(isUtf8(bytes) ? error : within(`line ${number}`, error));
      return false;
    }
  };

  async function* gather(batches: AsyncIterable<Line[]>): AsyncGenerator<Line[]> {
    const input = batches[Symbol.asyncIterator]();
    const rows: Line[] = [];
    let bytes = 0;
    let due = Infinity;
    const take = (): Line[] => {
      bytes = 0;
      due = Infinity;
      if (rows.length === 0) return [];
      const { number } = rows[0];
      const parts = rows.splice(0).flatMap((row) => [row.bytes, NEWLINE]);
      return [{ number, bytes: concat(parts) }];
    };
    // A read that outlasts a batch's wait is kept for the next batch.
    let reading = markHandled(input.next());
    while (true) {
      let next: IteratorResult<Line[]>;
      try {
        next = await deadline(reading, due - performance.now(), () => TIME_UP);
      } catch (error) {
        yield take();
        if (error === TIME_UP) continue;
        throw error;
      }
      if (next.done) break;
      for (const line of next.value) {
        if (!await isRow(line)) continue;
        if (rows.length === 0) due = performance.now() + wait;
        rows.push(line);
        bytes += line.bytes.length;
        if (rows.length >= size || bytes >= BATCH_BYTES) yield take();
      }
      reading = markHandled(input.next());
    }
    yield take();
  }

  return {
    gather,
    // The lines are UTF-8 by now, whatever they came in.
    convert: (payload) =>
      asTable({ ...payload, fileName: "rows.ndjson" }, { ...options, encoding: undefined }, [], program),
  };
}

import { type Data, DataType, DateUnit, Precision } from "apache-arrow";
import { toBytes, toText } from "../../common/bytes.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import type { OpenTable } from "../arrow/ipc_reader.ts";
import { countRowBytes, hasBit, type Reader, readersOf, startRow } from "../arrow/cells.ts";
import { isNested, isText, textWriter } from "../output/cell_text.ts";
import { byteSet, Cells } from "./write_cells.ts";
import { dateText } from "../output/time_text.ts";

const LF = 0x0a;
const CHUNK_BYTES = 256 * 1024;

/** What a spreadsheet takes for the start of a formula. */
const FORMULA = byteSet("=+-@\t\r");
/** A sign starts no formula if only a number follows it. */
const PLAIN_NUMBER = /^[-+](?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?$/i;

const GUARDED = phrase`text that a spreadsheet would run as a formula got a leading '; ${
  option("no-formula-guard")
} turns this off`;

/** Adds a column's cell in one row. */
type Adder = (row: number) => void;
type AddText = (text: Uint8Array, start: number, end: number) => void;

/** Adds the commonest types straight from their buffers, with no object for a value. The adder must not be given a null row. */
function directAdder(
  { type, values, valueOffsets, length }: Data,
  cells: Cells,
  addText: AddText,
): Adder | undefined {
  if (DataType.isUtf8(type)) {
    return (row) => {
      countRowBytes(valueOffsets[row + 1] - valueOffsets[row]);
      addText(values, valueOffsets[row], valueOffsets[row + 1]);
    };
  }
  if (DataType.isFloat(type) && type.precision === Precision.DOUBLE) return (row) => cells.float(values[row]);
  if (DataType.isBool(type)) return (row) => cells.plain(hasBit(values, row) ? "true" : "false");
  if (DataType.isDate(type) && type.unit === DateUnit.DAY) return (row) => cells.plain(dateText(values[row]));
  if (DataType.isInt(type) && type.bitWidth === 64 && type.isSigned) {
    const halves = new Int32Array(values.buffer, values.byteOffset, 2 * length);
    return (row) => {
      const low = halves[2 * row];
      if (halves[2 * row + 1] === low >> 31 && low !== -0x80000000) cells.integer(low);
      else cells.plain(String(values[row]));
    };
  }
}

/** Gives the adder of one column, for each batch in turn. `read` has checked the column's buffers. */
function addersOf(
  type: DataType,
  cells: Cells,
  addText: AddText,
): (data: Data, read: Reader) => Adder {
  const write = textWriter(type);
  let add = (value: never): void => cells.plain(write(value));
  if (isText(type)) add = (text: Uint8Array) => addText(text, 0, text.length);
  else if (isNested(type)) {
    add = (value) => {
      const text = toBytes(write(value));
      cells.text(text, 0, text.length, false);
    };
  }
  return (data, read) => {
    const direct = data.length > 0 && directAdder(data, cells, addText);
    const { nullBitmap } = data;
    if (direct && !nullBitmap?.length) return direct;
    if (direct) {
      return (row) => {
        if (hasBit(nullBitmap, row)) direct(row);
      };
    }
    return (row) => {
      const value = read(row);
      if (value !== null) add(value as never);
    };
  };
}

/** Writes a table as CSV or TSV with a header. Null is an empty cell. */
export async function* writeCsv(
  { schema, batches }: OpenTable,
  delimiter: string,
  guard: boolean,
  reporter: Reporter,
): AsyncGenerator<Uint8Array> {
  const cells = new Cells();
  const separator = delimiter.charCodeAt(0);
  const addText: AddText = (text, start, end) => {
    const guarded = guard && start < end && FORMULA[text[start]] === 1 &&
      !PLAIN_NUMBER.test(toText(text.subarray(start, end)));
    if (guarded) reporter.warn(GUARDED);
    cells.text(text, start, end, guarded);
  };
  const makers = schema.fields.map(({ type }) => addersOf(type, cells, addText));

  /** Adds rows until a chunk is full, and gives the next row. */
  const addRows = (adders: Adder[], row: number, rows: number): number => {
    do {
      const start = cells.size;
      startRow();
      for (let column = 0; column < adders.length; column++) {
        if (column > 0) cells.byte(separator);
        adders[column](row);
      }
      // pandas and pyarrow would drop an empty line, and the row with it.
      if (cells.size === start && adders.length === 1) {
        reporter.warn('in a table of one column, a null is written as "", which polars reads as empty text');
        cells.plain('""');
      }
      cells.byte(LF);
      row++;
    } while (row < rows && cells.size < CHUNK_BYTES);
    return row;
  };

  schema.fields.forEach(({ name }, index) => {
    if (index > 0) cells.byte(separator);
    const text = toBytes(name ?? "");
    addText(text, 0, text.length);
  });
  cells.byte(LF);
  for await (const batch of batches) {
    const adders = readersOf(batch).map((read, column) => makers[column](batch.columns[column], read));
    for (let row = 0; row < batch.length;) {
      row = addRows(adders, row, batch.length);
      if (cells.size >= CHUNK_BYTES) yield cells.take();
    }
  }
  yield cells.take();
}

// Arrow to CSV. Cells are gathered as bytes, and numbers are spelt here, since a string for each is slower.
import { type Data, DataType, DateUnit, Precision } from "apache-arrow";
import { toBytes, toText } from "../../common/bytes.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { APOSTROPHE, DOT, MINUS, QUOTE, SPACE } from "../../payload/ascii.ts";
import type { OpenTable } from "../arrow/ipc_reader.ts";
import { countRowBytes, hasBit, type Reader, readersOf, startRow } from "../arrow/cells.ts";
import { dateText, floatText, isNested, isText, textWriter } from "../cell_text.ts";

/** A table that has 1 for each of these characters. */
function byteSet(chars: string): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => +chars.includes(String.fromCharCode(byte)));
}

/** Every delimiter that a reader might guess, so that none of them misleads it. */
const SPECIAL = byteSet('",;|\t\r\n');

/** Writes the last `count` digits of a number below 2^31, to end before `end`. */
function putDigits(bytes: Uint8Array, end: number, count: number, value: number): void {
  for (let at = end - 1; at >= end - count; at--) {
    const rest = value / 10 | 0;
    bytes[at] = 0x30 + value - 10 * rest;
    value = rest;
  }
}

function digitsIn(value: number): number {
  if (value < 100) return value < 10 ? 1 : 2;
  if (value < 1e4) return value < 1e3 ? 3 : 4;
  if (value < 1e6) return value < 1e5 ? 5 : 6;
  if (value < 1e8) return value < 1e7 ? 7 : 8;
  return value < 1e9 ? 9 : 10;
}

/** Gathers cells. */
class Cells {
  #bytes = new Uint8Array(512 * 1024);
  size = 0;

  #reserve(length: number): Uint8Array {
    if (this.size + length + 8 <= this.#bytes.length) return this.#bytes;
    const larger = new Uint8Array(2 * (this.size + length + 8));
    larger.set(this.#bytes);
    this.#bytes = larger;
    return larger;
  }

  byte(byte: number): void {
    const bytes = this.#reserve(1);
    bytes[this.size++] = byte;
  }

  /** Adds ASCII that needs no quotes. */
  plain(text: string): void {
    const { length } = text;
    const bytes = this.#reserve(length);
    const at = this.size;
    for (let i = 0; i < length; i++) bytes[at + i] = text.charCodeAt(i);
    this.size = at + length;
  }

  /** Adds a whole number whose size is below 2^31. */
  integer(value: number): void {
    const bytes = this.#reserve(11);
    if (value < 0) bytes[this.size++] = MINUS;
    const size = Math.abs(value) | 0;
    const count = digitsIn(size);
    this.size += count;
    putDigits(bytes, this.size, count, size);
  }

  /** Adds what {@link floatText} gives. */
  float(value: number): void {
    const size = Math.abs(value);
    const millionths = Math.round(size * 1e6);
    // No two numbers of up to 15 digits are the same float, so these digits are the fewest that give it back.
    if (!(size > 0 && size < 1e9 && millionths / 1e6 === size)) return this.plain(floatText(value));
    const bytes = this.#reserve(32);
    if (value < 0) bytes[this.size++] = MINUS;
    const whole = size | 0;
    this.integer(whole);
    bytes[this.size] = DOT;
    let end = this.size + 7;
    putDigits(bytes, end, 6, millionths - whole * 1e6 | 0);
    while (bytes[end - 1] === 0x30 && end > this.size + 2) end--;
    this.size = end;
  }

  /** Adds any text, in quotes if it needs them. */
  text(text: Uint8Array, start: number, end: number, guarded: boolean): void {
    const bytes = this.#reserve(2 * (end - start));
    const special = SPECIAL;
    // A leading U+FEFF would pass for a byte-order mark, and a leading bracket for JSON.
    const misleads = start === end || text[start] === SPACE || text[end - 1] === SPACE ||
      text[start] === 0xef ||
      (text[start] | 0x20) === 0x7b;
    let quoted = misleads ? 1 : 0;
    let at = this.size;
    if (guarded) bytes[at++] = APOSTROPHE;
    for (let i = start; i < end && !quoted; i++) {
      const byte = text[i];
      bytes[at++] = byte;
      quoted = special[byte];
    }
    if (quoted) {
      at = this.size;
      bytes[at++] = QUOTE;
      if (guarded) bytes[at++] = APOSTROPHE;
      for (let i = start; i < end; i++) {
        const byte = text[i];
        bytes[at++] = byte;
        if (byte === QUOTE) bytes[at++] = QUOTE;
      }
      bytes[at++] = QUOTE;
    }
    this.size = at;
  }

  take(): Uint8Array {
    const taken = this.#bytes.slice(0, this.size);
    this.size = 0;
    return taken;
  }
}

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
  // Binary of no bytes has an empty text, which would pass for a null.
  let add = (value: never): void => cells.plain(write(value) || '""');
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

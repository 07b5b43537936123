// Rows from many tables and objects, gathered into one table. They wait on disk as NDJSON, and are then read as such a
// file is, so types widen in the same way.
import { DataType } from "apache-arrow";
import { type Body, type Chunks, toBytes } from "../common/bytes.ts";
import { isKind, quote } from "../common/errors.ts";
import { type Reporter, SILENT } from "../common/reporter.ts";
import { collectingGarbage } from "../os/garbage.ts";
import { Spool } from "../os/spool.ts";
import { readersOf, type Value, valueType } from "./arrow/cells.ts";
import { readTable } from "./arrow/ipc_reader.ts";
import { badTable, checkColumnCount, checkFilling, checkRowLength, distinctNames } from "./checks.ts";
import type { TypeName } from "./inference/column.ts";
import { textToArrow } from "./input/text_to_arrow.ts";
import { objectCells, rowsIn, tableOf } from "./json/rows.ts";
import { isText, jsonWriter, textWriter } from "./cell_text.ts";

const CHUNK_CHARS = 64 * 1024;
/** Smaller than a file's blocks, since the process still has the memory that reading the messages took. */
const BLOCK_SIZE = 128 * 1024;
/** Reading a row leaves several times its bytes of garbage in V8's old space, so that is collected often. */
const COLLECTION = { type: "major", sizeOf: ({ length }: Uint8Array): number => 8 * length } as const;

/** Each column's type, where all its values came from tables that agree on it. */
type Columns = Map<string, TypeName | undefined>;

/** The type that keeps a column's values, or undefined where they are left to show it. */
function typeOf(given: DataType, name: string, reporter: Reporter): TypeName | undefined {
  const type = valueType(given);
  if (DataType.isBool(type)) return "bool";
  if (DataType.isInt(type)) return type.bitWidth < 64 || type.isSigned ? "int64" : undefined;
  if (DataType.isFloat(type)) return "float64";
  if (DataType.isDecimal(type)) return "decimal";
  if (DataType.isTimestamp(type)) return "timestamp";
  if (DataType.isDate(type) || DataType.isNull(type)) return undefined;
  if (!isText(type)) reporter.warn(`column ${quote(name)} is ${type}, which becomes text in the one table`);
  return "utf8";
}

/** Numbers are written bare, NaN included, so that they widen with the numbers of other rows. */
function cellWriter(given: DataType): (value: Value) => string {
  const type = valueType(given);
  if (!DataType.isFloat(type) && !DataType.isDecimal(type)) return jsonWriter(type);
  const write = textWriter(type);
  return (value) => value === null ? "null" : write(value as never);
}

function note(columns: Columns, name: string, type: TypeName | undefined): void {
  columns.set(name, columns.has(name) && columns.get(name) !== type ? undefined : type);
}

/** What the user says of the one table's cells. */
export interface Reading {
  /** Types that replace the guesses, by column name. */
  types: ReadonlyMap<string, TypeName>;
  /** The cells that are null. */
  nulls: readonly string[];
}

/** Rows of NDJSON, with what is known of them. */
export class Rows implements Disposable {
  readonly columns: Columns = new Map();
  count = 0;
  #cells = 0;
  #spool = new Spool();
  #text = "";
  #shared: string[];

  /** Every row starts with the `shared` cells, each a member of a JSON object. They are not among the `columns`. */
  constructor(shared: string[] = []) {
    this.#shared = shared;
  }

  #addLine(line: string): void {
    this.#text += `${line}\n`;
    if (this.#text.length >= CHUNK_CHARS) this.#flush();
  }

  #flush(): void {
    if (this.#text !== "") this.#spool.write(toBytes(this.#text));
    this.#text = "";
  }

  /** `cells` are the members of a JSON object. */
  #addRow(cells: string[]): void {
    const line = `{${[...this.#shared, ...cells].join()}}`;
    checkRowLength(line.length, this.count + 1);
    this.count++;
    this.#cells += this.#shared.length + cells.length;
    this.#addLine(line);
  }

  /** Adds the JSON of an object. It throws, and adds nothing, if that is no row. */
  addObject(json: string): void {
    const cells = objectCells(json);
    const names = cells.map(([name]) => name);
    if (new Set(names).size < names.length) throw badTable("a key comes twice in the object");
    for (const name of names) note(this.columns, name, undefined);
    this.#addRow(cells.map(([name, value]) => `${JSON.stringify(name)}:${value}`));
  }

  /** Adds the rows of an Arrow table. */
  async addTable(arrow: Body, reporter: Reporter): Promise<void> {
    await readTable(arrow, reporter, async (table) => {
      const { fields } = table.schema;
      const names = distinctNames(fields.map(({ name }) => name ?? ""));
      names.forEach((name, index) => note(this.columns, name, typeOf(fields[index].type, name, reporter)));
      const keys = names.map((name) => JSON.stringify(name));
      const writers = fields.map(({ type }) => cellWriter(type));
      for await (const batch of table.batches) {
        const readers = readersOf(batch);
        for (let row = 0; row < batch.length; row++) {
          const cells = keys.map((key, index) => `${key}:${writers[index](readers[index](row))}`);
          this.#addRow(cells);
        }
      }
    });
  }

  /** Adds other rows after its own. It throws, and adds nothing, if the table would be too wide or too empty. */
  async append(other: Rows): Promise<void> {
    const width = this.columns.size +
      [...other.columns.keys()].filter((name) => !this.columns.has(name)).length;
    checkColumnCount(width);
    checkFilling(this.count + other.count, width, this.#cells + other.#cells);
    for (const [name, type] of other.columns) note(this.columns, name, type);
    this.count += other.count;
    this.#cells += other.#cells;
    if (other.#spool.size > 0) {
      this.#flush();
      for await (const chunk of other.#spool.open()) this.#spool.write(chunk);
    }
    if (other.#text !== "") this.#addLine(other.#text.slice(0, -1));
  }

  /** The rows as an Arrow stream, with the `first` columns before their own. */
  async toArrow(first: readonly string[], { types, nulls }: Reading, reporter: Reporter): Promise<Chunks> {
    this.#flush();
    const names = [...first, ...this.columns.keys()];
    const read = async (forced: Map<string, TypeName>, told: Reporter): Promise<Chunks> => {
      const table = tableOf(
        "row",
        names,
        () =>
          rowsIn(collectingGarbage(this.#spool.open(), COLLECTION), objectCells, {
            bare: true,
            unit: "row",
          }),
        BLOCK_SIZE,
      );
      return (await textToArrow(table, forced, told, nulls))();
    };
    const known = [...this.columns].filter((column): column is [string, TypeName] => column[1] !== undefined);
    try {
      return await read(new Map([...known, ...types]), reporter);
    } catch (error) {
      if (!isKind(error, "data") || known.length === 0) throw error;
      // Tables can agree on a kind and still not fit one type, as times with and without a zone do not.
      const arrow = await read(new Map(types), SILENT);
      reporter.warn("the tables' types do not fit together, so all are chosen anew from the values");
      return arrow;
    }
  }

  [Symbol.dispose](): void {
    this.#spool.close();
  }
}

// A program may hold several copies of apache-arrow, and each one's writer drops the batches of the others.
// So a table that crosses the library's API is rebuilt from the other side's classes, over the same buffers.
import * as own from "apache-arrow";
import { type Data, type DataType, type Field, type Table, Type, Vector } from "apache-arrow";
import { toBytes } from "../../common/bytes.ts";
import { badTable } from "../checks.ts";
import { buildData } from "./build.ts";
import { recordBatch } from "./ipc_writer.ts";

/** A copy of apache-arrow, version 17 or later. */
type Arrow = typeof own;

/** Our copy, less the view types: some peers misread them, and the writer garbles a slice of one. */
export const FOR_SENDING = { ...own, Utf8View: undefined, BinaryView: undefined } as unknown as Arrow;

/** The parameters of every type, each of which has only its own. */
type AnyType = Record<string, never> & { typeId: Type; children: Field[] | null };

function fieldsIn(arrow: Arrow, fields: Field[], nextId: () => number): Field[] {
  return fields.map(({ name, type, nullable, metadata }) =>
    new arrow.Field(name, typeIn(arrow, type, nextId), nullable, new Map(metadata))
  );
}

function typeIn(arrow: Arrow, given: DataType, nextId: () => number): DataType {
  const type = given as unknown as AnyType;
  const children = fieldsIn(
    arrow,
    type.children && type.typeId !== Type.Dictionary ? type.children : [],
    nextId,
  );
  const makers: Partial<Record<Type, () => DataType>> = {
    [Type.Null]: () => new arrow.Null(),
    [Type.Bool]: () => new arrow.Bool(),
    [Type.Int]: () => new arrow.Int(type.isSigned, type.bitWidth),
    [Type.Float]: () => new arrow.Float(type.precision),
    [Type.Decimal]: () => new arrow.Decimal(type.scale, type.precision, type.bitWidth),
    [Type.Utf8]: () => new arrow.Utf8(),
    [Type.LargeUtf8]: () => new arrow.LargeUtf8(),
    [Type.Utf8View]: () => new (arrow.Utf8View ?? arrow.Utf8)(),
    [Type.Binary]: () => new arrow.Binary(),
    [Type.LargeBinary]: () => new arrow.LargeBinary(),
    [Type.BinaryView]: () => new (arrow.BinaryView ?? arrow.Binary)(),
    [Type.FixedSizeBinary]: () => new arrow.FixedSizeBinary(type.byteWidth),
    [Type.Date]: () => new arrow.Date_(type.unit),
    [Type.Time]: () => new arrow.Time(type.unit, type.bitWidth),
    [Type.Timestamp]: () => new arrow.Timestamp(type.unit, type.timezone),
    [Type.Interval]: () => new arrow.Interval(type.unit),
    [Type.Duration]: () => new arrow.Duration(type.unit),
    [Type.List]: () => new arrow.List(children[0]),
    [Type.LargeList]: () => new (arrow.LargeList ?? arrow.List)(children[0]),
    [Type.FixedSizeList]: () => new arrow.FixedSizeList(type.listSize, children[0]),
    [Type.Struct]: () => new arrow.Struct(children),
    [Type.Map]: () => new arrow.Map_(children[0], type.keysSorted),
    [Type.Union]: () => new arrow.Union(type.mode, type.typeIds, children),
    // Two columns that were built from one type object share its id, though not their dictionaries.
    [Type.Dictionary]: () =>
      new arrow.Dictionary(
        typeIn(arrow, type.dictionary, nextId),
        typeIn(arrow, type.indices, nextId) as own.Int32,
        nextId(),
        type.isOrdered,
      ),
  };
  const make = makers[type.typeId];
  if (!make) throw badTable(`the Arrow type ${given} is not supported`);
  return make();
}

/** A column of views, with its values copied out. */
function withoutViews(data: Data): Data {
  const isText = data.typeId === Type.Utf8View;
  const views = dataIn(own, isText ? new own.Utf8View() : new own.BinaryView(), data);
  const values = Array.from(
    new Vector([views]),
    (value) => typeof value === "string" ? toBytes(value) : value,
  );
  return buildData(isText ? new own.Utf8() : new own.Binary(), values);
}

/** The writer sends a dictionary again unless its parts are the same objects as in the batch before. */
const dictionaryParts = new WeakMap<DataType, Map<Data, Data>>();

function dictionaryIn(arrow: Arrow, type: DataType, dictionary: Vector): Vector {
  const parts = dictionaryParts.get(type) ?? new Map<Data, Data>();
  dictionaryParts.set(type, parts);
  for (const part of dictionary.data) {
    if (!parts.has(part)) parts.set(part, dataIn(arrow, type, part));
  }
  return new arrow.Vector(dictionary.data.map((part) => parts.get(part)!));
}

function dataIn(arrow: Arrow, type: DataType, data: Data): Data {
  let { valueOffsets } = data;
  if (type.typeId !== data.typeId) {
    if ([Type.Utf8View, Type.BinaryView].includes(data.typeId)) {
      return dataIn(arrow, type, withoutViews(data));
    }
    if (data.typeId !== Type.LargeList) {
      throw badTable(`a batch holds ${data.type} where the schema says ${type}`);
    }
    valueOffsets = Int32Array.from(valueOffsets as ArrayLike<bigint>, Number);
  }
  return new arrow.Data(
    type,
    data.offset,
    data.length,
    data.nullCount,
    [valueOffsets, data.values, data.nullBitmap, data.typeIds],
    data.children.map((child, index) => dataIn(arrow, type.children[index].type, child)),
    data.dictionary && dictionaryIn(arrow, (type as own.Dictionary).dictionary, data.dictionary),
    data.variadicBuffers,
  );
}

/** A table from any copy, as a table of `arrow`. A type that `arrow` lacks becomes its plain form. */
export function tableIn(arrow: Arrow, table: Pick<Table, "schema" | "batches">): Table {
  let ids = 0;
  const fields = fieldsIn(arrow, table.schema.fields, () => ids++);
  const schema = new arrow.Schema(fields, new Map(table.schema.metadata));
  const batches = table.batches.filter(({ numRows }) => numRows > 0).map(({ numRows: length, data }) => {
    const columns = fields.map(({ type }, index) => dataIn(arrow, type, data.children[index]));
    return recordBatch(schema, { length, columns }, arrow);
  });
  return new arrow.Table(schema, batches);
}

/** Named apart from the import, so that our bundler leaves it for the caller's project to resolve. */
const PACKAGE = ["apache", "arrow"].join("-");

/** The CommonJS build, whose classes are not the ES module's, if that is the one that the program itself uses. */
function required(): Arrow | undefined {
  const { process } = globalThis;
  const require = process?.getBuiltinModule?.("module").createRequire(import.meta.url);
  const loaded = require?.cache[require.resolve(PACKAGE)];
  const byDependency = /[\\/]node_modules[\\/]/.test(loaded?.parent?.filename ?? "");
  return loaded && (process.mainModule || !byDependency) ? loaded.exports : undefined;
}

async function find(): Promise<Arrow | undefined> {
  let arrow: Arrow | undefined;
  try {
    arrow = required();
  } catch {
    // Where `require` cannot resolve it, `import` still may.
  }
  arrow ??= await import(PACKAGE) as Arrow;
  // Old versions keep a 64-bit time as two numbers, and would misread our buffers.
  return new arrow.DateMillisecond().ArrayType === BigInt64Array ? arrow : undefined;
}

let found: Promise<Arrow | undefined> | undefined;

/** The apache-arrow that the caller's project has installed, if it has one. */
export function callersArrow(): Promise<Arrow | undefined> {
  found ??= find().catch(() => undefined);
  return found;
}

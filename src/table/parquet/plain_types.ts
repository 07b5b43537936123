// Arrow's types as those that every reader of Parquet knows. The engine would write seconds as bare integers, and
// note views, dictionaries and the like in the footer, for readers to trip on.
import * as arrow from "apache-arrow";
import { type Data, DataType, DateUnit, Field, makeData, Precision, TimeUnit, Type } from "apache-arrow";
import { quote } from "../../common/errors.ts";
import { buildData, validity } from "../arrow/build.ts";
import { type Value, valueType } from "../arrow/cells.ts";
import { badTable, distinctNames } from "../checks.ts";

/** The table's column that a type is part of. */
export interface Column {
  name: string;
  /** Is told of each value that is changed, and how. */
  changed(how: string): void;
}

/** How a column is written. */
export interface Plain {
  type: DataType;
  /** The given buffers serve as they are. */
  same: boolean;
  /** Makes the column from its values. */
  build(values: Value[]): Data;
}

/** A zone that is not a place's name becomes UTC, since polars refuses some offsets. */
function zoneOf(zone?: string | null): string | null {
  if (!zone || !zone.includes("/")) return zone ? "UTC" : null;
  try {
    new Intl.DateTimeFormat("en", { timeZone: zone });
    return zone;
  } catch {
    return "UTC";
  }
}

function leafOf(
  type: DataType,
  column: Column,
): [DataType, same: boolean, convert?: (value: never) => unknown] | undefined {
  const exact = <T>(value: T, fits: boolean): T => {
    if (fits) return value;
    throw badTable(`column ${quote(column.name)} has a time that is too far off for Parquet`);
  };
  if ([Type.LargeUtf8, Type.Utf8View].includes(type.typeId)) return [new arrow.Utf8(), false];
  if ([Type.LargeBinary, Type.BinaryView].includes(type.typeId)) return [new arrow.Binary(), false];
  if (DataType.isFloat(type) && type.precision === Precision.HALF) return [new arrow.Float32(), false];
  if (DataType.isDecimal(type)) {
    if (type.scale < 0 || type.scale > type.precision) return undefined;
    const bitWidth = type.precision > 38 ? 256 : 128;
    return [new arrow.Decimal(type.scale, type.precision, bitWidth), bitWidth === type.bitWidth];
  }
  if (DataType.isDate(type) && type.unit !== DateUnit.DAY) {
    return [new arrow.DateDay(), false, (ms: bigint) => {
      if (ms % 86_400_000n) column.changed("has dates with a time of day, which Parquet's dates lose");
      const days = Math.floor(Number(ms) / 864e5);
      return exact(days, days === (days | 0));
    }];
  }
  if (DataType.isTimestamp(type)) {
    const plain = new arrow.Timestamp(type.unit || TimeUnit.MILLISECOND, zoneOf(type.timezone));
    if (plain.timezone === "UTC" && !/^(?:UTC|Z|[+-]00:?00)$/i.test(type.timezone!)) {
      column.changed(`has the zone ${quote(type.timezone!)}, which becomes UTC; the instants stay the same`);
    }
    if (type.unit !== TimeUnit.SECOND) return [plain, true];
    return [plain, false, (s: bigint) => exact(s * 1000n, BigInt.asIntN(64, s * 1000n) === s * 1000n)];
  }
  if (DataType.isTime(type) && type.unit === TimeUnit.SECOND) {
    return [new arrow.TimeMillisecond(), false, (s: number) => exact(s * 1000, Math.abs(s) < 2 ** 31 / 1000)];
  }
  // A slice of the given column would lose its count of nulls, which the engine checks.
  if (DataType.isNull(type)) return [type, false];
  const kept = [Type.Bool, Type.Int, Type.Float, Type.Utf8, Type.Binary, Type.Date, Type.Time];
  if (kept.includes(type.typeId) || DataType.isFixedSizeBinary(type) && type.byteWidth > 0) {
    return [type, true];
  }
}

function structOf(fields: readonly Field[], column: Column, isEntry = false): Plain {
  const names = isEntry ? ["key", "value"] : distinctNames(fields.map(({ name }) => name ?? ""));
  const members = fields.map(({ type }) => plainOf(type, column));
  const type = new arrow.Struct(members.map(({ type }, i) => new Field(names[i], type, !isEntry || i > 0)));
  const build = (values: Value[]): Data => {
    const children = members.map(({ build }, i) =>
      build(values.map((value) => value && (value as Value[])[i]))
    );
    return makeData({ type, ...validity(values), children });
  };
  return { type, same: members.every(({ same }) => same), build };
}

function listOf(type: DataType, item: Plain, same: boolean): Plain {
  const build = (lists: Value[]): Data => {
    const valueOffsets = new Int32Array(lists.length + 1);
    const items: Value[] = [];
    lists.forEach((list, row) => {
      for (const value of (list ?? []) as Value[]) items.push(value);
      valueOffsets[row + 1] = items.length;
    });
    return makeData({ type: type as arrow.List, ...validity(lists), valueOffsets, child: item.build(items) });
  };
  return { type, same: same && item.same, build };
}

/** A union of nulls and one other type is that type, with nulls. */
function optionalOf(union: DataType, column: Column): Plain | undefined {
  const others = union.children.filter(({ type }) => !DataType.isNull(type));
  if (others.length !== 1 || union.children.length === 1) return undefined;
  const { type, build } = plainOf(others[0].type, column);
  return {
    type,
    same: false,
    build: (values) => build(values.map((value) => value && (value as Value[])[1])),
  };
}

/** How a type is written. Throws, naming the column, for one that Parquet lacks. */
export function plainOf(type: DataType, column: Column): Plain {
  if (DataType.isDictionary(type)) return { ...plainOf(valueType(type), column), same: false };
  if (DataType.isStruct(type) && type.children.length > 0) return structOf(type.children, column);
  if (DataType.isMap(type)) {
    const entry = structOf(type.children[0].type.children, column, true);
    return listOf(new arrow.Map_(new Field("key_value", entry.type as arrow.Struct, false)), entry, true);
  }
  if (DataType.isList(type) || DataType.isLargeList(type) || DataType.isFixedSizeList(type)) {
    const item = plainOf(type.children[0].type, column);
    return listOf(new arrow.List(new Field("element", item.type, true)), item, DataType.isList(type));
  }
  const optional = DataType.isUnion(type) && optionalOf(type, column);
  if (optional) return optional;
  const leaf = leafOf(type, column);
  if (!leaf) {
    throw badTable(
      `column ${quote(column.name)} has the type ${type}, which Parquet cannot hold`,
      "It passes through unchanged as arrow.",
    );
  }
  const [plain, same, convert] = leaf;
  const build = (values: Value[]): Data =>
    buildData(
      plain,
      convert ? values.map((value) => value === null ? null : convert(value as never)) : values,
    );
  return { type: plain, same, build };
}

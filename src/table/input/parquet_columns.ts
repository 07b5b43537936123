// Parquet's physical values as Arrow columns. The library's own conversions round decimals and nanoseconds.
import * as arrow from "apache-arrow";
import { type Data, type DataType, Field, makeData } from "apache-arrow";
import type { SchemaElement, SchemaTree } from "hyparquet";
import { quote } from "../../common/errors.ts";
import { buildData, validity } from "../arrow/build.ts";
import { badTable } from "../checks.ts";

const UNITS: Record<string, arrow.TimeUnit> = {
  MILLIS: arrow.TimeUnit.MILLISECOND,
  MICROS: arrow.TimeUnit.MICROSECOND,
  NANOS: arrow.TimeUnit.NANOSECOND,
};

function leafType(element: SchemaElement): DataType {
  const { type, converted_type: old = "", logical_type: logical } = element;
  const kind = logical?.type ?? old.replace(/_(?:MILLIS|MICROS|\d+)$/, "");
  const unit = UNITS[logical && "unit" in logical ? logical.unit : old.slice(-6)];
  if (kind === "DECIMAL") {
    const { precision = 0, scale = 0 } = logical?.type === "DECIMAL" ? logical : element;
    if (precision <= 76) return new arrow.Decimal(scale, precision, precision > 38 ? 256 : 128);
  } else if (kind === "TIMESTAMP") {
    return new arrow.Timestamp(unit, logical?.type !== "TIMESTAMP" || logical.isAdjustedToUTC ? "UTC" : null);
  } else if (kind === "TIME") return new arrow.Time(unit, type === "INT32" ? 32 : 64);
  else if (kind === "DATE") return new arrow.DateDay();
  else if (kind === "NULL") return new arrow.Null();
  else if (kind === "FLOAT16") return new arrow.Float16();
  else if (["STRING", "UTF8", "ENUM", "JSON"].includes(kind)) return new arrow.Utf8();
  else if (logical?.type === "INTEGER") return new arrow.Int(logical.isSigned, logical.bitWidth as 8);
  else if (kind === "INT" || kind === "UINT") {
    return new arrow.Int(kind === "INT", Number(old.split("_")[1]) as 8);
  } else if (type === "INT96") return new arrow.Timestamp(arrow.TimeUnit.NANOSECOND, null);
  else if (type === "FIXED_LEN_BYTE_ARRAY") return new arrow.FixedSizeBinary(element.type_length!);
  else if (type) {
    const plain = {
      BOOLEAN: arrow.Bool,
      INT32: arrow.Int32,
      INT64: arrow.Int64,
      FLOAT: arrow.Float32,
      DOUBLE: arrow.Float64,
      BYTE_ARRAY: arrow.Binary,
    };
    return new plain[type]();
  }
  throw badTable(
    `column ${quote(element.name)} has the Parquet type ${kind || "group"}, which Arrow cannot hold`,
  );
}

/** The schema that makes the library give physical values: only lists keep their meaning. */
export function withoutMeaning(element: SchemaElement): SchemaElement {
  const isList = element.converted_type === "LIST" || element.logical_type?.type === "LIST";
  return { ...element, converted_type: isList ? "LIST" : undefined, logical_type: undefined };
}

function fieldFor(name: string, data: Data, nullable = true): Field {
  return new Field(name, data.type, nullable);
}

function listData(lists: unknown[], items: (values: unknown[]) => Data, isMap = false): Data {
  const valueOffsets = new Int32Array(lists.length + 1);
  lists.forEach((list, row) =>
    valueOffsets[row + 1] = valueOffsets[row] + ((list as unknown[] | null)?.length ?? 0)
  );
  const child = items(lists.flatMap((list) => list ?? []));
  const type = isMap
    ? new arrow.Map_(fieldFor("entries", child, false) as Field<arrow.Struct>)
    : new arrow.List(fieldFor("item", child));
  return makeData({ type: type as arrow.List, ...validity(lists), valueOffsets, child });
}

function member(values: unknown[], { element }: SchemaTree): unknown[] {
  return values.map((value) => (value as Record<string, unknown> | null)?.[element.name]);
}

function structData(node: SchemaTree, values: unknown[], isEntry = false): Data {
  const children = node.children.map((child) => parquetData(child, member(values, child)));
  const fields = children.map((child, index) =>
    fieldFor(node.children[index].element.name, child, !isEntry || index > 0)
  );
  return makeData({ type: new arrow.Struct(fields), ...validity(values), children });
}

function singleData(node: SchemaTree, values: unknown[]): Data {
  const { element, children } = node;
  const kind = element.logical_type?.type ?? element.converted_type;
  const [inner] = children;
  if (!inner) return buildData(leafType(element), values);
  if (kind === "LIST" && inner.children.length <= 1) {
    return listData(
      values,
      (items) =>
        inner.children.length === 1 ? parquetData(inner.children[0], items) : singleData(inner, items),
    );
  }
  if (kind === "MAP" && inner.children.length === 2) {
    return listData(member(values, inner), (entries) => structData(inner, entries, true), true);
  }
  return structData(node, values);
}

/** A column's values as Arrow data. With no values, it still gives the type. */
export function parquetData(node: SchemaTree, values: unknown[]): Data {
  return node.element.repetition_type === "REPEATED"
    ? listData(values, (items) => singleData(node, items))
    : singleData(node, values);
}

// Arrow.jl stores a Char as its code point, and a UUID with its bytes reversed. Both are read as text.
import { Data, DataType, Dictionary, Field, Utf8, Vector } from "apache-arrow";
import { toBytes } from "../../common/bytes.ts";
import { badTable } from "../checks.ts";
import { buildData } from "./build.ts";
import { mapValues, uuidText, valueType } from "./cells.ts";

const EXTENSION = "ARROW:extension:name";

/** A field as it is read, and the way from its stored data to that. */
export interface Reading {
  field: Field;
  convert(data: Data): Data;
}

type ToText = (value: never) => string;

function charText(codePoint: number): string {
  if (codePoint > 0x10ffff) throw badTable("the Arrow table is damaged: a Char is no character");
  return String.fromCodePoint(codePoint);
}

function textConverterOf(field: Field): ToText | undefined {
  const type = valueType(field.type);
  const name = field.metadata.get(EXTENSION);
  if (name === "JuliaLang.Char" && DataType.isInt(type) && type.bitWidth === 32) return charText;
  if (name === "JuliaLang.UUID" && DataType.isFixedSizeBinary(type) && type.byteWidth === 16) {
    return (bytes: Uint8Array) => uuidText(bytes.toReversed());
  }
}

function asText(field: Field, toText: ToText): Reading {
  const type = new Utf8();
  const metadata = new Map([...field.metadata].filter(([key]) => !key.startsWith("ARROW:extension:")));
  const convert = (data: Data): Data => buildData(type, mapValues(data, (value) => toBytes(toText(value))));
  return { field: new Field(field.name, type, field.nullable, metadata), convert };
}

function withDictionary({ indices, id, isOrdered }: Dictionary, values: Reading): Reading {
  const type = new Dictionary(values.field.type, indices, id, isOrdered);
  // Batches share a dictionary's parts, so each is converted once.
  const parts = new WeakMap<Data, Data>();
  const partOf = (part: Data): Data => {
    if (!parts.has(part)) parts.set(part, values.convert(part));
    return parts.get(part)!;
  };
  const convert = (data: Data): Data => {
    const dictionary = data.dictionary && new Vector(data.dictionary.data.map(partOf));
    return new Data(type, data.offset, data.length, data.nullCount, data, [], dictionary);
  };
  return { field: values.field.clone({ type }), convert };
}

function withChildren(field: Field, children: Reading[]): Reading {
  const type: DataType = Object.create(Object.getPrototypeOf(field.type));
  Object.assign(type, field.type, { children: children.map((child) => child.field) });
  const convert = (data: Data): Data => {
    const converted = children.map((child, index) => child.convert(data.children[index]));
    return new Data(type, data.offset, data.length, data.nullCount, data, converted);
  };
  return { field: field.clone({ type }), convert };
}

function holdsJuliaType(field: Field): boolean {
  return textConverterOf(field) !== undefined || (valueType(field.type).children ?? []).some(holdsJuliaType);
}

/** How a field is read. One with neither type in it, at any depth, stays as it is. */
export function readingOf(field: Field): Reading {
  if (!holdsJuliaType(field)) return { field, convert: (data) => data };
  const { type } = field;
  if (DataType.isDictionary(type)) {
    return withDictionary(type, readingOf(field.clone({ type: type.dictionary })));
  }
  const toText = textConverterOf(field);
  return toText ? asText(field, toText) : withChildren(field, type.children.map(readingOf));
}

// Telling which shape of table a JSON text has.
import { type Chunks, toText } from "../../common/bytes.ts";
import { quote } from "../../common/errors.ts";
import { isObject, parseJson, parseObject } from "../../common/json.ts";
import { LIMITS, MiB } from "../../common/limits.ts";
import type { Reporter } from "../../common/reporter.ts";
import type { Spool } from "../../os/spool.ts";
import { checkColumnCount } from "../checks.ts";
import type { TextTable } from "../input/block.ts";
import { ndjsonTable } from "./rows.ts";
import { columnsTable, indexTable, listTable, type Named, schemaTable, splitTable } from "./shapes.ts";
import { type Member, objectMembers } from "./splitter.ts";
import { type Entry, firstEntries, nameOf, onLine } from "./values.ts";

/** How JSON is read. */
export interface JsonOptions {
  /** The first of a list of lists is data. */
  noHeader?: boolean;
  /** With 0, the first of a list of lists is the header, whatever its strings look like. */
  skipRows?: number;
  /** Is told of each guess that could matter. */
  reporter: Reporter;
  /** Makes a copy that can be read at any offset. */
  spool(chunks: Chunks): Promise<Spool>;
}

/** A member of the outermost object. */
interface Field extends Named {
  /** The first two characters of its value that are not white space, such as `[{`. */
  start: string;
  /** Its value, if that is no longer than a header could be. */
  text(): string;
}

/** How many entries of an object show what it is. */
const SAMPLE = 50;
/** A key that is likelier a row's label than a column's name: a number or a date. */
const LABEL = /^(?:-?\d+(?:\.\d+)?$|\d{4}-\d\d-\d\d)/;
const ONE_ROW = "a file named .ndjson is read as one row";

function fieldOf(spool: Spool, { key, colon, end, line }: Member): Field {
  const text = (length: number): string => toText(spool.slice(colon + 1, Math.min(end, colon + length)));
  const start = text(512).replace(/\s+/g, "").slice(0, 2);
  return {
    name: String(onLine(line, () => parseJson(toText(spool.slice(key, colon))))),
    firstLine: line,
    start,
    keyed: start[0] === "{",
    text: () => text(16 * MiB),
    async *open(step = MiB / 4): Chunks {
      for (let at = colon + 1; at < end; at += step) yield spool.slice(at, Math.min(end, at + step));
    },
  };
}

function isList(field: Field | undefined): field is Field {
  return field?.start[0] === "[";
}

const hasRows = ({ start }: Field): boolean => start === "[{" || start === "[[";

/** Says which fields are no part of the table. */
function leaveOut(fields: Field[], used: (Field | undefined)[], reporter: Reporter): void {
  const rest = fields.filter((field) => !used.includes(field)).map(({ name }) => quote(name, 40));
  if (rest.length === 0) return;
  const listed = rest.slice(0, 5).join(", ") + (rest.length > 5 ? "…" : "");
  reporter.warn(`the rows were read from ${quote(used[0]!.name)}, leaving out ${listed}; ${ONE_ROW}`);
}

/** The shapes that name their parts: pandas' `split` and `table`. */
async function describedTable(fields: Field[], reporter: Reporter): Promise<TextTable | undefined> {
  const named = (key: string): Field | undefined => fields.find((field) => field.name === key);
  const data = named("data");
  const columns = named("columns");
  const index = named("index");
  const schema = named("schema");
  const name = named("name");
  if (!isList(data)) return undefined;
  if (isList(columns) && columns.start !== "[{" && ["[[", "[]"].includes(data.start)) {
    const labels = isList(index) ? index : undefined;
    const names = (await firstEntries(columns, LIMITS.columns + 1)).map(([, json]) => nameOf(json));
    leaveOut(fields, [data, columns, labels], reporter);
    return splitTable(names, data, labels);
  }
  if (fields.length === 3 && isList(index) && name && !"[{".includes(name.start[0])) {
    return splitTable(String(onLine(name.firstLine!, () => parseJson(name.text())) ?? "values"), data, index);
  }
  const described = schema?.keyed ? parseObject(schema.text()) : undefined;
  if (!Array.isArray(described?.fields) || !["[{", "[]"].includes(data.start)) return undefined;
  leaveOut(fields, [data, schema], reporter);
  const names = described.fields.filter(isObject).map((field) => String(field.name));
  return schemaTable(names, String(described.primaryKey) === "index" ? "index" : undefined, data);
}

/** The kinds of these values. With `floats`, 1 and 1.0 differ, as they do when pandas writes them. */
function kindsOf(entries: Entry[], floats: boolean): string[] {
  return entries.map(([, json]) => {
    if (/^[-\d]/.test(json)) return floats && /[.e]/i.test(json) ? "." : "0";
    // A first character tells the kind, except that false is of true's.
    return json[0] === "f" ? "t" : json[0];
  });
}

/** Which way an object of objects runs, or undefined if they are too unlike to be a table. */
async function orientOf(fields: Field[], reporter: Reporter): Promise<"columns" | "index" | undefined> {
  if (fields.length > LIMITS.columns) return "index";
  const samples = await Promise.all(fields.slice(0, 8).map((field) => firstEntries(field, SAMPLE)));
  const keys = samples.map((entries) => entries.map(([key]) => key));
  const counts = (labels: string[]): boolean => labels.every((label, row) => label === String(row));
  const names = fields.map(({ name }) => name);
  if (keys.every((own) => /^\d+$/.test(own[0]))) return "columns";
  if (keys.every((own) => own.length === 0)) return "columns";
  if (counts(names)) return "index";
  const alike = keys.every((own) => String(own.toSorted()) === String(keys[0].toSorted()));
  if (alike && keys[0].every((key) => LABEL.test(key))) return "columns";
  const labelled = names.every((name) => LABEL.test(name));
  if (!alike && !labelled) return undefined;
  // A column holds values of one kind, so an object that mixes kinds is a row.
  const isMixed = (kinds: string[]): boolean => new Set(kinds.filter((kind) => kind !== "n")).size > 1;
  const within = (floats: boolean): boolean => samples.some((entries) => isMixed(kindsOf(entries, floats)));
  const across = (floats: boolean): boolean =>
    keys[0].some((key) => isMixed(kindsOf(samples.flat().filter(([own]) => own === key), floats)));
  if (fields.length === 1 && !labelled && within(false)) return undefined;
  for (const floats of [false, true]) {
    if (alike && within(floats) !== across(floats)) return within(floats) ? "index" : "columns";
  }
  const inOrder = keys.every((own) => String(own) === String(keys[0]));
  const orient = labelled || !inOrder ? "index" : "columns";
  const [chosen, other] = orient === "index" ? ["rows", "columns"] : ["columns", "rows"];
  reporter.warn(
    `the outer keys were read as ${chosen}, though they could be ${other}; an array of rows leaves no doubt`,
  );
  return orient;
}

/** The table in one object, or undefined if the object is itself a row. */
async function objectTable(
  spool: Spool,
  members: Member[],
  options: JsonOptions,
): Promise<TextTable | undefined> {
  const { reporter } = options;
  const fields = members.map((member) => fieldOf(spool, member));
  if (fields.every(({ keyed }) => keyed)) {
    const orient = await orientOf(fields, reporter);
    if (orient === "index") return indexTable({ keyed: true, open: () => spool.open() });
    return orient && columnsTable(fields);
  }
  checkColumnCount(fields.length);
  const described = await describedTable(fields, reporter);
  if (described) return described;
  const filled = fields.filter((field) => isList(field) && field.start !== "[]");
  if (filled.length === 1 && hasRows(filled[0])) {
    leaveOut(fields, filled, reporter);
    return listTable(filled[0], "row", options);
  }
  if (fields.every(isList)) return columnsTable(fields);
  const [first, second] = filled.filter(hasRows).map(({ name }) => quote(name, 40));
  if (second) {
    reporter.warn(
      `${first} and ${second} could each be the rows, so the object was read as one row; pick one with jq`,
    );
  }
  return undefined;
}

/** Reads JSON that is an array, or starts with an object, or is known to be NDJSON. */
export async function jsonTable(
  open: () => Chunks,
  kind: "array" | "object" | "lines",
  options: JsonOptions,
): Promise<TextTable> {
  if (kind === "array") return listTable({ keyed: false, open }, "line", options);
  const members = kind === "object" ? await objectMembers(open()) : undefined;
  const table = members && await objectTable(await options.spool(open()), members, options);
  return table ?? ndjsonTable(open);
}

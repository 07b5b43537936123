// A reader for each way that JSON lays out a table, pandas' `orient`s among them, and the choice between them.
import { type Chunks, toText } from "../../common/bytes.ts";
import { quote, within } from "../../common/errors.ts";
import { isObject, parseJson, parseObject } from "../../common/json.ts";
import { LIMITS, MiB } from "../../common/limits.ts";
import type { Reporter } from "../../common/reporter.ts";
import type { Spool } from "../../os/spool.ts";
import { option, phrase } from "../../common/phrase.ts";
import { badTable, checkColumnCount, distinctNames } from "../checks.ts";
import type { TextTable } from "../input/block.ts";
import { checkHeader } from "../csv/header.ts";
import {
  areRowNumbers,
  type Container,
  entriesIn,
  entriesOf,
  type Entry,
  firstEntries,
  labelOf,
  listCells,
  nameOf,
  ndjsonTable,
  objectCells,
  onLine,
  type Row,
  rowsIn,
  tableOf,
} from "./rows.ts";
import { type Member, objectMembers } from "./splitter.ts";

/** How many lists show whether the first is a header. */
const SAMPLE_ROWS = 50;

/** A container with the key that it is under. */
type Named = Container & { name: string };

/** A name for the index that no column has. */
function indexName(names: string[]): string {
  return distinctNames([...names, "index"]).at(-1)!;
}

/** A list of objects, or of lists. A first list of nothing but strings is the header. */
async function listTable(
  list: Container,
  unit: TextTable["unit"],
  { noHeader, skipRows, reporter }: { noHeader?: boolean; skipRows?: number; reporter: Reporter },
): Promise<TextTable> {
  const { firstLine } = list;
  const [first] = await firstEntries(list, 1);
  if (first?.[1][0] !== "[") {
    return tableOf(unit, [], () => rowsIn(list.open(), objectCells, { unit, firstLine }));
  }
  const cells = entriesOf(first[1], "[").map(([, json]) => json);
  const header = !noHeader && cells.length > 0 && cells.every((json) => json[0] === '"');
  if (header && skipRows !== 0) {
    const lists = (await firstEntries(list, SAMPLE_ROWS)).filter(([, json]) => json[0] === "[");
    const [top, ...below] = lists.map(([, json]) => ({
      cells: entriesOf(json, "[").map(([, cell]) => nameOf(cell)),
    }));
    checkHeader(top, below, "the first list", 0);
    reporter.warn(phrase`the first list was read as the header; if it is data, add ${option("no-header")}`);
  }
  const names = distinctNames(cells.map((json, index) => (header && nameOf(json)) || `column_${index + 1}`));
  const cellsOf = (text: string, index: number): Entry[] | undefined =>
    header && index === 0 ? undefined : listCells(text, names);
  return tableOf(unit, names, () => rowsIn(list.open(), cellsOf, { unit, firstLine }));
}

/** Walks along containers that must be equally long, and makes a row of each step. */
async function* zipped(containers: Named[], cellsOf: (entries: Entry[]) => Entry[]): AsyncGenerator<Row[]> {
  const step = Math.ceil(256 * 1024 / containers.length) + 64;
  const readers = containers.map((container) => entriesIn(container, step));
  for (let row = 1;; row++) {
    const entries: Entry[] = [];
    for (const [index, { name }] of containers.entries()) {
      try {
        const { done, value } = await readers[index].next();
        if (!done) entries.push(value);
        if (entries.length > 0 && (done || entries.length <= index)) {
          throw badTable(`it is not as long as column ${quote(containers[0].name)}`);
        }
        if (!done && value[0] !== entries[0][0]) {
          throw badTable(`its rows are not in the order of column ${quote(containers[0].name)}`);
        }
      } catch (error) {
        throw within(`column ${quote(name)}, row ${row}`, error);
      }
    }
    if (entries.length === 0) return;
    try {
      yield [[row, cellsOf(entries)]];
    } catch (error) {
      throw within(`row ${row}`, error);
    }
  }
}

/** An object of columns, each a list or an object keyed by the index. */
async function columnsTable(columns: Named[]): Promise<TextTable> {
  checkColumnCount(columns.length);
  const names = columns.map(({ name }) => name);
  const indexed = columns[0].keyed && !await areRowNumbers(entriesIn(columns[0]), ([key]) => key);
  const index = indexName(names);
  return tableOf("row", indexed ? [index, ...names] : names, () =>
    zipped(columns, (entries) => {
      const cells = entries.map(([, json], column): Entry => [names[column], json]);
      return indexed ? [[index, labelOf(entries[0][0])], ...cells] : cells;
    }));
}

/** An object of rows, keyed by the index. */
async function indexTable(rows: Container): Promise<TextTable> {
  const names = new Set<string>();
  let count = 0;
  let indexed = false;
  for await (const [key, json] of entriesIn(rows)) {
    indexed ||= key !== String(count);
    count++;
    if (json[0] !== "{" || !json.includes('"index')) continue;
    for (const [name] of objectCells(json)) {
      names.add(name);
      checkColumnCount(names.size);
    }
  }
  const index = indexName([...names]);
  const cellsOf = (text: string): Entry[] => {
    const [[key, json]] = objectCells(`{${text}}`);
    return indexed ? [[index, labelOf(key)], ...objectCells(json)] : objectCells(json);
  };
  return tableOf("line", [], () => rowsIn(rows.open(), cellsOf));
}

/** Rows as lists, with the names and perhaps an index beside them. A series has one name, and bare values. */
async function splitTable(
  given: string[] | string,
  data: Named,
  labels: Named | undefined,
): Promise<TextTable> {
  const names = distinctNames([given].flat());
  const cellsOf = (json: string): Entry[] => Array.isArray(given) ? listCells(json, names) : [[given, json]];
  const indexed = labels && !await areRowNumbers(entriesIn(labels), ([, json]) => json);
  const index = indexName(names);
  return tableOf(
    "row",
    indexed ? [index, ...names] : names,
    () =>
      zipped(
        labels ? [data, labels] : [data],
        ([row, label]) => indexed ? [[index, label[1]], ...cellsOf(row[1])] : cellsOf(row[1]),
      ),
  );
}

/** Rows under a Table Schema. `key` names the column that pandas made of an index without a name. */
async function schemaTable(
  names: string[],
  key: string | undefined,
  data: Container,
): Promise<TextTable> {
  const label = ([, json]: Entry): string | undefined =>
    objectCells(json).find(([name]) => name === key)?.[1];
  const dropped = key !== undefined && await areRowNumbers(entriesIn(data), label) ? key : undefined;
  const cellsOf = (text: string): Entry[] => objectCells(text).filter(([name]) => name !== dropped);
  const known = names.filter((name) => name !== dropped);
  return tableOf(
    "row",
    known,
    () => rowsIn(data.open(), cellsOf, { unit: "row", firstLine: data.firstLine }),
  );
}

/** How JSON is read. */
interface JsonOptions {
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

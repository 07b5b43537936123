// A reader for each way that JSON lays out a table, pandas' `orient`s among them.
import { quote, within } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { badTable, checkColumnCount, distinctNames } from "../checks.ts";
import { checkHeader } from "../csv/header.ts";
import type { TextTable } from "../input/block.ts";
import { listCells, objectCells, type Row, rowsIn, tableOf } from "./rows.ts";
import {
  areRowNumbers,
  type Container,
  entriesIn,
  entriesOf,
  type Entry,
  firstEntries,
  labelOf,
  nameOf,
} from "./values.ts";

/** How many lists show whether the first is a header. */
const SAMPLE_ROWS = 50;

/** A container with the key that it is under. */
export type Named = Container & { name: string };

/** A name for the index that no column has. */
function indexName(names: string[]): string {
  return distinctNames([...names, "index"]).at(-1)!;
}

/** A list of objects, or of lists. A first list of nothing but strings is the header. */
export async function listTable(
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
export async function columnsTable(columns: Named[]): Promise<TextTable> {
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
export async function indexTable(rows: Container): Promise<TextTable> {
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
export async function splitTable(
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
export async function schemaTable(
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

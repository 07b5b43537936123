// JSON as a table: an array of rows, NDJSON, or an object of columns.
import { type Chunks, toText } from "../../common/bytes.ts";
import { quote, within } from "../../common/errors.ts";
import { eachToken, parseJson } from "../../common/json.ts";
import type { Spool } from "../../common/spool.ts";
import { badTable } from "../checks.ts";
import type { Block, TextTable } from "./block.ts";
import { BlockBuilder } from "./block_builder.ts";
import { type Member, type Piece, splitJson } from "./json_splitter.ts";

function stringOf(token: string): string {
  return token.includes("\\") ? JSON.parse(token) : token.slice(1, -1);
}

/** Adds a value's text as a cell. Numbers keep their digits, and what is nested stays JSON. */
function addCell(builder: BlockBuilder, name: string, json: string): void {
  if (json[0] === '"') builder.cell(name, stringOf(json), true);
  else builder.cell(name, json === "null" ? null : json, json[0] === "[" || json[0] === "{");
}

/** Calls `take` with each member of an object. It reads the text, since parsing would reorder keys and round numbers. */
function eachMember(text: string, take: (key: string, json: string) => void): void {
  parseJson(text);
  if (text.trimStart()[0] !== "{") throw badTable("a row must be a JSON object");
  let [depth, value] = [0, ""];
  let key: string | undefined;
  eachToken(text, (token) => {
    if (token === "}" || token === "]") depth--;
    if (depth === 0 || (depth === 1 && token === ",")) {
      if (key !== undefined) take(key, value);
      [key, value] = [undefined, ""];
    } else if (key === undefined) key = stringOf(token);
    else if (depth > 1 || token !== ":") value += token;
    if (token === "{" || token === "[") depth++;
  });
}

/** Reads an array of rows or, with `bare`, NDJSON. */
export function jsonRowsTable(open: () => Chunks, bare: boolean, firstLine = 1): TextTable {
  const builder = new BlockBuilder();
  async function* blocks(): AsyncGenerator<Block> {
    builder.take();
    for await (const pieces of splitJson(open(), bare, firstLine)) {
      for (const { text, line } of pieces) {
        builder.row(line);
        try {
          eachMember(text, (key, json) => addCell(builder, key, json));
        } catch (error) {
          throw within(`line ${line}`, error);
        }
        if (builder.full) yield builder.take();
      }
    }
    yield builder.take();
  }
  return { names: builder.names, unit: "line", blocks };
}

/** True if the members are arrays, or objects keyed by row number as pandas writes them. */
export function areColumns(spool: Spool, members: Member[]): boolean {
  return members.every(({ colon, end }) =>
    /^\s*(?:\[|\{\s*"\d+")/.test(toText(spool.slice(colon + 1, Math.min(end, colon + 200))))
  );
}

/** Reads an object of columns by walking along all of them at once. */
export function jsonColumnsTable(spool: Spool, members: Member[]): TextTable {
  const builder = new BlockBuilder();
  const names = members.map(({ key, colon }) => String(parseJson(toText(spool.slice(key, colon)))));
  const step = Math.ceil(256 * 1024 / members.length) + 64;
  async function* values({ colon, end }: Member): AsyncGenerator<Piece> {
    const chunks = async function* (): Chunks {
      for (let at = colon + 1; at < end; at += step) yield spool.slice(at, Math.min(end, at + step));
    };
    for await (const pieces of splitJson(chunks(), false)) yield* pieces;
  }
  const keyed = members.map(({ colon, end }) =>
    toText(spool.slice(colon + 1, Math.min(end, colon + 200))).trimStart()[0] === "{"
  );

  async function* blocks(): AsyncGenerator<Block> {
    builder.take();
    for (const name of names) builder.column(name);
    const columns = members.map(values);
    for (let row = 1;; row++) {
      let ended: boolean | undefined;
      let label: string | undefined;
      for (const [index, name] of names.entries()) {
        try {
          const next = await columns[index].next();
          if ((ended ??= Boolean(next.done)) !== Boolean(next.done)) {
            throw badTable(`it is not as long as column ${quote(names[0])}`);
          }
          if (next.done) continue;
          if (index === 0) builder.row(row);
          eachMember(keyed[index] ? `{${next.value.text}}` : `{"":${next.value.text}}`, (key, json) => {
            if ((label ??= key) !== key) {
              throw badTable(`its rows are not in the order of column ${quote(names[0])}`);
            }
            addCell(builder, name, json);
          });
        } catch (error) {
          throw within(`column ${quote(name)}, row ${row}`, error);
        }
      }
      if (ended || builder.full) yield builder.take();
      if (ended) return;
    }
  }
  return { names: builder.names, unit: "row", blocks };
}

// The parts of a JSON value, as text: parsing would reorder keys and round numbers.
import { type Chunks, toText } from "../../common/bytes.ts";
import { within } from "../../common/errors.ts";
import { eachToken, parseJson } from "../../common/json.ts";
import { badTable } from "../checks.ts";
import { inTurns } from "../../common/time_slices.ts";
import { splitJson } from "./splitter.ts";

/** A key, which is empty in a list, and its value's JSON. */
export type Entry = [key: string, json: string];

/** An array or object that can be read more than once. */
export interface Container {
  /** True for an object. */
  keyed: boolean;
  /** The line of the file that it starts on. Default: 1. */
  firstLine?: number;
  /** Its bytes, in chunks of about `step`. */
  open(step?: number): Chunks;
}

/** The text of a JSON string. */
export function stringOf(token: string): string {
  return token.includes("\\") ? JSON.parse(token) : token.slice(1, -1);
}

/** Checks an object or a list, and gives what is in it. */
export function entriesOf(text: string, bracket: "{" | "["): Entry[] {
  parseJson(text);
  if (text.trimStart()[0] !== bracket) {
    throw badTable(bracket === "{" ? "a row must be a JSON object" : "a row must be a list, as the first is");
  }
  const entries: Entry[] = [];
  const noKey = bracket === "[" ? "" : undefined;
  let depth = 0;
  let key = noKey as string | undefined;
  let value = "";
  eachToken(text, (token) => {
    if (token === "}" || token === "]") depth--;
    if (depth === 0 || (depth === 1 && token === ",")) {
      if (value !== "") entries.push([key!, value]);
      key = noKey;
      value = "";
    } else if (key === undefined) key = stringOf(token);
    else if (depth > 1 || token !== ":") value += token;
    if (token === "{" || token === "[") depth++;
  });
  return entries;
}

/** Reads a value, and names its line in any refusal. */
export function onLine<T>(line: number, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw within(`line ${line}`, error);
  }
}

/** What is in a container, one at a time. */
export async function* entriesIn(
  { keyed, open, firstLine }: Container,
  step?: number,
): AsyncGenerator<Entry> {
  for await (const pieces of inTurns(splitJson(open(step), false, firstLine))) {
    for (const { bytes, line } of pieces) {
      const text = toText(bytes);
      yield onLine(line, () => keyed ? entriesOf(`{${text}}`, "{") : entriesOf(`[${text}]`, "["))[0];
    }
  }
}

/** The first `count` entries of a container. */
export async function firstEntries(container: Container, count: number): Promise<Entry[]> {
  const entries: Entry[] = [];
  for await (const entry of entriesIn(container, 4096)) {
    entries.push(entry);
    if (entries.length >= count) break;
  }
  return entries;
}

/** True if the labels are 0, 1, 2…, and so say nothing. */
export async function areRowNumbers(
  entries: AsyncIterable<Entry>,
  label: (entry: Entry) => string | undefined,
): Promise<boolean> {
  let row = 0;
  for await (const entry of entries) {
    if (label(entry) !== String(row)) return false;
    row++;
  }
  return true;
}

/** A key as the JSON of a cell: pandas writes an index of numbers as keys too. */
export function labelOf(key: string): string {
  return /^-?(?:0|[1-9]\d*)(?:\.(?:0|\d*[1-9]))?$/.test(key) ? key : JSON.stringify(key);
}

/** A value as a column's name. */
export function nameOf(json: string): string {
  return json[0] === '"' ? stringOf(json) : json;
}

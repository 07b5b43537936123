// Cutting a stream of JSON into its values without parsing it, so that no more than one is in memory.
import { BACKSLASH, COLON, COMMA, LF, QUOTE } from "../../payload/ascii.ts";
import { type Chunks, concat } from "../../common/bytes.ts";
import { within } from "../../common/errors.ts";
import { tooDeep } from "../../common/json.ts";
import { LIMITS } from "../../common/limits.ts";
import { badTable, checkRowLength } from "../checks.ts";

/** Follows strings and brackets, a byte at a time. */
export class Nesting {
  depth = 0;
  line = 1;
  #inString = false;
  #escaped = false;

  /** True between a string's quotes. */
  get inString(): boolean {
    return this.#inString;
  }

  /** Takes a byte, and gives false if it is white space between tokens or is inside a string. */
  push(byte: number): boolean {
    if (this.#inString) {
      if (byte === LF) throw badTable(`line ${this.line}: invalid JSON: a string is never closed`);
      this.#inString = this.#escaped || byte !== QUOTE;
      this.#escaped = !this.#escaped && byte === BACKSLASH;
      return false;
    }
    if (byte === QUOTE) this.#inString = true;
    else if ((byte | 0x20) === 0x7b) {
      this.depth++;
      if (this.depth > LIMITS.jsonDepth) throw within(`line ${this.line}`, tooDeep());
    } else if ((byte | 0x20) === 0x7d) this.depth--;
    else if (byte === LF) this.line++;
    return byte > 0x20;
  }
}

/** The text of one value. */
export interface Piece {
  /** It has not been checked. */
  bytes: Uint8Array;
  /** The line that it starts on. */
  line: number;
}

/** The members of the one array or object in a stream; or, with `bare`, its objects one after another. */
export async function* splitJson(chunks: Chunks, bare: boolean, firstLine = 1): AsyncGenerator<Piece[]> {
  const nesting = new Nesting();
  nesting.line = firstLine;
  let held: Uint8Array[] = [];
  let size = 0;
  /** The line of the piece being read, or 0 between pieces. */
  let line = 0;
  let state: "before" | "opened" | "after comma" | "closed" = bare ? "opened" : "before";
  const unexpected = (what: string): Error => badTable(`line ${nesting.line}: invalid JSON: ${what}`);
  for await (const chunk of chunks) {
    const pieces: Piece[] = [];
    let start = 0;
    const finish = (end: number): void => {
      pieces.push({ bytes: concat([...held, chunk.subarray(start, end)]), line });
      held = [];
      size = 0;
      line = 0;
    };
    try {
      for (let i = 0; i < chunk.length; i++) {
        const byte = chunk[i];
        if (!nesting.push(byte)) continue;
        const { depth } = nesting;
        if (state === "closed") throw unexpected("text follows the end");
        if (state === "before") state = "opened";
        else if (!bare && (depth === 0 || (depth === 1 && byte === COMMA))) {
          if (line > 0) finish(i);
          else if (depth > 0 || state === "after comma") throw unexpected("a value is missing");
          state = depth === 0 ? "closed" : "after comma";
        } else if (line === 0) {
          if (bare && byte !== 0x7b) throw unexpected("a row must be an object");
          start = i;
          line = nesting.line;
        } else if (depth === 0) finish(i + 1);
      }
      if (line > 0) {
        held.push(chunk.subarray(start));
        size += chunk.length - start;
        checkRowLength(size, line);
      }
    } finally {
      // What came before a fault is still given.
      yield pieces;
    }
  }
  if (line > 0 || (!bare && state !== "closed")) {
    throw badTable(`line ${line || nesting.line}: invalid JSON: a bracket is never closed`);
  }
}

/** Where one member of an object lies: its key from `key` to `colon`, and its value from there to `end`. */
export interface Member {
  /** The offset of its key. */
  key: number;
  /** The offset of the colon. */
  colon: number;
  /** The offset after its value. */
  end: number;
  /** The line of the colon. */
  line: number;
}

/**
 * The members of a stream that is one object, or undefined for any other. Of more members than a table may have
 * columns, only the first that is too many is listed.
 */
export async function objectMembers(chunks: Chunks): Promise<Member[] | undefined> {
  const nesting = new Nesting();
  const members: Member[] = [];
  let offset = 0;
  let key = -1;
  let colon = -1;
  let line = 1;
  let closed = false;
  for await (const chunk of chunks) {
    for (let i = 0; i < chunk.length; i++) {
      const byte = chunk[i];
      if (!nesting.push(byte)) continue;
      const { depth } = nesting;
      if (closed) return undefined;
      if (depth === 0 || (depth === 1 && byte === COMMA)) {
        if (key < 0 || colon < key) return undefined;
        if (members.length <= LIMITS.columns) members.push({ key, colon, end: offset + i, line });
        key = -1;
        closed = depth === 0;
      } else if (depth === 1 && byte === QUOTE && key < 0) key = offset + i;
      else if (depth === 1 && byte === COLON) {
        colon = offset + i;
        line = nesting.line;
      }
    }
    offset += chunk.length;
  }
  return closed ? members : undefined;
}

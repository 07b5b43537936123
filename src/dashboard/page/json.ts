// JSON as it was sent. The built-in parser would round numbers, reorder keys, and drop one that repeats.
import { eachToken, parseJson } from "../../common/json.ts";

/** A string, a number or a word, as its text. */
export type Leaf = string;

export interface Branch {
  isArray: boolean;
  /** An array's keys are its indexes. */
  members: [key: string, value: Json][];
}

export type Json = Leaf | Branch;

function build(text: string): Json {
  const open: Branch[] = [{ isArray: true, members: [] }];
  let key: string | undefined;
  eachToken(text, (token) => {
    const { isArray, members } = open.at(-1)!;
    if (token === "," || token === ":") return;
    if (token === "}" || token === "]") return void open.pop();
    if (!isArray && key === undefined) {
      key = JSON.parse(token);
      return;
    }
    const value = token === "{" || token === "[" ? { isArray: token === "[", members: [] } : token;
    members.push([key ?? String(members.length), value]);
    key = undefined;
    if (typeof value !== "string") open.push(value);
  });
  return open[0].members[0][1];
}

/** A text's JSON, or undefined if it is none. */
export function jsonIn(text: string): Json | undefined {
  if (!/^\s*[-\d[{"tfn]/.test(text)) return undefined;
  try {
    parseJson(text);
    return build(text);
  } catch {
    return undefined;
  }
}

export function isNumber(leaf: Leaf): boolean {
  return /^-?\d/.test(leaf);
}

/** A member's path. A key that could be taken for several is quoted. */
export function pathTo(parent: string, key: string): string {
  const word = /^[^."]+$/.test(key) ? key : JSON.stringify(key);
  return parent ? `${parent}.${word}` : word;
}

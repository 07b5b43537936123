// JSON as it was sent, and as a tree that folds. The built-in parser would round numbers, reorder keys, and drop repeats.
import { eachToken, parseJson } from "../../common/json.ts";
import { plural } from "../../common/units.ts";
import { appendSome, el } from "./dom.ts";

/** A string, a number or a word, as its text. */
type Leaf = string;

interface Branch {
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

const STEP = 100;
/** An object with more members than this starts folded. */
const MOST_OPEN = 12;

/** Offers the number at a path for plotting, by giving what a click on it does. */
export type Plotter = (path: string, value: string) => (() => void) | undefined;

function leafView(leaf: Leaf, path: string, plotter: Plotter | undefined): HTMLElement {
  if (leaf.startsWith('"')) return el("span", "string", JSON.stringify(JSON.parse(leaf)));
  if (!isNumber(leaf)) return el("span", "word", leaf);
  const onclick = plotter?.(path, leaf);
  if (!onclick) return el("span", "number", leaf);
  return Object.assign(el("button", "number bare", leaf), { onclick, title: "Plot this field" });
}

/** JSON that folds. A branch is built when it is first opened. */
export function jsonTree(root: Json, plotter?: Plotter): HTMLElement {
  const node = (value: Json, label: HTMLElement[], path: string, depth: number): HTMLElement => {
    if (typeof value === "string") return el("div", "leaf", ...label, leafView(value, path, plotter));
    const { isArray, members } = value;
    const size = isArray ? `[${plural(members.length, "item")}]` : `{${plural(members.length, "key")}}`;
    const flat = members.length <= MOST_OPEN && members.every(([, item]) => typeof item === "string");
    const list = el("div", "members");
    const branch = el(
      "details",
      flat ? "flat" : "",
      el("summary", "", ...label, el("span", "dim", size)),
      list,
    );
    const fill = (): void => {
      if (list.firstChild) return;
      appendSome(
        list,
        members,
        STEP,
        ([key, item]) => node(item, [el("span", "key", `${key}: `)], pathTo(path, key), depth + 1),
      );
    };
    branch.ontoggle = fill;
    branch.open = depth === 0 || (depth === 1 && flat);
    if (branch.open) fill();
    return branch;
  };
  return el("div", "json", node(root, [], "", 0));
}

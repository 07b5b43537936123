import { plural } from "../../common/units.ts";
import { appendSome, el } from "./dom.ts";
import { isNumber, type Json, type Leaf, pathTo } from "./json.ts";

const STEP = 100;
/** An object with more members than this starts folded. */
const MOST_OPEN = 12;

/** Offers the number at a path for plotting, by giving what a click on it does. */
export type Plotter = (path: string, value: number) => (() => void) | undefined;

function leafView(leaf: Leaf, path: string, plotter: Plotter | undefined): HTMLElement {
  if (leaf.startsWith('"')) return el("span", "string", JSON.stringify(JSON.parse(leaf)));
  if (!isNumber(leaf)) return el("span", "word", leaf);
  const onclick = plotter?.(path, Number(leaf));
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

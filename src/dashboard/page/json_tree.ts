import { plural } from "../../common/units.ts";
import { appendSome, el } from "./dom.ts";
import { pathTo } from "./messages.ts";

const STEP = 100;
/** An object with more members than this starts folded. */
const MOST_OPEN = 12;

/** Offers the number at a path for plotting, by giving what a click on it does. */
export type Plotter = (path: string) => (() => void) | undefined;

function leaf(value: unknown, onclick: (() => void) | undefined): HTMLElement {
  if (typeof value === "string") return el("span", "string", JSON.stringify(value));
  if (typeof value !== "number" && typeof value !== "bigint") return el("span", "word", String(value));
  if (!onclick) return el("span", "number", String(value));
  return Object.assign(el("button", "number bare", String(value)), { onclick, title: "Plot this field" });
}

/** JSON that folds. A branch is built when it is first opened. */
export function jsonTree(root: unknown, plotter?: Plotter): HTMLElement {
  const node = (value: unknown, label: HTMLElement[], path: string, depth: number): HTMLElement => {
    if (typeof value !== "object" || value === null) {
      return el("div", "leaf", ...label, leaf(value, plotter?.(path || "value")));
    }
    const entries = Object.entries(value);
    const size = Array.isArray(value)
      ? `[${plural(entries.length, "item")}]`
      : `{${plural(entries.length, "key")}}`;
    const flat = entries.length <= MOST_OPEN &&
      entries.every(([, item]) => typeof item !== "object" || !item);
    const members = el("div", "members");
    const branch = el(
      "details",
      flat ? "flat" : "",
      el("summary", "", ...label, el("span", "dim", size)),
      members,
    );
    const fill = (): void => {
      if (members.firstChild) return;
      appendSome(
        members,
        entries,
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

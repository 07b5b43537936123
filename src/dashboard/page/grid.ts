import { PAGE_ROWS, type Rows } from "../protocol.ts";
import { getJson, type Place } from "./api.ts";
import { button, count, el, problem } from "./dom.ts";
import type { Plot } from "./plot.ts";

const MOST_COLUMNS = 200;

/** A table with its types, a page at a time. */
export async function grid(place: Place, plot: Plot): Promise<HTMLElement> {
  const first = await getJson<Rows>("rows", place);
  const { total } = first;
  const columns = first.columns.slice(0, MOST_COLUMNS);
  const heads = columns.map(({ name, type, numeric }) => {
    if (numeric) plot.offer("column", name);
    const label = numeric
      ? Object.assign(button(name, () => plot.choose("column", name), "bare"), { title: "Plot this column" })
      : name;
    return el("th", numeric ? "numeric" : "", label, el("small", "", type));
  });
  const body = el("tbody");
  const where = el("span", "dim");
  const lastPage = Math.max(0, Math.ceil(total / PAGE_ROWS) - 1) * PAGE_ROWS;
  let from = 0;

  const show = ({ rows }: Rows): void => {
    body.replaceChildren(
      ...rows.map((row) =>
        el(
          "tr",
          "",
          ...columns.map(({ numeric }, index) =>
            el("td", numeric ? "numeric" : "", row[index] ?? el("i", "dim", "null"))
          ),
        )
      ),
    );
    const cut = first.columns.length > columns.length ? `, first ${MOST_COLUMNS} columns` : "";
    where.textContent = `Rows ${count(Math.min(from + 1, total))}–${count(from + rows.length)} of ${
      count(total)
    }${cut}`;
    for (const move of back) move.ariaDisabled = String(from === 0);
    for (const move of forward) move.ariaDisabled = String(from + PAGE_ROWS >= total);
  };
  const go = async (to: number): Promise<void> => {
    const wanted = Math.max(0, Math.min(to, total - 1));
    from = wanted;
    try {
      const page = await getJson<Rows>("rows", { ...place, from });
      if (wanted === from) show(page);
    } catch (error) {
      where.replaceChildren(problem(error));
    }
  };
  const back = [button("First", () => go(0)), button("Previous", () => go(from - PAGE_ROWS))];
  const forward = [
    button("Next", () => go(from + PAGE_ROWS < total ? from + PAGE_ROWS : from)),
    button("Last", () => go(lastPage)),
  ];
  const row = Object.assign(el("input"), {
    type: "number",
    min: 1,
    max: total,
    placeholder: "Go to row",
    ariaLabel: "Go to row",
  });
  row.onchange = () => {
    if (row.valueAsNumber >= 1) go(Math.min(Math.floor(row.valueAsNumber), total) - 1);
  };
  show(first);
  const table = el("table", "", el("thead", "", el("tr", "", ...heads)), body);
  return el(
    "div",
    "",
    Object.assign(el("div", "grid", table), { tabIndex: 0 }),
    el("div", "paging", where, ...lastPage > 0 ? [row, ...back, ...forward] : []),
  );
}

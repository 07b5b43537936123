// One message as a card, with a view of each payload.
import { PAGE_ROWS, type PayloadSummary, type Rows } from "../protocol.ts";
import { getJson, getText, type Place, ready, urlOf } from "./api.ts";
import { appendSome, button, count, el, focusOn, problem, toneOf } from "./dom.ts";
import { askedFor, type Plot } from "./plot.ts";
import { formatSize } from "../../common/units.ts";
import { jsonIn, jsonTree, type Plotter } from "./json.ts";
import { fieldName, type Message } from "./messages.ts";

const MOST_COLUMNS = 200;

/** A table with its types, a page at a time. */
async function grid(place: Place, plot: Plot): Promise<HTMLElement> {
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

const MOST_TEXT = 1_000_000;
/** How long a card must have stayed before it fetches anything, so that a flood starts no downloads. */
const SETTLE_TIME = 250;

function textView(text: string, cut: boolean, isJson: boolean, plotter: Plotter): HTMLElement {
  const value = cut ? undefined : jsonIn(text);
  if (value && (isJson || typeof value === "object")) return jsonTree(value, plotter);
  return el("pre", "text", text, ...cut ? [el("span", "dim", " … the download has the rest")] : []);
}

function mediaView(
  kind: "image" | "audio" | "video",
  name: string,
  place: Place,
  failed: (error: unknown) => void,
): HTMLElement {
  const media = kind === "image"
    ? Object.assign(el("img"), { alt: name })
    : Object.assign(el(kind), { controls: true, preload: "metadata", ariaLabel: name });
  media.onerror = () => failed(`The browser cannot show this ${kind}.`);
  media.src = urlOf("payload", place);
  return media;
}

/** A link to a download. The command fetches and verifies it first, so that a failure can be told in `outcome`. */
function downloadLink(label: string, route: string, place: Place, outcome: HTMLElement): HTMLElement {
  const anchor = (): HTMLAnchorElement =>
    Object.assign(el("a", "", label), { href: urlOf(route, place), download: "" });
  const link = anchor();
  link.onclick = async (event) => {
    event.preventDefault();
    outcome.replaceChildren(el("p", "dim", "Fetching…"));
    try {
      await ready(place, route);
      outcome.replaceChildren();
      anchor().click();
    } catch (error) {
      outcome.replaceChildren(problem(error));
    }
  };
  return link;
}

function payloadView(payload: PayloadSummary, place: Place, plot: Plot, plotter: Plotter): HTMLElement {
  const { name, type, kind, size, linked, wrappedBy = [], load, text, cut = false, path } = payload;
  const isExpired = (payload.expires ?? Infinity) <= Date.now();
  const facts = [
    type,
    size !== undefined && formatSize(size),
    ...wrappedBy,
    linked && (isExpired ? "expired link" : "link"),
    path && `saved as ${path}`,
  ];
  const head = el(
    "header",
    "",
    el("bdi", "name", name),
    el("span", "dim", facts.filter(Boolean).join(" · ")),
  );
  const outcome = el("div", "content");
  const body = el("div", "content");
  const view = el("section", "payload", head, outcome, body);
  if (load === "never") {
    body.append(el("p", "dim", "Not fetched, because of --no-fetch."));
    return view;
  }
  if (kind === "table") head.append(downloadLink("Export CSV", "csv", place, outcome));
  head.append(downloadLink("Download", "payload", place, outcome));

  const isShown = (): boolean => view.isConnected;
  const onceSettled = (action: () => void): void => {
    setTimeout(() => isShown() && action(), SETTLE_TIME);
  };
  if (linked && (kind === "file" || load === "asked")) {
    onceSettled(() =>
      ready(place, "link", isShown).catch((error) => outcome.replaceChildren(problem(error)))
    );
  }
  if (kind === "file") return view;

  const failed = (error: unknown): void => body.replaceChildren(problem(error), button("Try again", fill));
  const fetched = async (): Promise<HTMLElement> => {
    askedFor.add(payload);
    if (linked || wrappedBy.length > 0) await ready(place, "payload", isShown);
    if (kind === "table") {
      // Its store works, so the plot may now get the tables that it lacks.
      if (linked) plot.retry();
      return await grid(place, plot);
    }
    if (kind !== "text" && kind !== "json") return mediaView(kind, name, place, failed);
    const { text, cut } = await getText(place, MOST_TEXT);
    if (type === "binary" && text.includes("\0")) return el("p", "dim", "It is not text.");
    return textView(text, cut, kind === "json", plotter);
  };
  const fill = (): void => {
    if (body.contains(document.activeElement)) focusOn(body);
    outcome.replaceChildren();
    body.replaceChildren(el("p", "dim", "Loading…"));
    fetched().then((content) => body.replaceChildren(content), failed);
  };
  if (text !== undefined && !cut) {
    body.append(textView(text, false, kind === "json", plotter));
  } else if (text !== undefined && kind === "text") {
    body.append(el("pre", "text", text), button("Show more", fill));
  } else if (load === "asked") {
    body.append(button(`Load ${kind}`, fill));
  } else {
    onceSettled(fill);
  }
  return view;
}

function timeView(time: number): HTMLElement {
  const when = new Date(time);
  const day = when.toDateString() === new Date().toDateString() ? "" : `${when.toLocaleDateString("sv")} `;
  return el("time", "dim", day + when.toTimeString().slice(0, 8));
}

export function card(message: Message, plot: Plot): HTMLElement {
  const { id, subject, time, notes, envelope, payloads, numbers, gap } = message;
  if (gap) return Object.assign(el("p", "gap", el("span", "", gap), timeView(time)), { tabIndex: -1 });
  const fields = el("div", "envelope");
  const toggle = button("Envelope", () => {
    const open = !fields.firstChild;
    fields.replaceChildren(...open ? [jsonTree(jsonIn(envelope) ?? "null")] : []);
    toggle.ariaExpanded = String(open);
  }, "bare dim");
  toggle.ariaExpanded = "false";
  const head = el(
    "header",
    "",
    el("h2", "", subject || "(no subject)"),
    el("span", "dim notes", notes.join(" · ")),
    toggle,
    timeView(time),
  );
  const article = Object.assign(el("article", `card tone${toneOf(subject)}`, head, fields), { tabIndex: -1 });
  if (message.problem) {
    toggle.remove();
    article.append(problem(message.problem));
  }
  const plotterOf = (index: number): Plotter => (path, value) => {
    const field = fieldName(payloads, index, path);
    // Of a key that repeats, only the last is plotted.
    return numbers.get(field) === value ? () => plot.choose("field", field) : undefined;
  };
  appendSome(
    article,
    [...payloads.keys()],
    10,
    (index) => payloadView(payloads[index], { id, index }, plot, plotterOf(index)),
  );
  return article;
}

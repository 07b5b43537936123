// One message as a card.
import { formatSize } from "../../common/units.ts";
import type { PayloadSummary } from "../protocol.ts";
import { get, getJson, getText, type Place, urlOf } from "./api.ts";
import { appendSome, button, el, focusOn, problem, toneOf } from "./dom.ts";
import { grid } from "./grid.ts";
import { jsonIn } from "./json.ts";
import { jsonTree, type Plotter } from "./json_tree.ts";
import { fieldName, type Message } from "./messages.ts";
import type { Plot } from "./plot.ts";
import { askedFor } from "./series.ts";

const MOST_TEXT = 1_000_000;
/** How long a card must have stayed before it fetches anything, so that a flood starts no downloads. */
const SETTLE_TIME = 250;

function textView(text: string, cut: boolean, isJson: boolean, plotter: Plotter): HTMLElement {
  const value = cut ? undefined : jsonIn(text);
  if (value && (isJson || typeof value === "object")) return jsonTree(value, plotter);
  return el("pre", "text", text, ...cut ? [el("span", "dim", " … the download has the rest")] : []);
}

function mediaView(kind: "image" | "audio" | "video", name: string, place: Place): HTMLElement {
  const media = kind === "image"
    ? Object.assign(el("img"), { alt: name })
    : Object.assign(el(kind), { controls: true, preload: "metadata", ariaLabel: name });
  // The element does not say why it failed, and the command does.
  media.onerror = async () =>
    media.replaceWith(
      await get("payload", place).then(async ({ body }) => {
        await body?.cancel();
        return el("p", "dim", `The browser cannot show this ${kind}.`);
      }, problem),
    );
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
      await getJson("check", { ...place, for: route });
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
  if (kind === "file") return view;

  const fetched = async (): Promise<HTMLElement> => {
    askedFor.add(payload);
    if (kind === "table") return await grid(place, plot);
    if (kind !== "text" && kind !== "json") return mediaView(kind, name, place);
    const { text, cut } = await getText(place, MOST_TEXT);
    if (type === "binary" && text.includes("\0")) return el("p", "dim", "It is not text.");
    return textView(text, cut, kind === "json", plotter);
  };
  const fill = async (): Promise<void> => {
    if (body.contains(document.activeElement)) focusOn(body);
    body.replaceChildren(el("p", "dim", "Loading…"));
    const failed = (error: unknown): HTMLElement => el("div", "", problem(error), button("Try again", fill));
    body.replaceChildren(await fetched().catch(failed));
  };
  if (text !== undefined && !cut) {
    body.append(textView(text, false, kind === "json", plotter));
  } else if (text !== undefined && kind === "text") {
    body.append(el("pre", "text", text), button("Show more", fill));
  } else if (load === "asked") {
    body.append(button(`Load ${kind}`, fill));
  } else {
    setTimeout(() => {
      if (view.isConnected) fill();
    }, SETTLE_TIME);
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

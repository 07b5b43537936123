// One message as a card.
import { formatSize } from "../../common/units.ts";
import type { PayloadSummary } from "../protocol.ts";
import { get, getText, type Place, urlOf } from "./api.ts";
import { appendSome, button, el, problem, toneOf } from "./dom.ts";
import { grid } from "./grid.ts";
import { jsonTree, type Plotter } from "./json_tree.ts";
import { jsonIn, type Message } from "./messages.ts";
import type { Plot } from "./plot.ts";
import { askedFor } from "./series.ts";

const MOST_TEXT = 1_000_000;
/** How long a card must have stayed before it fetches anything, so that a flood starts no downloads. */
const SETTLE_TIME = 250;

function textView(text: string, cut: boolean, isJson: boolean, plotter: Plotter): HTMLElement {
  const value = cut ? undefined : jsonIn(text);
  if (value !== undefined && (isJson || (value && typeof value === "object"))) {
    return jsonTree(value, plotter);
  }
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

function payloadView(payload: PayloadSummary, place: Place, plot: Plot, plotter: Plotter): HTMLElement {
  const { name, type, kind, size, linked, load, text, cut = false, path } = payload;
  const facts = [type, size !== undefined && formatSize(size), linked && "link", path && `saved as ${path}`];
  const link = (label: string, route: string): HTMLElement =>
    Object.assign(el("a", "", label), { href: urlOf(route, place), download: "" });
  const head = el(
    "header",
    "",
    el("bdi", "name", name),
    el("span", "dim", facts.filter(Boolean).join(" · ")),
  );
  const body = el("div", "content");
  const view = el("section", "payload", head, body);
  if (load === "never") {
    body.append(el("p", "dim", "Not fetched, because of --no-fetch."));
    return view;
  }
  if (kind === "table") head.append(link("Export CSV", "csv"));
  head.append(link("Download", "payload"));
  if (kind === "file") return view;

  const fetched = async (): Promise<HTMLElement> => {
    askedFor.add(payload);
    if (kind === "table") return await grid(place, plot);
    if (kind !== "text" && kind !== "json") return mediaView(kind, name, place);
    const { text, cut } = await getText(place, MOST_TEXT);
    return textView(text, cut, kind === "json", plotter);
  };
  const fill = async (): Promise<void> => {
    body.replaceChildren(el("p", "dim", "Loading…"));
    body.replaceChildren(await fetched().catch(problem));
  };
  if (text !== undefined && !cut) {
    body.append(textView(text, false, kind === "json", plotter));
  } else if (text !== undefined && kind === "text") {
    body.append(el("pre", "text", text), button("Show more", fill));
  } else if (load === "asked") {
    body.append(button(`Load ${type}`, fill));
  } else {
    setTimeout(() => {
      if (view.isConnected) fill();
    }, SETTLE_TIME);
  }
  return view;
}

export function card(message: Message, plot: Plot): HTMLElement {
  const { id, subject, time, notes, envelope, payloads, numbers } = message;
  const when = new Date(time);
  const day = when.toDateString() === new Date().toDateString() ? "" : `${when.toLocaleDateString("sv")} `;
  const fields = el("div", "envelope");
  const toggle = button("Envelope", () => {
    const open = !fields.firstChild;
    fields.replaceChildren(...open ? [jsonTree(jsonIn(envelope))] : []);
    toggle.ariaExpanded = String(open);
  }, "bare dim");
  toggle.ariaExpanded = "false";
  const head = el(
    "header",
    "",
    el("h2", "", subject || "(no subject)"),
    el("span", "dim notes", notes.join(" · ")),
    toggle,
    el("time", "dim", day + when.toTimeString().slice(0, 8)),
  );
  const article = Object.assign(el("article", `card tone${toneOf(subject)}`, head, fields), { tabIndex: -1 });
  if (message.problem) {
    toggle.remove();
    article.append(problem(message.problem));
  }
  const plotter: Plotter = (path) => numbers.has(path) ? () => plot.choose("field", path) : undefined;
  appendSome(
    article,
    [...payloads.keys()],
    10,
    (index) => payloadView(payloads[index], { id, index }, plot, plotter),
  );
  return article;
}

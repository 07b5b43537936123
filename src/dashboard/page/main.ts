// The dashboard: which messages are in view, and the controls that choose them.
import { plural } from "../../common/units.ts";
import { card } from "./card.ts";
import { byId, count, setChildren, setText, toneOf } from "./dom.ts";
import { matcher, type Message, Mirror } from "./messages.ts";
import { Plot } from "./plot.ts";
import { showStatus, showTitle, Subjects } from "./status.ts";

const PAGE = 50;
/** The least time between two drawings, and so the most often that a flood moves the page. */
const FRAME_TIME = 200;

const feed = byId("feed");
const filter = byId<HTMLInputElement>("filter");
const mirror = new Mirror();
const plot = new Plot();
const subjects = new Subjects(refilter);
let cards = new Map<number, HTMLElement>();
/** The messages that the cards are taken from. They fall behind the mirror's while the user reads. */
let listed: Message[] = [];
/** The newest id that the list has had, once the command has answered. */
let listedUpTo: number | undefined;
let plotted: Message[] | undefined;
/** How many came and left the history while the list stood still, or faster than this tab could read. */
let missed = 0;
let paused = false;
let page = 0;
let lastPage = 0;
let drawPending = false;

/** True while new cards would push away what the user is looking at. */
function isReading(): boolean {
  const playing = [...feed.querySelectorAll<HTMLMediaElement>("audio, video")].some((media) => !media.paused);
  const scrolled = scrollY > 0 && feed.getBoundingClientRect().top < 0;
  return page > 0 || playing || scrolled || feed.querySelector(":focus-visible") !== null;
}

function catchUp(): void {
  if (mirror.state === "Connecting") return;
  listed = mirror.messages;
  if (listedUpTo !== undefined && listed.length > 0) missed += Math.max(0, listed[0].id - listedUpTo - 1);
  listedUpTo = listed.at(-1)?.id ?? 0;
}

function whyEmpty(): string {
  if (listed.length > 0) return "No message matches";
  if (paused) return "Paused";
  return mirror.state === "Ended"
    ? "No messages came"
    : `Waiting for messages from ${mirror.status.source || "…"}`;
}

function draw(): void {
  if (!paused && !isReading()) catchUp();
  const matches = matcher(filter.value);
  const wanted = (message: Message): boolean =>
    !message.gap && (subjects.chosen ?? message.subject) === message.subject && matches(message);
  const matching = listed.filter((message) => message.gap || wanted(message)).reverse();
  const shown = matching.slice(page * PAGE, (page + 1) * PAGE);
  lastPage = Math.max(0, Math.ceil(matching.length / PAGE) - 1);
  cards = new Map(shown.map((message) => [message.id, cards.get(message.id) ?? card(message, plot)]));
  setChildren(feed, [...cards.values()]);
  const current = paused ? listed : mirror.messages;
  if (plotted !== current) {
    plotted = current;
    plot.show(current.filter(wanted));
  }
  subjects.show(current.filter(({ gap }) => !gap));
  showStatus(mirror, paused);

  const newest = listed.at(-1)?.id ?? 0;
  const fresh = mirror.messages.filter((message) => message.id > newest && wanted(message)).length;
  const dropped = page === lastPage ? (listed[0]?.id ?? 1) - 1 : 0;
  const texts = {
    fresh: fresh > 0 ? `↑ ${count(fresh)} new` : "",
    missed: missed > 0
      ? `${plural(missed, "message")} left the history before this list had them. Dismiss`
      : "",
    dropped: dropped > 0 ? `The history no longer has the ${plural(dropped, "message")} before these.` : "",
    place: `${count(page * PAGE + 1)}–${count(page * PAGE + shown.length)} of ${count(matching.length)}`,
    empty: shown.length > 0 ? "" : whyEmpty(),
  };
  for (const [id, text] of Object.entries(texts)) setText(byId(id), text);
  byId("pages").hidden = lastPage === 0;
  byId("newer").ariaDisabled = String(page === 0);
  byId("older").ariaDisabled = String(page === lastPage);
}

function drawSoon(): void {
  if (drawPending) return;
  drawPending = true;
  setTimeout(() => {
    drawPending = false;
    if (!document.hidden) draw();
  }, FRAME_TIME);
}

/** If the card that had the focus goes, the first one gets it. */
function turnTo(wanted: number): void {
  const hadFocus = feed.contains(document.activeElement);
  page = Math.max(0, Math.min(wanted, lastPage));
  scrollTo(0, 0);
  draw();
  if (hadFocus && !feed.contains(document.activeElement)) moveFocus(0);
}

/** The filter is kept in the address, so that it outlives a reload. */
function refilter(): void {
  const kept = {
    ...filter.value && { filter: filter.value },
    ...subjects.chosen && { subject: subjects.chosen },
  };
  history.replaceState(null, "", `#${new URLSearchParams(kept)}`);
  plotted = undefined;
  if (!paused) catchUp();
  turnTo(0);
}

function setPaused(wanted: boolean): void {
  paused = wanted;
  if (paused) return draw();
  catchUp();
  turnTo(0);
}

function moveFocus(step: number): void {
  const all = [...cards.values()];
  all[Math.max(0, all.findIndex((one) => one.contains(document.activeElement)) + step)]?.focus();
}

const KEYS: Record<string, () => void> = {
  "/": () => {
    filter.focus();
    filter.select();
  },
  p: () => setPaused(!paused),
  j: () => moveFocus(1),
  k: () => moveFocus(-1),
  n: () => turnTo(page - 1),
  o: () => turnTo(page + 1),
};

function onKey(event: KeyboardEvent): void {
  const { key, target } = event;
  if (key === "Escape" && target === filter) {
    filter.value = "";
    refilter();
  }
  // Leaving a card lets the list go on.
  if (key === "Escape" || (key === "Enter" && target === filter)) (target as HTMLElement).blur();
  const typing = target instanceof HTMLInputElement || target instanceof HTMLSelectElement;
  if (typing || event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(KEYS, key)) return;
  event.preventDefault();
  KEYS[key]();
}

const kept = new URLSearchParams(location.hash.slice(1));
filter.value = kept.get("filter") ?? "";
subjects.chosen = kept.get("subject") ?? undefined;
filter.oninput = refilter;
byId("pause").onclick = KEYS.p;
byId("newer").onclick = KEYS.n;
byId("older").onclick = KEYS.o;
byId("fresh").onclick = () => setPaused(false);
byId("missed").onclick = () => {
  missed = 0;
  draw();
};
document.onscroll = drawSoon;
document.onvisibilitychange = drawSoon;
document.onkeydown = onKey;

mirror.follow((added) => {
  for (const { subject, numbers } of added.filter(({ gap }) => !gap)) {
    // Colours go by order of arrival, so that every tab has the same.
    toneOf(subject);
    for (const name of numbers.keys()) plot.offer("field", name);
  }
  showTitle(mirror);
  drawSoon();
});

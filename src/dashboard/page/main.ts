// The dashboard: which messages are in view, and the controls that choose them.
import { card } from "./card.ts";
import { byId, count, setChildren, setText, toneOf } from "./dom.ts";
import { matcher, type Message, Mirror } from "./messages.ts";
import { Plot } from "./plot.ts";
import { Subjects } from "./subjects.ts";

const PAGE = 50;
/** The least time between two drawings, and so the most often that a flood moves the page. */
const FRAME_TIME = 200;
const RATE_TIME = 5000;

const feed = byId("feed");
const filter = byId<HTMLInputElement>("filter");
const mirror = new Mirror();
const plot = new Plot();
const subjects = new Subjects(refilter);
let cards = new Map<number, HTMLElement>();
/** The messages that the cards are taken from. They fall behind the mirror's while the user reads. */
let listed: Message[] = [];
let plotted: Message[] | undefined;
let paused = false;
let page = 0;
let drawPending = false;
let counts: { at: number; received: number }[] = [];

/** True while new cards would push away what the user is looking at. */
function isReading(): boolean {
  const playing = [...feed.querySelectorAll<HTMLMediaElement>("audio, video")].some((media) => !media.paused);
  return page > 0 || playing || (scrollY > 0 && feed.getBoundingClientRect().top < 0);
}

function rate(): string {
  const now = { at: performance.now(), received: mirror.received };
  if (mirror.state !== "Connecting") counts = [...counts.filter(({ at }) => now.at - at < RATE_TIME), now];
  const { at, received } = counts[0] ?? now;
  const perSecond = 1000 * (now.received - received) / Math.max(now.at - at, 1000);
  return count(Number(perSecond.toFixed(perSecond < 10 ? 1 : 0)));
}

function whyEmpty(): string {
  if (listed.length > 0) return "No message matches";
  return mirror.state === "Ended" ? "No messages came" : "Waiting for messages";
}

function draw(catchUp = false): void {
  if (!paused && (catchUp || !isReading())) listed = mirror.messages;
  const matches = matcher(filter.value);
  const wanted = (message: Message): boolean =>
    (subjects.chosen ?? message.subject) === message.subject && matches(message);
  const matching = listed.filter(wanted).reverse();
  const shown = matching.slice(page * PAGE, (page + 1) * PAGE);
  cards = new Map(shown.map((message) => [message.id, cards.get(message.id) ?? card(message, plot)]));
  setChildren(feed, [...cards.values()]);
  const current = paused ? listed : mirror.messages;
  if (plotted !== current) {
    plotted = current;
    plot.show(current.filter(wanted));
  }
  subjects.show(current);

  const state = paused && mirror.state === "Live" ? "Paused" : mirror.state;
  const fresh = (mirror.messages.at(-1)?.id ?? 0) - (listed.at(-1)?.id ?? 0);
  const texts = {
    state,
    pause: paused ? "Resume" : "Pause",
    received: count(mirror.received),
    rate: rate(),
    kept: count(mirror.messages.length),
    fresh: `↑ ${count(fresh)} new`,
    place: `${count(page * PAGE + 1)}–${count(page * PAGE + shown.length)} of ${count(matching.length)}`,
    empty: whyEmpty(),
  };
  for (const [id, text] of Object.entries(texts)) setText(byId(id), text);
  byId("state").className = state.toLowerCase();
  byId("fresh").hidden = fresh === 0;
  byId("empty").hidden = shown.length > 0;
  byId("pages").hidden = matching.length <= PAGE;
  byId<HTMLButtonElement>("newer").disabled = page === 0;
  byId<HTMLButtonElement>("older").disabled = (page + 1) * PAGE >= matching.length;
}

function drawSoon(): void {
  if (drawPending) return;
  drawPending = true;
  setTimeout(() => {
    drawPending = false;
    if (!document.hidden) draw();
  }, FRAME_TIME);
}

function turnTo(wanted: number, catchUp = false): void {
  page = wanted;
  scrollTo(0, 0);
  draw(catchUp);
}

function refilter(): void {
  plotted = undefined;
  turnTo(0, true);
}

function setPaused(wanted: boolean): void {
  paused = wanted;
  if (paused) draw();
  else turnTo(0, true);
}

function moveFocus(step: number): void {
  const all = [...cards.values()];
  all[Math.max(0, all.findIndex((one) => one.contains(document.activeElement)) + step)]?.focus();
}

const KEYS: Record<string, () => void> = {
  "/": () => filter.select(),
  p: () => setPaused(!paused),
  j: () => moveFocus(1),
  k: () => moveFocus(-1),
};

filter.oninput = refilter;
byId("pause").onclick = KEYS.p;
byId("fresh").onclick = () => setPaused(false);
byId("newer").onclick = () => turnTo(page - 1);
byId("older").onclick = () => turnTo(page + 1);
document.onscroll = drawSoon;
document.onvisibilitychange = drawSoon;
document.onkeydown = (event) => {
  if (event.target === filter && (event.key === "Escape" || event.key === "Enter")) filter.blur();
  if (event.target === filter && event.key === "Escape") {
    filter.value = "";
    refilter();
  }
  const typing = event.target === filter || event.target instanceof HTMLSelectElement;
  if (typing || event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(KEYS, event.key)) return;
  event.preventDefault();
  if (event.key === "/") filter.focus();
  KEYS[event.key]();
};

mirror.follow((added) => {
  for (const { subject, numbers } of added) {
    // Colours go by order of arrival, so that every tab has the same.
    toneOf(subject);
    for (const path of numbers.keys()) plot.offer("field", path);
  }
  drawSoon();
});

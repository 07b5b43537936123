// What the page says of the command: its source, its state and its figures.
import { byId, count, el, setText } from "./dom.ts";
import type { Mirror, State } from "./mirror.ts";

const RATE_TIME = 5000;

const ALERTS: Partial<Record<State, string>> = {
  "Broker down": "The broker does not answer. natsbridge keeps trying, and the gap is marked in the list.",
  "Disconnected":
    "natsbridge does not answer. If it has ended, start it again and open the URL that it prints.",
  "Expired":
    "natsbridge has been started again, and this URL no longer works. Open the new one that it printed.",
};

let counts: { at: number; received: number }[] = [];

function rate({ state, status }: Mirror): string {
  const now = { at: performance.now(), received: status.received };
  if (state !== "Connecting") counts = [...counts.filter(({ at }) => now.at - at < RATE_TIME), now];
  const { at, received } = counts[0] ?? now;
  const perSecond = 1000 * (now.received - received) / Math.max(now.at - at, 1000);
  return count(Number(perSecond.toFixed(perSecond < 10 ? 1 : 0)));
}

/** Also for a tab that is hidden, whose title is all that shows. */
export function showTitle({ state, status }: Mirror): void {
  const title = [state in ALERTS && state, status.source, "natsbridge"].filter(Boolean).join(" · ");
  if (document.title !== title) document.title = title;
}

export function showStatus(mirror: Mirror, paused: boolean): void {
  const { source, server, example, received, folded } = mirror.status;
  const state = paused && mirror.state === "Live" ? "Paused" : mirror.state;
  const texts = {
    state,
    alert: ALERTS[mirror.state] ?? "",
    source,
    server: server ?? "",
    example: mirror.state === "Live" && received === 0 ? example ?? "" : "",
    pause: paused ? "Resume" : "Pause",
    received: count(received),
    rate: rate(mirror),
    kept: count(mirror.messages.filter(({ gap }) => !gap).length),
  };
  for (const [id, text] of Object.entries(texts)) setText(byId(id), text);
  byId("state").className = mirror.state in ALERTS ? "bad" : state.toLowerCase();
  byId("system").hidden = folded.length === 0;
  const list = byId("folded");
  list.append(...folded.slice(list.children.length).map((family) => el("li", "", family)));
}

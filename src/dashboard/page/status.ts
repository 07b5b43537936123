// What stands around the list: the state of the command, its figures, and its subjects.
import { button, byId, count, el, setChildren, setText, toneOf } from "./dom.ts";
import type { Message, Mirror, State } from "./messages.ts";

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

const MOST_SHOWN = 40;

/** The busiest subjects with their counts. Pressing one shows only its messages. */
export class Subjects {
  chosen: string | undefined;
  #buttons = new Map<string, HTMLElement>();
  #changed: () => void;

  constructor(changed: () => void) {
    this.#changed = changed;
  }

  #button(subject: string): HTMLElement {
    const made = button("", () => {
      this.chosen = this.chosen === subject ? undefined : subject;
      this.#changed();
    }, `bare tone${toneOf(subject)}`);
    made.append(el("span", "", subject || "(no subject)"), el("small", "dim"));
    return Object.assign(made, { title: subject });
  }

  show(messages: Message[]): void {
    const counts = new Map<string, number>();
    for (const { subject } of messages) counts.set(subject, (counts.get(subject) ?? 0) + 1);
    const busiest = [...counts].sort(([, a], [, b]) => b - a).slice(0, MOST_SHOWN).map(([subject]) =>
      subject
    );
    const shown = [...new Set([...busiest, this.chosen ?? []].flat())].sort();
    this.#buttons = new Map(
      shown.map((subject) => [subject, this.#buttons.get(subject) ?? this.#button(subject)]),
    );
    for (const [subject, element] of this.#buttons) {
      element.ariaPressed = String(subject === this.chosen);
      setText(element.lastChild as HTMLElement, count(counts.get(subject) ?? 0));
    }
    setChildren(byId("subjects"), [...this.#buttons.values()]);
  }
}

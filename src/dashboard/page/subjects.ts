import { button, byId, count, el, setChildren, setText, toneOf } from "./dom.ts";
import type { Message } from "./messages.ts";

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

// The page's copy of the command's history, with each message's numbers for the plot and words for the filter.
import type { PayloadSummary, Status, Summary, Update } from "../protocol.ts";
import { isNumber, type Json, jsonIn, pathTo } from "./json.ts";
import { getJson, Refused } from "./api.ts";

const MOST_FIELDS = 100;
const MOST_ITEMS = 8;

export interface Message extends Summary {
  /** Its numeric fields, by {@link fieldName}, as they were written. */
  numbers: Map<string, string>;
  /** It has JSON with numbers that may be missing from those. */
  partial: boolean;
  /** All that the filter looks through, once it has been needed. */
  words?: string;
}

/** A field's name: its path, after its payload's name unless that is the usual one of a lone payload. */
export function fieldName(payloads: PayloadSummary[], index: number, path: string): string {
  const { name } = payloads[index];
  if (payloads.length === 1 && name === "message") return path || "value";
  const repeats = payloads.slice(0, index).filter((other) => other.name === name).length;
  return `${name}${repeats > 0 ? ` (${repeats + 1})` : ""}${path && `: ${path}`}`;
}

function toMessage(summary: Summary): Message {
  const { payloads } = summary;
  const numbers = new Map<string, string>();
  let partial = false;
  const visit = (value: Json, index: number, path: string): void => {
    if (typeof value !== "string") {
      const members = value.members.slice(0, value.isArray ? MOST_ITEMS : undefined);
      for (const [key, item] of members) visit(item, index, pathTo(path, key));
    } else if (isNumber(value)) {
      if (numbers.size >= MOST_FIELDS || !Number.isFinite(Number(value))) partial = true;
      else numbers.set(fieldName(payloads, index, path), value);
    }
  };
  for (const [index, { kind, text, cut }] of payloads.entries()) {
    const json = text && !cut ? jsonIn(text) : undefined;
    if (json) visit(json, index, "");
    else if (kind === "json" || (cut && /^\s*[[{]/.test(text!))) partial = true;
  }
  return { ...summary, numbers, partial };
}

function subjectMatches(pattern: string[], subject: string): boolean {
  const tokens = subject.toLowerCase().split(".");
  const open = pattern.at(-1) === ">";
  return (open ? tokens.length >= pattern.length : tokens.length === pattern.length) &&
    pattern.every((token, index) => token === "*" || token === ">" || token === tokens[index]);
}

/** The test for a filter: every word must occur, and one with a wildcard must match the subject. */
export function matcher(filter: string): (message: Message) => boolean {
  const tests = filter.toLowerCase().split(/\s+/).filter(Boolean).map((word) => (message: Message) => {
    if (/(?:^|\.)(?:\*(?:\.|$)|>$)/.test(word)) return subjectMatches(word.split("."), message.subject);
    const { subject, notes, payloads } = message;
    message.words ??= [subject, ...notes, ...payloads.flatMap(({ name, text }) => [name, text])].join("\n")
      .toLowerCase();
    return message.words.includes(word);
  });
  return (message) => tests.every((test) => test(message));
}

/** Milliseconds after which a command that does not answer, as when it is suspended, counts as gone. */
const TIMEOUT = 10_000;

export type State = "Connecting" | "Live" | "Broker down" | "Ended" | "Disconnected" | "Expired";

function stateOf({ ended, down }: Status): State {
  if (ended) return "Ended";
  return down ? "Broker down" : "Live";
}

/** Follows the history. It drops what the command has dropped, and so has the same bounds. */
export class Mirror {
  /** Oldest first. Each update makes a new list, so that an old one can be held on to. */
  messages: Message[] = [];
  status: Status = { source: "", received: 0, down: false, ended: false, folded: [] };
  state: State = "Connecting";

  /** Asks for news, and calls `changed` after each answer, until another run of the command has the port. */
  async follow(changed: (added: Message[]) => void): Promise<void> {
    while (this.state !== "Expired") {
      let delay = 2000;
      let added: Message[] = [];
      try {
        const update = await this.#ask();
        added = this.#take(update);
        delay = this.#newest < update.last ? 0 : 150;
      } catch (error) {
        this.state = error instanceof Refused && error.status === 403 ? "Expired" : "Disconnected";
      }
      changed(added);
      await new Promise((resolve) => setTimeout(resolve, delay));
    }
  }

  get #newest(): number {
    return this.messages.at(-1)?.id ?? 0;
  }

  #ask(): Promise<Update> {
    const query = { after: this.#newest, ...this.state === "Connecting" && { now: 1 } };
    return getJson<Update>("messages", query, { signal: AbortSignal.timeout(TIMEOUT) });
  }

  #take({ messages, ...status }: Update): Message[] {
    const added = messages.map(toMessage);
    if (added.length > 0) this.messages = this.messages.filter(({ id }) => id >= status.first).concat(added);
    this.status = status;
    this.state = stateOf(status);
    return added;
  }
}

// The page's copy of the history, and what is read out of a message: its words and its numbers.
import { parseJson } from "../../common/json.ts";
import type { Summary, Update } from "../protocol.ts";
import { getJson } from "./api.ts";

const MOST_FIELDS = 100;

export interface Message extends Summary {
  /** Its numeric fields, by path. */
  numbers: Map<string, number>;
  /** All that the filter looks through, once it has been needed. */
  words?: string;
}

/** A text's JSON value, or undefined if it has none. */
export function jsonIn(text: string): unknown {
  try {
    return /^\s*[-\d[{"tfn]/.test(text) ? parseJson(text) : undefined;
  } catch {
    return undefined;
  }
}

export function pathTo(parent: string, key: string): string {
  return parent ? `${parent}.${key}` : key;
}

function numbersOf({ payloads }: Summary): Map<string, number> {
  const numbers = new Map<string, number>();
  const visit = (value: unknown, path: string): void => {
    if (numbers.size >= MOST_FIELDS) return;
    if (typeof value === "number" || typeof value === "bigint") {
      if (Number.isFinite(Number(value))) numbers.set(path || "value", Number(value));
    } else if (typeof value === "object" && value) {
      const entries = Object.entries(value).slice(0, Array.isArray(value) ? 8 : undefined);
      for (const [key, item] of entries) visit(item, pathTo(path, key));
    }
  };
  for (const { text, cut } of payloads) if (text && !cut) visit(jsonIn(text), "");
  return numbers;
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

/** Milliseconds until the next request: long after a failure, and none while messages wait. */
function delayAfter(update: Update | undefined, newestSeen: number): number {
  if (!update) return 2000;
  return newestSeen < update.last ? 0 : 150;
}

/** Follows the command's history. It drops what the command has dropped, and so has the same bounds. */
export class Mirror {
  /** Oldest first. Each update makes a new list, so that an old one can be held on to. */
  messages: Message[] = [];
  /** How many the command has received. */
  received = 0;
  state: "Connecting" | "Live" | "Ended" | "Disconnected" = "Connecting";

  /** Asks for news for as long as the page is open, and calls `changed` after each answer. */
  async follow(changed: (added: Message[]) => void): Promise<never> {
    let after = 0;
    while (true) {
      const query = { after, ...this.state === "Connecting" && { now: 1 } };
      const update = await getJson<Update>("messages", query).catch(() => undefined);
      const added = update?.messages.map((summary) => ({ ...summary, numbers: numbersOf(summary) })) ?? [];
      after = added.at(-1)?.id ?? after;
      if (update && added.length > 0) {
        this.messages = this.messages.filter(({ id }) => id >= update.first).concat(added);
        this.received = update.last;
      }
      if (update) this.state = update.ended ? "Ended" : "Live";
      else this.state = "Disconnected";
      changed(added);
      await new Promise((resolve) => setTimeout(resolve, delayAfter(update, after)));
    }
  }
}

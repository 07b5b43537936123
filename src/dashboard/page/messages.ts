// What is read out of a message: its numbers, and its words.
import type { PayloadSummary, Summary } from "../protocol.ts";
import { isNumber, type Json, jsonIn, pathTo } from "./json.ts";

const MOST_FIELDS = 100;
const MOST_ITEMS = 8;

export interface Message extends Summary {
  /** Its numeric fields, by {@link fieldName}. */
  numbers: Map<string, number>;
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

export function toMessage(summary: Summary): Message {
  const { payloads } = summary;
  const numbers = new Map<string, number>();
  const visit = (value: Json, index: number, path: string): void => {
    if (numbers.size >= MOST_FIELDS) return;
    if (typeof value !== "string") {
      const members = value.members.slice(0, value.isArray ? MOST_ITEMS : undefined);
      for (const [key, item] of members) visit(item, index, pathTo(path, key));
    } else if (isNumber(value) && Number.isFinite(Number(value))) {
      numbers.set(fieldName(payloads, index, path), Number(value));
    }
  };
  for (const [index, { text, cut }] of payloads.entries()) {
    const json = text && !cut ? jsonIn(text) : undefined;
    if (json) visit(json, index, "");
  }
  return { ...summary, numbers };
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

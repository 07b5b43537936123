// A stream's subject_transform: what it gives, and what was published to get that.
import type { StreamConfig } from "@nats-io/jetstream";
import { covers } from "../nats/subject.ts";

/** The pattern of what a transform gives. Its functions, unless they split or slice, give one token each. */
export function transformed(destination: string): string {
  const tokens = destination.replace(/\{\{.*?\}\}/g, (call) => /split|slice/i.test(call) ? ">" : "*")
    .replace(/\$\d+/g, "*").split(".");
  return tokens.slice(0, tokens.indexOf(">") + 1 || undefined).join(".");
}

/** The subject that a transform turns into `stored`. Undefined if there is none, or if a part of it was lost. */
function untransformed(source: string, destination: string, stored: string): string | undefined {
  if (/\{\{\s*(?:split|slice|random)/i.test(destination)) return undefined;
  if (!covers(transformed(destination), stored)) return undefined;
  const tokens = stored.split(".");
  const wildcards = new Map<number, string>();
  let rest: string | undefined;
  for (const [index, token] of destination.split(".").entries()) {
    const number = /^(?:\$|\{\{\s*wildcard\s*\(\s*)(\d+)/i.exec(token)?.[1];
    if (number) wildcards.set(Number(number), tokens[index]);
    if (token === ">") rest = tokens.slice(index).join(".");
  }
  let count = 0;
  const published = source.split(".").map((token) => {
    if (token === ">") return rest;
    if (token !== "*") return token;
    count++;
    return wildcards.get(count);
  });
  return published.includes(undefined) ? undefined : published.join(".");
}

/** Where to publish for a stream to keep a message under the subject `stored`, if that can be worked out. */
export function publishedAs(
  { subjects = [], subject_transform: transform }: StreamConfig,
  stored: string,
): string | undefined {
  const takes = (subject: string): boolean => subjects.some((pattern) => covers(pattern, subject));
  if (!transform?.dest) return stored;
  const source = transform.src || ">";
  if (takes(stored) && !covers(source, stored)) return stored;
  const published = untransformed(source, transform.dest, stored);
  return published && takes(published) ? published : undefined;
}

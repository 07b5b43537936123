import { toBytes } from "../common/bytes.ts";
import { BridgeError, quote } from "../common/errors.ts";
import { LIMITS } from "../common/limits.ts";

/** What is wrong with a subject, or undefined if nothing is. Only a subscription may hold wildcards. */
export function subjectProblem(subject: string, use: "publish" | "subscribe"): string | undefined {
  if (subject === "") return "it is empty";
  if (toBytes(subject).length > LIMITS.subjectBytes) return `it is longer than ${LIMITS.subjectBytes} bytes`;
  if (/[\s\p{Cc}]/u.test(subject)) return "it holds a space or a control character";
  const tokens = subject.split(".");
  if (tokens.includes("")) return "it has a leading, trailing or doubled dot";
  if (use === "publish" && tokens.some(isWildcard)) return "a message cannot be sent to a wildcard";
  if (tokens.slice(0, -1).includes(">")) return "> must come last";
}

/** Throws unless `subject` is valid for that use. `what` names it in the error. */
export function checkSubject(subject: string, use: "publish" | "subscribe", what = "subject"): void {
  if (typeof subject !== "string") throw new BridgeError("usage", `the ${what} must be a string`);
  const problem = subjectProblem(subject, use);
  if (problem) throw new BridgeError("usage", `invalid ${what} ${quote(subject)}: ${problem}`);
}

function isWildcard(token: string): boolean {
  return token === "*" || token === ">";
}

/** True for a subject such as `/chat/*`, in which a wildcard character is only a character. */
export function hasFalseWildcard(subject: string): boolean {
  return subject.split(".").some((token) => !isWildcard(token) && /[*>]/.test(token));
}

/** True when some subject matches both. Given one subject without wildcards, that is a plain match. */
export function overlaps(first: string, second: string): boolean {
  const a = first.split(".");
  const b = second.split(".");
  for (let i = 0; i < a.length && i < b.length; i++) {
    if (a[i] === ">" || b[i] === ">") return true;
    if (a[i] !== b[i] && a[i] !== "*" && b[i] !== "*") return false;
  }
  return a.length === b.length;
}

/** The pattern of the subjects that match both, or undefined if none does. */
export function intersection(first: string, second: string): string | undefined {
  if (!overlaps(first, second)) return undefined;
  const a = first.split(".");
  const b = second.split(".");
  const rest = a.findIndex((token, i) => token === ">" || b[i] === ">");
  const head = a.slice(0, rest < 0 ? undefined : rest).map((token, i) => token === "*" ? b[i] : token);
  if (rest < 0) return head.join(".");
  const narrower = a[rest] === ">" ? b : a;
  return [...head, ...narrower.slice(rest)].join(".");
}

/** True when every subject that matches `narrow` matches `wide`. */
export function covers(wide: string, narrow: string): boolean {
  const a = wide.split(".");
  const b = narrow.split(".");
  const lengthFits = a.at(-1) === ">" ? b.length >= a.length : b.length === a.length;
  if (!lengthFits) return false;
  return a.every((token, i) => token === ">" || token === b[i] || (token === "*" && b[i] !== ">"));
}

/** The subjects without repeats, and without those that another of them takes in. */
export function widest(subjects: readonly string[]): string[] {
  const distinct = [...new Set(subjects)];
  return distinct.filter((subject) => !distinct.some((other) => other !== subject && covers(other, subject)));
}

// JSON as peers write it: integers of any length, Python's bare NaN and Infinity, and MicroPython's nan and inf.
import { BridgeError, reason } from "./errors.ts";
import { LIMITS } from "./limits.ts";
import { uuid } from "./shims.ts";

/** A JSON object. */
export type JsonObject = Record<string, unknown>;

/** True for an object that is neither null nor an array. */
export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The object that a text holds, or undefined if it holds anything else. No error quotes the text. */
export function parseObject(text: string): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** The error for JSON nested past the limit. */
export function tooDeep(): BridgeError {
  return new BridgeError("data", `JSON is nested deeper than the limit of ${LIMITS.jsonDepth} levels`);
}

/** Calls `visit` with each string, bare word and punctuation mark. Checks the depth, and nothing else. */
export function eachToken(text: string, visit: (token: string) => void): void {
  const pattern = /[^\s"{}[\],:]+|[^ \t\r\n]/g;
  let depth = 0;
  for (let match = pattern.exec(text); match; match = pattern.exec(text)) {
    let token = match[0];
    if (token === '"') {
      pattern.lastIndex = endOfString(text, match.index);
      token = text.slice(match.index, pattern.lastIndex);
    } else if (token === "[" || token === "{") {
      if (++depth > LIMITS.jsonDepth) throw tooDeep();
    } else if (token === "]" || token === "}") depth--;
    visit(token);
  }
}

function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let slashes = 0;
    while (text[end - 1 - slashes] === "\\") slashes++;
    if (slashes % 2 === 0) return end + 1;
  }
  return text.length;
}

/** The bare words that peers write for NaN and Infinity. */
export const NON_FINITE: RegExp = /^(?:NaN|-?nan|-?inf|-?Infinity)$/;
const LONG_INTEGER = /^-?[1-9]\d{15,4000}$/;
let tag: string | undefined;

function nonFiniteValue(token: string): number {
  return Number(token.replace(/inf$/, "Infinity"));
}

/** A prefix that no input holds, to carry numbers through the built-in parser and writer as strings. */
function numberTag(): string {
  return tag ??= uuid();
}

function parseStrict(text: string, reviver?: (key: string, value: unknown) => unknown): unknown {
  try {
    return JSON.parse(text, reviver);
  } catch (cause) {
    throw new BridgeError("data", `invalid JSON: ${reason(cause).slice(0, 160)}`, { cause });
  }
}

/** True if the built-in parser may have rounded an integer in `value`. */
function isRounded(value: unknown, depth: number): boolean {
  if (typeof value === "number") return Math.abs(value) > Number.MAX_SAFE_INTEGER;
  if (typeof value !== "object" || value === null) return false;
  if (depth >= LIMITS.jsonDepth) throw tooDeep();
  if (Array.isArray(value)) return value.some((item) => isRounded(item, depth + 1));
  for (const key in value) {
    const item = (value as JsonObject)[key];
    if (typeof item !== "string" && isRounded(item, depth + 1)) return true;
  }
  return false;
}

/** Parses JSON. An integer beyond 2^53 becomes a `bigint`; NaN and Infinity become those numbers. */
export function parseJson(text: string): unknown {
  // Refuse deep nesting before the parser has built it.
  if (text.length > 100_000) eachToken(text, () => {});
  try {
    const value = parseStrict(text);
    if (!isRounded(value, 0)) return value;
  } catch (error) {
    if (!/nan|inf/i.test(text)) throw error;
  }
  const prefix = numberTag();
  const tokens: string[] = [];
  eachToken(text, (token) => {
    const special = NON_FINITE.test(token) || (LONG_INTEGER.test(token) && !Number.isSafeInteger(+token));
    tokens.push(special ? `"${prefix}${token}"` : token);
  });
  return parseStrict(tokens.join(" "), (key, value) => {
    if (key.startsWith(prefix)) throw new SyntaxError("a key must be a string");
    if (typeof value !== "string" || !value.startsWith(prefix)) return value;
    const number = value.slice(prefix.length);
    return NON_FINITE.test(number) ? nonFiniteValue(number) : BigInt(number);
  });
}

/** Writes JSON, with every digit of a `bigint`. */
export function stringifyJson(value: unknown): string {
  try {
    return JSON.stringify(value);
  } catch {
    const prefix = numberTag();
    return JSON.stringify(value, (_, item) => typeof item === "bigint" ? prefix + item : item)
      .replace(new RegExp(`"${prefix}(-?\\d+)"`, "g"), "$1");
  }
}

/** Tokens are joined so many at a time, since a string that grows by each one takes a hundred times its length. */
const TOKENS_PER_PIECE = 4096;

/** Checks JSON and puts it on one line with every number as written, but NaN and Infinity as strings. */
export function compactJson(text: string): { json: string; hadNonFinite: boolean } {
  const pieces: string[] = [];
  const tokens: string[] = [];
  let hadNonFinite = false;
  let afterWord = false;
  eachToken(text.replace(/^\uFEFF/, ""), (token) => {
    const word = !'"{}[],:'.includes(token[0]);
    const nonFinite = word && NON_FINITE.test(token);
    // Two words in a row are a mistake, which joining them would hide.
    if (word && afterWord) tokens.push(" ");
    tokens.push(nonFinite ? `"${nonFiniteValue(token)}"` : token);
    if (tokens.length >= TOKENS_PER_PIECE) pieces.push(tokens.splice(0).join(""));
    hadNonFinite ||= nonFinite;
    afterWord = word;
  });
  const json = pieces.join("") + tokens.join("");
  // As a string, a bare NaN would pass for a key, so the text is checked as it came.
  if (hadNonFinite) parseJson(text.replace(/^\uFEFF/, ""));
  else parseStrict(json);
  return { json, hadNonFinite };
}

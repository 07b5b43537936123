// What a `--worker` prints: a piece of output, the answer to a job, or anything else, which is its log.
import { EMPTY, hasPrefix, toBytes, toText } from "../../common/bytes.ts";
import { BridgeError, isKind, Permanent } from "../../common/errors.ts";
import { parseJson, stringifyJson } from "../../common/json.ts";
import { isUtf8 } from "../../os/utf8.ts";
import { COLON, COMMA, QUOTE } from "../../payload/ascii.ts";
import { JsonCheck } from "../../payload/json_check.ts";
import { Nesting } from "../../table/json/splitter.ts";

const ANSWER_KEYS = ["job", "data", "files", "error", "retry", "output"];
const BYTE_ORDER_MARK = "\xEF\xBB\xBF";
const OPENING_BRACE = 0x7b;

/** An object's values, each as JSON without white space. Parsing `data` would round its numbers, and reorder its keys. */
export type Members = Map<string, Uint8Array>;

/** What a job has given. */
export interface Result {
  /** A text, or a dictionary's JSON. */
  data?: { type: "text" | "dictionary"; bytes: Uint8Array };
  files: string[];
}

function isJsonObject(json: Uint8Array): boolean {
  if (json.find((byte) => byte > 0x20) !== OPENING_BRACE) return false;
  const check = new JsonCheck({ takesNonFinite: true });
  try {
    check.push(json);
    check.end();
    return true;
  } catch (error) {
    if (!isKind(error, "data")) throw error;
    return false;
  }
}

/** The members of a line that is one JSON object, or undefined for any other line. */
export function membersOf(line: Uint8Array): Members | undefined {
  const json = hasPrefix(line, BYTE_ORDER_MARK) ? line.subarray(BYTE_ORDER_MARK.length) : line;
  if (!isJsonObject(json)) return undefined;
  const members: Members = new Map();
  const nesting = new Nesting();
  const compact = new Uint8Array(json.length);
  let size = 0;
  let keyStart = 1;
  let colon = 0;
  for (let index = 0; index < json.length; index++) {
    const byte = json[index];
    const isToken = nesting.push(byte);
    if (byte <= 0x20 && !nesting.inString) continue;
    const isTopLevel = isToken && nesting.depth === 1;
    if (isTopLevel && byte === COLON) colon = size;
    const endsMember = nesting.depth === 0 || (isTopLevel && byte === COMMA);
    if (endsMember && colon > 0) {
      const key = JSON.parse(toText(compact.subarray(keyStart, colon)));
      members.set(key, compact.subarray(colon + 1, size));
      keyStart = size + 1;
    }
    compact[size] = byte;
    size++;
  }
  return members;
}

/** The keys that no answer has. An object with any of them is a line of the log. */
export function strayKeysIn(members: Members): string[] {
  return [...members.keys()].filter((key) => !ANSWER_KEYS.includes(key));
}

/** A member's value, where null counts as left out. */
export function valueOf(members: Members, key: string): unknown {
  const json = members.get(key);
  return json && (parseJson(toText(json)) ?? undefined);
}

/** False for a line that has only a piece of output, after which the job goes on. */
export function isAnswer(members: Members): boolean {
  return !members.has("output") || members.size > 2;
}

/** The piece of output in a line. It throws if that is no text. */
export function outputIn(members: Members): Uint8Array {
  const text = valueOf(members, "output") ?? "";
  if (typeof text !== "string" || !isUtf8(members.get("output") ?? EMPTY)) {
    throw new BridgeError("handler", "the worker's output is not a string of valid UTF-8");
  }
  return toBytes(text);
}

/** The failure of an answer that has an `error` or a `retry`. A job that is done has no need of either. */
export function failureOf(answer: Members): BridgeError | undefined {
  const error = valueOf(answer, "error");
  const retry = valueOf(answer, "retry");
  if (error === undefined && retry === undefined) return undefined;
  const given = error ?? `it answered "retry":${stringifyJson(retry)}`;
  const why = typeof given === "string" ? given : stringifyJson(given);
  const Failure = retry === false ? Permanent : BridgeError;
  return new Failure("handler", `the worker reported failure: ${why.slice(0, 1000)}`);
}

/** The result in an answer. It throws if the answer cannot be understood. */
export function resultOf(answer: Members): Result {
  const files = valueOf(answer, "files") ?? [];
  if (!Array.isArray(files) || !files.every((path) => typeof path === "string" && path !== "")) {
    throw new BridgeError("handler", "the worker's files are not a list of paths");
  }
  const json = answer.get("data");
  if (!json) return { files };
  if (!isUtf8(json)) throw new BridgeError("handler", "the worker's data is not valid UTF-8");
  if (json[0] !== QUOTE) return { data: { type: "dictionary", bytes: json }, files };
  return { data: { type: "text", bytes: toBytes(JSON.parse(toText(json))) }, files };
}

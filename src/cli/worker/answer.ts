// What a `--worker` prints: the answer to a job, or anything else, which is its log.
import { toText } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { isObject, type JsonObject, parseJson, stringifyJson } from "../../common/json.ts";
import { entriesOf } from "../../table/json/values.ts";

/** A line that is an object with a `job`. */
export interface Answer {
  members: JsonObject;
  text: string;
}

/** What a job has given. */
export interface Result {
  /** A text, or a dictionary's JSON. */
  data?: { type: "text" | "dictionary"; text: string };
  files: string[];
}

export function parseAnswer(line: Uint8Array): Answer | undefined {
  const text = toText(line).trim();
  if (!text.startsWith("{")) return undefined;
  try {
    const members = parseJson(text);
    return isObject(members) && "job" in members ? { members, text } : undefined;
  } catch {
    return undefined;
  }
}

/** The result in an answer. It throws if the answer tells of a failure, or cannot be understood. */
export function resultOf({ members: { error, data, files }, text }: Answer): Result {
  if (error !== undefined && error !== null) {
    const why = typeof error === "string" ? error : stringifyJson(error);
    throw new BridgeError("handler", `the worker reported failure: ${why.slice(0, 1000)}`);
  }
  const paths = files ?? [];
  if (!Array.isArray(paths) || !paths.every((path) => typeof path === "string" && path !== "")) {
    throw new BridgeError("handler", "the worker's files are not a list of paths");
  }
  if (data === undefined) return { files: paths };
  if (typeof data === "string") return { data: { type: "text", text: data }, files: paths };
  // Writing the parsed value again would round its numbers, and reorder its keys.
  const [, json] = entriesOf(text, "{").findLast(([key]) => key === "data")!;
  return { data: { type: "dictionary", text: json }, files: paths };
}

// NATS headers as a library caller gives and gets them.
import { headerBlockOf } from "../nats/adapter/messages.ts";
import { headerBytes, type Headers, headersOf } from "../nats/message.ts";
import { quote, usage } from "../common/errors.ts";

/** Headers to send: an object, or pairs such as a `Map` or nats.js headers. A list repeats its name. */
export type HeadersInput =
  | Readonly<Record<string, string | readonly string[]>>
  | Iterable<readonly [string, string | readonly string[]]>;

function pairsOf(given: HeadersInput): Headers {
  if (typeof given !== "object") throw usage("headers must be an object");
  const entries = Symbol.iterator in given ? [...given] : Object.entries(given);
  return entries.flatMap((entry) => {
    if (!Array.isArray(entry)) throw usage("a list of headers must hold [name, value] pairs");
    return [entry[1] ?? []].flat().map((value) => {
      if (typeof value === "object") throw usage(`the header ${quote(entry[0])} must be a string`);
      return [entry[0], String(value)] as const;
    });
  });
}

/** A caller's headers, checked. */
export function toHeaders(given: HeadersInput = []): Headers {
  const headers = pairsOf(given);
  headerBytes(headers);
  return headers;
}

/** Headers by name. A name that repeats has a list. */
export function byName(headers: Headers): Record<string, string | string[]> {
  const lists = new Map<string, string[]>();
  for (const [name, value] of headers) {
    const values = lists.get(name);
    if (values) values.push(value);
    else lists.set(name, [value]);
  }
  return Object.fromEntries(
    [...lists].map(([name, values]) => [name, values.length === 1 ? values[0] : values]),
  );
}

/** The headers of a caller's message. The client's own parser throws on odd names, so its bytes come first. */
export function headersIn(given: { headers?: HeadersInput }): Headers {
  const header = headerBlockOf(given);
  if (header) return headersOf({ header });
  return given.headers ? pairsOf(given.headers) : [];
}

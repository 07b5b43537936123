// A message and its payloads as the objects that JSON output, `--exec` and the dashboard show.
import { isoTime } from "../common/units.ts";
import type { DecodedPayload } from "../envelope/decode.ts";
import { type Headers, headersOf, type Message } from "../nats/message.ts";
import type { OpenMessage } from "./open_message.ts";

/** Headers by name. A name that repeats has a list. */
export function byName(headers: Headers): Record<string, string | string[]> {
  if (headers.length < 2) return Object.fromEntries(headers);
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

/** Where a message came from. What does not apply is undefined, which JSON leaves out. */
export function originRecord(message: Message, subject: string): Record<string, unknown> {
  const { stored, change } = message;
  return {
    subject,
    headers: byName(headersOf(message)),
    stream: stored?.stream,
    seq: stored?.seq,
    stored_at: stored && isoTime(stored.time),
    key: change?.key,
    revision: change && stored?.seq,
    operation: change?.operation,
  };
}

/** A message's JSON without its payloads. */
export function messageRecord(
  { received: { fields, message }, subject }: OpenMessage,
): Record<string, unknown> {
  return { ...fields, ...originRecord(message, subject) };
}

/** A payload's JSON without its data. */
export function payloadRecord(payload: DecodedPayload, path: string | undefined): Record<string, unknown> {
  const { id, dataname, payload_type, transport, size = null, metadata, url } = payload;
  return {
    id,
    dataname,
    payload_type,
    transport,
    size,
    metadata,
    url,
    path,
    wrapped_by: payload.wrapped?.by,
  };
}

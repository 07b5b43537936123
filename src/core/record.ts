// A message and its payloads as the objects that JSON output, `--exec` and the dashboard show.
import type { DecodedPayload } from "../envelope/decode.ts";
import { headersOf, type Message } from "../nats/message.ts";
import type { OpenMessage } from "./open_message.ts";

/** Each header's value, or the list of them if its name repeats. */
function headerRecord(message: Message): Record<string, string | string[]> {
  const headers = headersOf(message);
  // One header is the usual case, and grouping costs several times as much as the rest of its line.
  if (headers.length < 2) return headers.length === 0 ? {} : { [headers[0][0]]: headers[0][1] };
  const groups = Map.groupBy(headers, ([name]) => name);
  return Object.fromEntries(
    [...groups].map(([name, all]) => [name, all.length > 1 ? all.map(([, value]) => value) : all[0][1]]),
  );
}

let lastStored = { time: NaN, text: "" };

/** Many messages are stored in one millisecond, and formatting a date is slow. */
function storedAt(time: number): string {
  if (time !== lastStored.time) lastStored = { time, text: new Date(time).toISOString() };
  return lastStored.text;
}

/** Where a message came from. What does not apply is undefined, which JSON leaves out. */
export function originRecord(message: Message, subject: string): Record<string, unknown> {
  const { stored, change } = message;
  return {
    subject,
    headers: headerRecord(message),
    stream: stored?.stream,
    seq: stored?.seq,
    stored_at: stored && storedAt(stored.time),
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

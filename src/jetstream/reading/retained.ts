// MQTT's retained messages, read from the stream in which nats-server keeps them.
import { EMPTY, toText } from "../../common/bytes.ts";
import { BridgeError, messageOf } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { fromBase64 } from "../../envelope/base64.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { headersOf, headerValue, type Message, type MessageSource } from "../../nats/message.ts";
import { widest } from "../../nats/subject.ts";
import type { JetStream } from "../jetstream.ts";
import { type StoredMessage, streamInfo } from "../streams.ts";
import { type Snapshot, SnapshotReader } from "./snapshot.ts";

const STREAM = "$MQTT_rmsgs";
/** A record's subject is this, and then the message's own subject. */
const RECORDS = "$MQTT.rmsgs";

/** What is wrong with a pattern that is written as an MQTT filter, and so matches no topic. */
export function mqttFilterProblem(pattern: string): string | undefined {
  if (/[#+]/.test(pattern)) return "no MQTT topic holds + or #: the filter a/+/# is the pattern a.*.>";
}

/** The message in a record, which is empty if it clears its topic. Undefined if the record is unreadable. */
function messageIn(record: StoredMessage): Message | undefined {
  const subject = record.subject.slice(RECORDS.length + 1);
  const message = { subject, reply: "", data: record.data, header: EMPTY, stored: record.stored };
  if (headerValue(headersOf(record), "Nmqtt-RFlags")) return message;
  // The first releases of 2.10 wrote JSON.
  try {
    const { msg = "" } = JSON.parse(toText(record.data));
    const data = fromBase64(msg);
    return data && { ...message, data };
  } catch {
    return undefined;
  }
}

function explain(error: unknown): never {
  if (!(error instanceof PermissionRefused)) throw error;
  throw new BridgeError("broker", phrase`cannot read the retained messages: ${messageOf(error)}`, {
    cause: error,
    hint: `It takes the permissions of replay, on the stream ${STREAM}.`,
  });
}

/**
 * The messages that are retained now and match a pattern, oldest first. For one that is replaced meanwhile, the
 * newer one comes last, unless the caller is `subscribed` and gets it that way.
 */
export async function retained(
  js: JetStream,
  patterns: readonly string[],
  subscribed = false,
): Promise<MessageSource> {
  const info = await streamInfo(js, STREAM).catch(explain);
  if (!info) {
    const problem = "nothing is retained, since no MQTT client has used this broker";
    js.reporter.warn(phrase`${problem}; for an edge's messages, give its ${option("js-domain")}`);
    return async function* (): AsyncGenerator<Message[]> {};
  }
  const snapshot: Snapshot = {
    subjects: widest(patterns).map((pattern) => `${RECORDS}.${pattern}`),
    from: Math.max(1, info.state.first_seq),
    to: info.state.last_seq,
    replacement: subscribed ? "live" : "newer",
  };
  const uncleared = (record: StoredMessage): Message[] => {
    const message = messageIn(record);
    if (!message) js.reporter.warn(`record ${record.stored.seq} of ${STREAM} is no retained message`);
    return message?.data.length ? [message] : [];
  };

  return async function* (stop: AbortSignal): AsyncGenerator<Message[]> {
    try {
      // The broker deletes the record of a topic that is cleared, so one that leaves is no failure.
      const reader = new SnapshotReader(js, info, snapshot, (error) => js.reporter.warn(messageOf(error)));
      for await (const records of reader.read(stop)) yield records.flatMap(uncleared);
    } catch (error) {
      explain(error);
    }
  };
}

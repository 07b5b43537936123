// Asking a stream for one message, by whichever method this user's permissions leave open.
import { EMPTY, toBytes } from "../../common/bytes.ts";
import { BridgeError, isKind } from "../../common/errors.ts";
import { fromBase64 } from "../../envelope/base64.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { headersOf, headerValue, statusOf } from "../../nats/message.ts";
import type { Ack } from "../acks.ts";
import { CODES, type JetStream, Unavailable, unless } from "../jetstream.ts";
import type { StoredMessage } from "../streams.ts";
import { ReadingConsumer } from "./reading_consumer.ts";

/** The message with a sequence number, the next on a subject from there, or the last on a subject. */
export type Query = { seq: number; next_by_subj?: string } | { last_by_subj: string };

type Method = (js: JetStream, stream: string, query: Query) => Promise<StoredMessage | undefined>;

const fromLeader: Method = async (js, stream, query) => {
  type Answer = { message: { subject: string; seq: number; time: string; data?: string; hdrs?: string } };
  const answer = await js.callOnce<Answer>(`STREAM.MSG.GET.${stream}`, query).catch(unless(CODES.noMessage));
  if (!answer) return undefined;
  const { subject, seq, time, data = "", hdrs = "" } = answer.message;
  const stored = { stream, seq, time: Date.parse(time) };
  return { subject, reply: "", data: fromBase64(data) ?? EMPTY, header: fromBase64(hdrs) ?? EMPTY, stored };
};

/** The headers in which a direct answer says where its message is stored. They follow the message's own. */
const PLACE = ["Nats-Stream", "Nats-Subject", "Nats-Sequence", "Nats-Time-Stamp"];

const direct: Method = async (js, stream, query) => {
  const answer = "last_by_subj" in query
    ? await js.ask(`DIRECT.GET.${stream}.${query.last_by_subj}`)
    : await js.ask(`DIRECT.GET.${stream}`, query);
  const status = statusOf(answer);
  if (status?.startsWith("404")) return undefined;
  if (status) throw new BridgeError("broker", `JetStream refused: ${status}`);
  const headers = headersOf(answer);
  const [, subject, seq, time] = PLACE.map((name) => headerValue(headers.slice(-PLACE.length), name) ?? "");
  const own = headers.slice(0, -PLACE.length).map(([name, value]) => `${name}: ${value}\r\n`).join("");
  const header = own ? toBytes(`NATS/1.0\r\n${own}\r\n`) : EMPTY;
  return {
    subject,
    reply: "",
    data: answer.data,
    header,
    stored: { stream, seq: Number(seq), time: Date.parse(time) },
  };
};

const byConsumer: Method = async (js, stream, query) => {
  const start = "seq" in query
    ? { subjects: [query.next_by_subj ?? ">"], from: query.seq }
    : { subjects: [query.last_by_subj] };
  const consumer = await ReadingConsumer.open(js, stream, start);
  const message = await consumer.first().finally(() => consumer.close());
  const isExact = "seq" in query && !query.next_by_subj;
  return isExact && message?.stored.seq !== query.seq ? undefined : message;
};

/** The methods that need no consumer. They are for a check that can be left out, and for a stream that may have none. */
export const BY_REQUEST: readonly Method[] = [fromLeader, direct];
const BY_ANY_METHOD: readonly Method[] = [fromLeader, direct, byConsumer];

/** The methods that have been refused to each user, for each stream and kind of query. */
const refusals = new WeakMap<JetStream, Map<string, PermissionRefused>>();

/** A stored message. It is asked of the leader, of any replica, or through a consumer: the first that this user may do. */
export function getMessage(
  js: JetStream,
  stream: string,
  query: Query,
  methods = BY_ANY_METHOD,
): Promise<StoredMessage | undefined> {
  const refused = refusals.get(js) ?? new Map<string, PermissionRefused>();
  refusals.set(js, refused);
  const keys = methods.map((_, index) => `${index} ${stream} ${"seq" in query}`);
  return js.retrying(async () => {
    for (const [index, method] of methods.entries()) {
      if (refused.has(keys[index])) continue;
      try {
        return await method(js, stream, query);
      } catch (error) {
        // Nothing listens for direct gets on a stream without allow_direct.
        const absent = method === direct && error instanceof Unavailable && js.broker.up;
        if (error instanceof PermissionRefused) refused.set(keys[index], error);
        else if (!absent) throw error;
      }
    }
    throw refused.get(keys[0]);
  });
}

/** The first message on any of the subjects, at or after `seq`. */
export async function nextMessage(
  js: JetStream,
  stream: string,
  subjects: readonly string[],
  seq: number,
  methods = BY_ANY_METHOD,
): Promise<StoredMessage | undefined> {
  const found = await Promise.all(
    subjects.map((subject) => getMessage(js, stream, { seq, next_by_subj: subject }, methods)),
  );
  return found.filter((message) => message !== undefined).sort((a, b) => a.stored.seq - b.stored.seq)[0];
}

// Looking up what an acknowledgement stands for. "Duplicate" says only that the stream remembers the id: the message
// that had it may be on another subject, or have been removed since.

/** The message that an acknowledgement names. It is `unknown` if this user may not ask, or the stream is elsewhere. */
export async function acknowledgedMessage(
  js: JetStream,
  { stream, seq }: Ack,
): Promise<StoredMessage | "gone" | "unknown"> {
  try {
    return await getMessage(js, stream, { seq }, BY_REQUEST) ?? "gone";
  } catch (error) {
    if (!isKind(error, "broker", "timeout")) throw error;
    return "unknown";
  }
}

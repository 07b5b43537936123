// What readers and workers share: making a consumer within the operator's limits, and reading what it sends. Also
// what natsbridge keeps in a durable's metadata, where all of its workers see it.
import type { ConsumerConfig, ConsumerInfo } from "@nats-io/jetstream";
import { BridgeError } from "../common/errors.ts";
import { PermissionRefused } from "../nats/client_errors.ts";
import { ApiError, CODES, type JetStream, Unavailable } from "./jetstream.ts";
import type { Message } from "../nats/message.ts";
import type { StoredMessage } from "./streams.ts";
import { overlaps } from "../nats/subject.ts";
import { uuid } from "../common/shims.ts";

/** A message that a consumer delivered. */
export interface Delivered extends StoredMessage {
  ackSubject: string;
  /** How often it has been delivered, this time included. */
  deliveries: number;
  /** Its number among this consumer's deliveries. */
  consumerSeq: number;
  /** Matching messages after it. */
  pending: number;
}

/** What a reader learns next. A step with no messages that has not `lapsed` shows that the reader is up to date. */
export interface Step<M extends StoredMessage = StoredMessage> {
  messages: M[];
  /** For a time the server had no request to fill, so messages may have come and gone unseen. */
  lapsed?: boolean;
  /** The stream has no more messages for the reader up to this sequence number. */
  idleAt?: number;
}

/** The reply subject is `$JS.ACK.[domain.account.]stream.consumer.deliveries.seq.consumerSeq.time.pending`. */
export function delivered({ subject, reply, data, header }: Message, stream: string): Delivered {
  const tokens = reply.split(".");
  const at = tokens.length > 9 ? 6 : 4;
  return {
    subject,
    reply: "",
    data,
    header,
    stored: { stream, seq: Number(tokens[at + 1]), time: Number(tokens[at + 3].slice(0, -6)) },
    ackSubject: reply,
    deliveries: Number(tokens[at]),
    consumerSeq: Number(tokens[at + 2]),
    pending: Number(tokens[at + 4]),
  };
}

/** A consumer's filter for these subjects, or undefined if they overlap, which the server refuses. */
export function filterFor(subjects: readonly string[]): Partial<ConsumerConfig> | undefined {
  if (subjects.length === 1) return subjects[0] === ">" ? {} : { filter_subject: subjects[0] };
  const overlapping = subjects.some((a, index) => subjects.slice(0, index).some((b) => overlaps(a, b)));
  return overlapping ? undefined : { filter_subjects: [...subjects] };
}

/** The subjects that a consumer reads. */
export function filtersOf({ filter_subject, filter_subjects }: ConsumerConfig): string[] {
  return filter_subjects?.length ? filter_subjects : [filter_subject || ">"];
}

/** The setting that brings a config within the limit that it was refused for, if there is one. */
function lowered(
  config: Partial<ConsumerConfig>,
  { code, message }: ApiError,
): Partial<ConsumerConfig> | undefined {
  // The server gives the number only in its description.
  const limit = Number(/limit of (\S+)/.exec(message)?.[1] ?? "");
  if (code === CODES.maxAckPendingTooHigh && limit < config.max_ack_pending!) {
    return { max_ack_pending: limit };
  }
  // Left out, these two are the stream's.
  if (code === CODES.inactiveThresholdTooHigh && config.inactive_threshold) return { inactive_threshold: 0 };
  if (code === CODES.noSuchTier && config.num_replicas) return { num_replicas: 0 };
}

/**
 * Makes or changes a consumer, asking for less where the stream, the account or the server allows less. An `action`
 * has the server refuse the other of the two.
 */
export async function createConsumer(
  js: JetStream,
  stream: string,
  name: string,
  config: Partial<ConsumerConfig>,
  action?: "create" | "update",
): Promise<ConsumerInfo> {
  const call = (operation: string): Promise<ConsumerInfo> =>
    js.callOnce(operation, { stream_name: stream, config: { name, ...config }, action });
  // The filter is repeated in the subject, where permissions can see it.
  const scope = config.filter_subject ? `.${config.filter_subject}` : "";
  try {
    return await call(`CONSUMER.CREATE.${stream}.${name}${scope}`).catch((error) =>
      // A durable has an older subject too, and permissions may name only that.
      error instanceof PermissionRefused && config.durable_name
        ? call(`CONSUMER.DURABLE.CREATE.${stream}.${name}`)
        : Promise.reject(error)
    );
  } catch (error) {
    const change = error instanceof ApiError && lowered(config, error);
    if (!change) throw error;
    return await createConsumer(js, stream, name, { ...config, ...change }, action);
  }
}

/** What the status that ended a pull means: undefined for an ordinary end. */
export function pullFailure(status: string): BridgeError | undefined {
  if (/^40[48]|^409 (?:Batch Completed|Message Size Exceeds)/i.test(status)) return undefined;
  return /^400|^412|^409 (?:Exceeded MaxRequest|Consumer is push)/i.test(status)
    ? new BridgeError("broker", `the stream's consumer refuses to deliver: ${status.slice(4)}`)
    : new Unavailable(`the stream's consumer is not available (${status})`);
}

/** Calls `failed` if the connection is lost, or the server refuses a subject that `isOurs`. Gives what stops it. */
export function watchConsumer(
  js: JetStream,
  isOurs: (subject: string) => boolean,
  failed: (error: BridgeError) => void,
): () => void {
  return js.broker.on((event) => {
    if (event.type === "down") failed(js.disconnected());
    else if (event.type === "closed") failed(event.error);
    else if (event.type === "refused" && (event.subject === undefined || isOurs(event.subject))) {
      failed(event.error);
    }
  });
}

/** The conditions by which a durable's workers choose messages, as a JSON list. */
export const MATCH = "natsbridge.match";
/** The folder that a durable is mirrored to, as a JSON string. */
export const MIRROR = "natsbridge.mirror";
/** Where the stream ended when that folder was recorded. The folder may have been that far on already. */
export const MIRROR_JOINED_AT = "natsbridge.mirror_joined_at";
/** An id that is new when the durable is made, and at each reset. The ids of a stage's results depend on it. */
export const RUN = "natsbridge.run";
/** The deliveries that were handed back, and so are no tries: see `worker/outcomes.ts`. */
export const HANDED_BACK = "natsbridge.handed_back";
/** The sequence number up to which a worker found no message left for the durable: see `worker/place.ts`. */
export const LOOKED_TO = "natsbridge.looked_to";

type Metadata = Record<string, string>;

/** A durable's {@link RUN}. For a durable that somebody else made, the time of its making stands in. */
export function runOf({ config, created }: ConsumerInfo): string {
  return config.metadata?.[RUN] ?? created;
}

/** The metadata of a durable that starts afresh: a new run, and nothing of the last. */
export function freshMetadata(metadata: Metadata = {}): Metadata {
  const others = Object.entries(metadata).filter(([key]) =>
    ![MATCH, MIRROR, MIRROR_JOINED_AT, HANDED_BACK, LOOKED_TO].includes(key)
  );
  return { ...Object.fromEntries(others), [RUN]: uuid() };
}

/** Gives a durable other metadata, and changes nothing else. */
export async function setMetadata(
  js: JetStream,
  durable: ConsumerInfo,
  metadata: Metadata,
): Promise<ConsumerInfo> {
  const config = { ...durable.config, metadata: { [RUN]: runOf(durable), ...metadata } };
  return await js.retrying(() => createConsumer(js, durable.stream_name, durable.name, config, "update"));
}

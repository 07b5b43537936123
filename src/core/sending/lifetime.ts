// How long a link must live: as long as the stream that keeps its message.
import type { StreamInfo, StreamNames } from "@nats-io/jetstream";
import { isKind } from "../../common/errors.ts";
import { ApiError, JetStream, mayPass } from "../../jetstream/jetstream.ts";
import { streamIdOf } from "../../jetstream/stream_id.ts";
import { NANOS } from "../../jetstream/streams.ts";
import type { Broker } from "../../nats/broker.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { PATIENCE } from "../../nats/publisher.ts";
import type { Keeping } from "../../store/store.ts";

/** Milliseconds by which a link outlives its message: the upload comes first, and clocks differ. */
export const MARGIN = 24 * 3_600_000;

/** Milliseconds for which a stream keeps a message. */
export function keptFor({ config }: StreamInfo): number {
  return config.max_age ? config.max_age / NANOS : Infinity;
}

/** What a stream asks of the uploads that its messages name. With no stream, the store's default holds. */
export function keepingOf(stream: StreamInfo | undefined): Keeping {
  return stream ? { owner: streamIdOf(stream), ttl: keptFor(stream) + MARGIN } : {};
}

/** True if a failure shows only that JetStream cannot answer now, and not that there is none, or no permission. */
function leavesDoubt(error: unknown, { connection }: Broker): boolean {
  const isExpected = error instanceof ApiError || isKind(error, "timeout") || connection.info?.jetstream;
  return mayPass(error) && Boolean(isExpected);
}

/**
 * The stream that holds a subject, or why there is none to give. A stream is `unseen` if JetStream names none, though one
 * may lie behind a mapping, an import or a leaf link. It is `unknown` if JetStream cannot answer now.
 */
export type Keeper = StreamInfo | "unseen" | "unknown" | "forbidden";

/** For a stream whose age limit cannot be learnt. A link that lasts too long loses nothing. */
export const LONGEST: Keeping = { ttl: Infinity, orLongest: true };

/** Asks which stream holds a subject. A failure to ask does not stop a sender. */
export async function keeperOf(broker: Broker, subject: string): Promise<Keeper> {
  const js = new JetStream(broker);
  const { info } = broker.connection;
  // A lone server without JetStream would pass the question to a subscriber of `>`, and nobody would answer.
  // A leaf node announces its server_name as a cluster, so only one that has no name is taken for a lone server.
  if (info && !info.jetstream && !info.cluster && js.prefix === "$JS.API") return "unseen";
  try {
    await broker.whenUp(PATIENCE * broker.timeout);
    const [name] = (await js.callOnce<StreamNames>("STREAM.NAMES", { subject })).streams ?? [];
    return name ? await js.callOnce<StreamInfo>(`STREAM.INFO.${name}`) : "unseen";
  } catch (error) {
    broker.signal?.throwIfAborted();
    if (error instanceof PermissionRefused) return "forbidden";
    return leavesDoubt(error, broker) ? "unknown" : "unseen";
  }
}

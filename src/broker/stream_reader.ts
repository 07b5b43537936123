// Reading a stream in order, each message once, without removing any.
import type { StreamInfo } from "@nats-io/jetstream";
import { BridgeError } from "../common/errors.ts";
import { abortable, pause } from "../common/wait.ts";
import { CODES, hasCode, type JetStream, Recovery, Unavailable } from "./jetstream.ts";
import { filterFor, Pull, type Pulled } from "./pull.ts";
import { findStream, NANOS, nextMessage, type StoredMessage } from "./streams.ts";
import { overlaps } from "./subject.ts";

/** A stretch of a stream. */
export interface Stretch {
  /** Only messages on these. */
  subjects: readonly string[];
  /** The first sequence number. */
  from: number;
  /** The last, or `Infinity` to go on with live messages. */
  to: number;
  /** The bodies are not needed. Default: false. */
  headersOnly?: boolean;
}

const PULL_MESSAGES = 4096;
/** Milliseconds in one pull. A consumer that died in silence is missed after this and one timeout. */
const PULL_EXPIRES = 1000;
/** Milliseconds after which the server deletes a reader's consumer that is not being pulled from. */
const INACTIVE = 60_000;
/** Milliseconds between looks at a stream that no consumer may be put on. */
const POLL_INTERVAL = 200;

/**
 * Yields a stretch of a stream, and ends quietly when `stop` aborts. After a fault it carries on from the last
 * message that it yielded: without limit if the stretch has no end, and otherwise while patience lasts.
 */
export async function* readStream(
  js: JetStream,
  info: StreamInfo,
  stretch: Stretch,
  stop: AbortSignal | undefined,
): AsyncGenerator<StoredMessage[]> {
  // On a work-queue or interest stream, a consumer's deliveries would remove messages.
  const read = info.config.retention === "limits" ? readByConsumer : readOneByOne;
  let { from } = stretch;
  const recovery = new Recovery(js, stretch.to === Infinity);
  while (!stop?.aborted) {
    try {
      if (recovery.troubled) await abortable(checkSameStream(js, info, from), stop);
      for await (const batch of read(js, info.config.name, { ...stretch, from }, stop)) {
        recovery.succeeded();
        from = (batch.at(-1)?.stored.seq ?? from - 1) + 1;
        yield batch;
      }
      return;
    } catch (error) {
      await recovery.failed(error, stop);
    }
  }
}

/** In a stream that was made anew, the old position would skip messages in silence. */
async function checkSameStream(js: JetStream, before: StreamInfo, from: number): Promise<void> {
  const now = await findStream(js, [], before.config.name);
  if (now.created === before.created || now.state.last_seq >= from - 1) return;
  throw new BridgeError(
    "data",
    `the stream ${before.config.name} was deleted and made anew while it was being read`,
  );
}

async function* readOneByOne(
  js: JetStream,
  stream: string,
  stretch: Stretch,
  stop: AbortSignal | undefined,
): AsyncGenerator<StoredMessage[]> {
  for (let { from } = stretch; from <= stretch.to && !stop?.aborted;) {
    const message = await abortable(nextMessage(js, stream, stretch.subjects, from), stop);
    if ((message?.stored.seq ?? Infinity) > stretch.to) return;
    from = (message?.stored.seq ?? from - 1) + 1;
    if (!message) await pause(POLL_INTERVAL, stop);
    yield message ? [message] : [];
  }
}

/** Makes a consumer that needs no acknowledgements, and says whether the server filters for it. */
async function createConsumer(
  js: JetStream,
  stream: string,
  name: string,
  { subjects, from, headersOnly }: Stretch,
): Promise<boolean> {
  const create = (filter: object | undefined): Promise<boolean> => {
    const config = {
      name,
      deliver_policy: "by_start_sequence",
      opt_start_seq: from,
      ack_policy: "none",
      inactive_threshold: INACTIVE * NANOS,
      mem_storage: true,
      num_replicas: 1,
      headers_only: headersOnly,
      ...filter,
    };
    // The filter is repeated in the subject, where permissions can see it.
    const scope = filter && "filter_subject" in filter ? `.${filter.filter_subject}` : "";
    return js.callOnce(`CONSUMER.CREATE.${stream}.${name}${scope}`, { stream_name: stream, config }).then(
      () => Boolean(filter),
    );
  };
  if (!js.isAtLeast(9)) throw new BridgeError("broker", "reading a stream needs nats-server 2.9 or newer");
  // Release 2.9 takes no filter that is wider than the stream's own subjects.
  return await create(filterFor(js, subjects)).catch((error) =>
    hasCode(error, CODES.filterNotSubset) ? create(undefined) : Promise.reject(error)
  );
}

/** An empty batch shows that all is well although nothing has come. */
async function* readByConsumer(
  js: JetStream,
  stream: string,
  stretch: Stretch,
  stop: AbortSignal | undefined,
): AsyncGenerator<StoredMessage[]> {
  const { subjects, to } = stretch;
  let { from } = stretch;
  // The leader is asked, since the consumer may sit on a replica that lags.
  const isOver = async (): Promise<boolean> =>
    from > to ||
    (to < Infinity &&
      ((await abortable(nextMessage(js, stream, subjects, from), stop))?.stored.seq ?? Infinity) > to);
  if (await isOver()) return;

  const consumer = `natsbridge-${crypto.randomUUID()}`;
  const filtered = await abortable(createConsumer(js, stream, consumer, stretch), stop);
  const wanted = ({ subject, stored: { seq } }: Pulled): boolean =>
    seq >= stretch.from && seq <= to && (filtered || subjects.some((pattern) => overlaps(pattern, subject)));
  const nextPull = (): Pull =>
    new Pull(js, { stream, consumer, batch: PULL_MESSAGES, expires: PULL_EXPIRES });
  let pull = nextPull();
  let delivered = 0;
  try {
    while (!stop?.aborted) {
      const batch = await pull.take(stop);
      const last = batch.at(-1);
      if (!last && pull.failure) throw pull.failure;
      if (batch.some(({ consumerSeq }) => consumerSeq !== ++delivered)) {
        throw new Unavailable("a message was dropped on its way from the stream");
      }
      from = Math.max(from, (last?.stored.seq ?? 0) + 1);
      // The next pull travels while this batch is being handled.
      if (pull.ended && !pull.failure && from <= to && !pull.hasMore) pull = nextPull();
      yield batch.filter(wanted);
      if ((from > to || !last?.pending) && await isOver()) return;
    }
  } finally {
    pull.close();
    const deleting = js.callOnce(`CONSUMER.DELETE.${stream}.${consumer}`).catch(() => {});
    // If it does not answer at once, it expires by itself.
    await abortable(deleting, AbortSignal.timeout(200)).catch(() => {});
  }
}

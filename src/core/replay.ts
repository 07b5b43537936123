// Reading a stream: `replay` looks at its history, and `work` takes its messages as the jobs of a durable.
import type { StreamInfo } from "@nats-io/jetstream";
import { usage } from "../common/errors.ts";
import { option, phrase } from "../common/phrase.ts";
import { MIRROR_JOINED_AT } from "../jetstream/consumers.ts";
import { checkName, JetStream, unlessForbidden } from "../jetstream/jetstream.ts";
import { history, type Range, stretchOf } from "../jetstream/reading/history.ts";
import { readStream } from "../jetstream/reading/stream_reader.ts";
import {
  checkStoredAs,
  findStream,
  type FoundStream,
  locateStream,
  noStreamHolds,
  type StoredMessage,
  streamsHolding,
} from "../jetstream/streams.ts";
import { transformed } from "../jetstream/transform.ts";
import {
  checkDeadLetter,
  checkKeeps,
  DEFAULT_MAX_DELIVER,
  type RetryDelays,
  retryDelays,
} from "../jetstream/worker/checks.ts";
import type { MessageSource } from "../nats/message.ts";
import { checkSubject, overlaps } from "../nats/subject.ts";
import type { Endpoints } from "./endpoints.ts";
import { checkDestination, Forwarder, type Forwarding } from "./forwarder.ts";
import { type Match, matchText } from "./selection.ts";
import { withoutGaps } from "./mirror/order.ts";
import type { MirroredStream } from "./mirror/versions.ts";
import type { Relay } from "./relay.ts";
import { renewingJobs } from "./sending/renew.ts";
import { streamOutlet } from "./sending/stream_outlet.ts";

/** Which stored messages are read, and where they or their results go. */
export interface Replaying {
  range: Range;
  /** The stream's name. Default: the stream that holds the subjects. */
  stream?: string;
  /** Default: nothing is sent on. */
  to?: Forwarding;
  /** Set if the messages are applied to a copy of a folder, which needs them in order. */
  mirror?: { root: string; readsFrom(stream: MirroredStream): void };
}

/** A durable, and how its jobs are tried. What is left out has its default. */
export interface Durable extends Partial<RetryDelays> {
  name: string;
  maxDeliver?: number;
  deadLetter?: string;
  /** Milliseconds until a dead worker's job goes to another. */
  ackWait?: number;
  /** Allows a stream that deletes what is done. */
  consume?: boolean;
  /** The most jobs to hold at once. */
  most: number;
  /** The conditions by which its workers choose their jobs. */
  match?: readonly Match[];
}

/** A stream that is being read. */
export interface Replay {
  stream: FoundStream;
  source: MessageSource;
  /** Set if something is sent on. */
  relay?: Relay;
  /** The most jobs that the durable lets go unacknowledged. */
  mostLeases?: number;
  /** Hands back the jobs that were not done, and frees what the relay holds. */
  close(): Promise<void>;
}

async function locate(js: JetStream, { range, stream: name }: Replaying): Promise<FoundStream> {
  const stream = await locateStream(js, range.subjects, name);
  if (stream.info) checkStoredAs(js, stream.info, range.subjects);
  return stream;
}

/** The forwarder for `to`, if that is given. It throws if no stream would keep the results. */
async function storingForwarder(
  js: JetStream,
  { info }: FoundStream,
  { range, to }: Replaying,
  endpoints: Endpoints,
): Promise<Forwarder | undefined> {
  if (!to) return undefined;
  const holding = await streamsHolding(js, to.subject).catch(unlessForbidden);
  if (holding?.length === 0) throw noStreamHolds(to.subject);
  const transform = info && holding?.includes(info.config.name) ? info.config.subject_transform : undefined;
  if (transform && overlaps(transform.src || ">", to.subject)) {
    checkDestination(transformed(transform.dest), range.subjects);
  }
  return new Forwarder(to, await streamOutlet(endpoints, to.subject));
}

/** The ways in which a mirror looks into its stream, beside its source. */
function lookingInto(
  js: JetStream,
  name: string,
  { subjects, until, follow }: Range,
): Pick<MirroredStream, "read" | "end"> {
  const currentInfo = (): Promise<StreamInfo> => js.retrying(() => findStream(js, [], name));
  return {
    async *read(from, to, stop): AsyncGenerator<StoredMessage[]> {
      if (from <= to) {
        yield* readStream(js, await currentInfo(), { subjects, from, to, endless: follow }, stop);
      }
    },
    end: async () => (await stretchOf(js, await currentInfo(), { subjects, until })).to,
  };
}

/** Starts to read history, which removes nothing. `missed` hears of messages that left the stream first. */
export async function replay(
  endpoints: Endpoints,
  replaying: Replaying,
  missed: (error: unknown) => void,
): Promise<Replay> {
  const js = new JetStream(await endpoints.broker(), endpoints.reporter);
  const stream = await locate(js, replaying);
  const relay = await storingForwarder(js, stream, replaying, endpoints);
  const info = stream.info ?? await findStream(js, [], stream.name);
  const source = await history(js, info, replaying.range, missed);
  if (replaying.mirror) {
    const looking = lookingInto(js, stream.name, replaying.range);
    replaying.mirror.readsFrom({ ...looking, savedUpTo: await looking.end() });
  }
  return { stream, source, relay, close: () => Promise.resolve(relay?.close()) };
}

/** Throws for a durable that cannot work on this range. It needs no broker, so a caller can ask before it starts anything. */
export function checkDurable({ name, deadLetter }: Durable, range: Range): void {
  checkName(name, "durable");
  const starts = { "since": range.since, "from-seq": range.fromSeq, "last": range.last };
  const start = Object.entries(starts).find(([, value]) => value !== undefined)?.[0];
  if (range.lastPerSubject && start) {
    throw usage(phrase`${option("last-per-subject")} and ${option(start)} cannot be used together`);
  }
  if (deadLetter === undefined) return;
  checkSubject(deadLetter, "publish", "dead-letter subject");
  checkDeadLetter(deadLetter, range.subjects);
}

/** Joins a durable that {@link checkDurable} has passed, and makes it if it is new. `missed` is as for {@link replay}. */
export async function work(
  endpoints: Endpoints,
  replaying: Replaying,
  durable: Durable,
  missed: (error: unknown) => void,
): Promise<Replay> {
  const { range, mirror } = replaying;
  const js = new JetStream(await endpoints.broker(), endpoints.reporter);
  const stream = await locate(js, replaying);
  if (stream.info && !durable.consume) checkKeeps(stream.info);
  const relay = await storingForwarder(js, stream, replaying, endpoints);
  const { startWorker } = await import("../jetstream/worker/worker.ts");
  const worker = await startWorker(js, stream, range, {
    ...durable,
    maxDeliver: durable.maxDeliver ?? DEFAULT_MAX_DELIVER,
    delays: retryDelays(range.follow ?? false, durable),
    match: durable.match?.map(matchText) ?? [],
    mirror: mirror?.root,
    sendsResults: relay !== undefined,
    renew: renewingJobs(endpoints),
    missed,
  });
  const close = (): Promise<void> => {
    relay?.close();
    return worker.close();
  };
  let { source } = worker;
  if (mirror) {
    const looking = lookingInto(js, stream.name, range);
    const { delivered, config } = worker.joined;
    const savedUpTo = Math.max(delivered.stream_seq, Number(config.metadata?.[MIRROR_JOINED_AT]) || 0);
    mirror.readsFrom({ ...looking, savedUpTo });
    source = withoutGaps(source, worker.joined, looking.read);
  }
  return { stream, source, relay, mostLeases: worker.mostPending, close };
}

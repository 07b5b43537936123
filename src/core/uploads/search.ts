// Searching all of an account's streams for the messages that name some uploads.
//
// Reading the streams is not enough. A stage, a dead letter or a redrive can move a message from a stream that has not
// been read yet to one that has. Such a move is a publish, so the search subscribes to each stream's subjects before it
// reads the stream, and stays subscribed until the deleting is over. A message was then either in its stream for the
// whole of the reading, or it is heard. The streams are listed again until no new one turns up, and their new messages
// are read each time, since a mirror or a source takes messages without a publish.
import type { StreamInfo } from "@nats-io/jetstream";
import { BridgeError, within } from "../../common/errors.ts";
import { CODES, type JetStream, unless } from "../../jetstream/jetstream.ts";
import { listStreams } from "../../jetstream/manage/list_streams.ts";
import { readStream, type Stretch } from "../../jetstream/reading/stream_reader.ts";
import { findStream, type StoredMessage } from "../../jetstream/streams.ts";
import type { Subscription } from "../../nats/client.ts";
import { overlaps } from "../../nats/subject.ts";
import type { Candidates } from "./candidates.ts";

/** How often in a row the streams may turn out to have changed. */
const MOST_ROUNDS = 20;

/** Messages that are about to be removed, and so keep no upload. */
export interface Leaving extends Stretch {
  stream: string;
}

/** The messages of a stretch, one by one. It throws if the reading is cut short. */
export async function* messagesOf(
  js: JetStream,
  info: StreamInfo,
  stretch: Stretch,
): AsyncGenerator<StoredMessage> {
  for await (const batch of readStream(js, info, stretch, js.broker.signal)) yield* batch;
  js.broker.check();
}

/** The settings and state of each of the account's streams. It throws if one of them is offline. */
export async function everyStream(js: JetStream): Promise<StreamInfo[]> {
  const streams: StreamInfo[] = [];
  for await (const { name } of listStreams(js)) streams.push(await findStream(js, [], name));
  return streams;
}

/** Throws unless this user may ask a stream's leader for messages. A replica that lags may lack the newest. */
export async function checkLeaderAnswers(js: JetStream, { config, state }: StreamInfo): Promise<void> {
  await js.call(`STREAM.MSG.GET.${config.name}`, { seq: state.last_seq + 1 }).catch(unless(CODES.noMessage));
}

/** True for an Object Store's stream or its mirror. Its chunks are the payloads themselves, and are not searched. */
function holdsObjects({ config: { name, subjects = [], mirror, sources } }: StreamInfo): boolean {
  if (mirror) return mirror.name.startsWith("OBJ_") && !mirror.subject_transforms?.length;
  return name.startsWith("OBJ_") && !sources?.length &&
    subjects.every((subject) => subject.startsWith("$O."));
}

/** Takes out of the candidates each upload that a message names, from the first {@link catchUp} until {@link close}. */
export class Search {
  #js: JetStream;
  #candidates: Candidates;
  #leaving: Leaving | undefined;
  #subscriptions = new Map<string, Subscription>();
  /** The last sequence number that has been read, for each stream's name and time of creation. */
  #read = new Map<string, number>();
  /** Why a message may have gone unheard. */
  #failure: BridgeError | undefined;
  #stopWatching: () => void;

  constructor(js: JetStream, candidates: Candidates, leaving?: Leaving) {
    this.#js = js;
    this.#candidates = candidates;
    this.#leaving = leaving;
    this.#stopWatching = js.broker.on((event) => {
      if (this.#subscriptions.size === 0) return;
      if (event.type === "down") this.#failure ??= js.disconnected();
      if (event.type !== "refused") return;
      if (event.subject === undefined || this.#subscriptions.has(event.subject)) {
        this.#failure ??= event.error;
      }
    });
  }

  /** Reads all that has not been read yet. */
  async catchUp(): Promise<void> {
    try {
      for (let round = 0; round < MOST_ROUNDS; round++) {
        if (this.#candidates.isEmpty || !await this.#readRound()) return;
      }
      throw new BridgeError("broker", "new streams keep being made");
    } catch (error) {
      throw within("nothing was deleted, since not every stream can be searched for links", error);
    }
  }

  /** Throws if a message may have gone unheard. */
  check(): void {
    this.#js.broker.check();
    if (this.#failure) throw this.#failure;
  }

  close(): void {
    this.#stopWatching();
    for (const subscription of this.#subscriptions.values()) subscription.unsubscribe();
  }

  /** Gives true if it met a stream or a subject for the first time. */
  async #readRound(): Promise<boolean> {
    const known = this.#subscriptions.size + this.#read.size;
    const streams = await everyStream(this.#js);
    for (const info of streams) this.#subscribe(info);
    await this.#js.broker.flush();
    this.check();
    for (const { config } of streams) await this.#readOn(await findStream(this.#js, [], config.name));
    await this.#js.broker.flush();
    this.check();
    return this.#subscriptions.size + this.#read.size > known;
  }

  #subscribe(info: StreamInfo): void {
    if (holdsObjects(info)) return;
    for (const subject of info.config.subjects ?? []) {
      if (this.#subscriptions.has(subject)) continue;
      const subscription = this.#js.broker.listen(subject, (message) => this.#candidates.spare(message));
      this.#subscriptions.set(subject, subscription);
    }
  }

  async #readOn(info: StreamInfo): Promise<void> {
    const { config, state, created } = info;
    const key = `${config.name} ${created}`;
    const read = this.#read.get(key) ?? 0;
    if (state.last_seq < read) throw new BridgeError("data", `the stream ${config.name} has gone back`);
    if (!this.#read.has(key)) await checkLeaderAnswers(this.#js, info);
    const stretch = {
      subjects: [holdsObjects(info) ? "$O.*.M.>" : ">"],
      from: Math.max(read + 1, state.first_seq),
      to: state.last_seq,
    };
    for await (const message of messagesOf(this.#js, info, stretch)) {
      if (!this.#isLeaving(message)) this.#candidates.spare(message);
    }
    this.#read.set(key, state.last_seq);
  }

  #isLeaving({ subject, stored }: StoredMessage): boolean {
    const leaving = this.#leaving;
    if (stored.stream !== leaving?.stream || stored.seq > leaving.to) return false;
    return leaving.subjects.some((pattern) => overlaps(pattern, subject));
  }
}

// Fetching the links of messages that have arrived, while the ones before them are being handled.
import { MiB } from "../common/limits.ts";
import type { DecodedPayload } from "../envelope/decode.ts";
import type { Demand, Message, MessageSource } from "../nats/message.ts";
import type { Stores } from "../store/stores.ts";
import type { Opener, OpenMessage } from "./open_message.ts";
import { Prefetch } from "./prefetch.ts";
import { linkOf } from "./unpack.ts";

/** The most links, and the most bytes, that are being fetched or wait for their turn. */
const MOST_LINKS = 32;
const MOST_BYTES = 16 * MiB;
/** A larger link is streamed at its turn. */
const LARGEST_LINK = 4 * MiB;
/** The most messages, and the most of their bytes, to open before their turn. */
const MOST_MESSAGES = 256;
const MOST_OPEN_BYTES = 4 * MiB;

/** What to fetch ahead, and from where. */
export interface FetchingAhead {
  /** The links that the handler will read. */
  linksRead(message: OpenMessage): DecodedPayload[];
  stores: Stores;
}

/** A message that has been opened before its turn. */
interface Upcoming {
  message: Message;
  /** Undefined if it is not wanted, or is broken. */
  opened?: OpenMessage;
  /** True if it could not be opened. It is opened again at its turn, so that the error is reported in order. */
  broken: boolean;
  links: DecodedPayload[];
}

/** Wraps a source so that links are fetched ahead. Its messages are then to be opened by {@link FetchAhead.open}. */
export class FetchAhead {
  #open: Opener;
  #fetching: FetchingAhead;
  #signal: AbortSignal | undefined;
  /** The messages that have not been yielded, in order. */
  #upcoming: Upcoming[] = [];
  #upcomingBytes = 0;
  /** How many of the upcoming messages may count toward the consumer's `count`. */
  #upcomingWanted = 0;
  /** The batch that was yielded last, and the place in it of the next message to be opened. */
  #yielded: Upcoming[] = [];
  #next = 0;
  #queued: Prefetch[] = [];
  #started = 0;
  #startedBytes = 0;

  /** `signal` cancels every download. */
  constructor(open: Opener, fetching: FetchingAhead, signal: AbortSignal | undefined) {
    this.#open = open;
    this.#fetching = fetching;
    this.#signal = signal;
  }

  /** Gives a message as it was opened ahead, with its downloads. */
  readonly open: Opener = (message) => {
    const upcoming = this.#yielded[this.#next];
    if (upcoming?.message !== message) return this.#open(message);
    this.#next++;
    return upcoming.broken ? this.#open(message) : upcoming.opened;
  };

  /** The same messages. A message with links is a batch by itself, so that more downloads are started after each. */
  wrap(source: MessageSource): MessageSource {
    return (stop, demand) => this.#read(source(stop, demand), stop, demand);
  }

  async *#read(
    batches: AsyncIterable<Message[]>,
    stop: AbortSignal,
    demand?: Demand,
  ): AsyncGenerator<Message[]> {
    try {
      for await (const batch of batches) {
        let next = 0;
        while (next < batch.length || this.#upcoming.length > 0) {
          const wanted = stop.aborted ? 0 : demand?.wanted ?? Infinity;
          for (; next < batch.length && this.#hasRoomFor(batch[next], wanted); next++) this.#add(batch[next]);
          yield this.#nextBatch();
        }
      }
    } finally {
      this.#queued = [];
      for (const { opened } of [...this.#yielded.slice(this.#next), ...this.#upcoming]) opened?.close();
    }
  }

  #hasRoomFor({ data }: Message, wanted: number): boolean {
    if (this.#upcoming.length === 0) return true;
    return this.#upcomingWanted < wanted && this.#upcoming.length < MOST_MESSAGES &&
      this.#queued.length <= MOST_LINKS && this.#upcomingBytes + data.length <= MOST_OPEN_BYTES;
  }

  #add(message: Message): void {
    const upcoming = this.#openAhead(message);
    this.#upcoming.push(upcoming);
    this.#upcomingBytes += message.data.length;
    if (upcoming.opened || upcoming.broken) this.#upcomingWanted++;
    if (upcoming.links.length > 0) this.#queue(upcoming.opened!, upcoming.links);
  }

  #openAhead(message: Message): Upcoming {
    const { linksRead } = this.#fetching;
    try {
      // A job whose tries are used up is never opened, so its links are not spent.
      const opened = message.lease?.spent ? undefined : this.#open(message);
      return { message, opened, broken: false, links: opened && !opened.isWanted ? linksRead(opened) : [] };
    } catch {
      return { message, opened: undefined, broken: true, links: [] };
    }
  }

  #queue(opened: OpenMessage, links: DecodedPayload[]): void {
    opened.prefetches = new Map();
    for (const payload of links) {
      const link = linkOf(payload);
      if ((link.size ?? Infinity) > LARGEST_LINK) continue;
      const prefetch = new Prefetch(link, this.#fetching.stores);
      opened.prefetches.set(payload, prefetch);
      this.#queued.push(prefetch);
    }
  }

  /** The first message if it has links, or else all up to the next that has. */
  #nextBatch(): Message[] {
    const linked = this.#upcoming.findIndex(({ links }) => links.length > 0);
    const taken = this.#upcoming.splice(0, linked < 0 ? Infinity : Math.max(linked, 1));
    for (const { message, opened, broken } of taken) {
      this.#upcomingBytes -= message.data.length;
      if (opened || broken) this.#upcomingWanted--;
    }
    this.#yielded = taken.filter(({ message }) => !message.lease?.spent);
    this.#next = 0;
    if (linked === 0) {
      // The handler reads this message's first link now. Unless that download has begun, the handler streams it itself.
      const first = taken[0].opened!.prefetches!.get(taken[0].links[0]);
      if (first && !first.started) first.drop();
      this.#startMore();
    }
    return taken.map(({ message }) => message);
  }

  #startMore(): void {
    while (this.#queued.length > 0) {
      const [prefetch] = this.#queued;
      if (!prefetch.over && !this.#tryStart(prefetch)) return;
      this.#queued.shift();
    }
  }

  #tryStart(prefetch: Prefetch): boolean {
    const { stores } = this.#fetching;
    const bytes = stores.bytesHeldBy(prefetch.link);
    if (this.#started >= MOST_LINKS || this.#startedBytes + bytes > MOST_BYTES) return false;
    const release = stores.connectionAhead(prefetch.link);
    if (!release) return false;
    this.#started++;
    this.#startedBytes += bytes;
    prefetch.start(this.#signal, () => {
      this.#started--;
      this.#startedBytes -= bytes;
      this.#startMore();
    }).then(() => {
      release();
      this.#startMore();
    });
    return true;
  }
}

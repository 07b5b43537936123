// Fetching the links of messages that have arrived, while the ones before them are being handled.
import { linkOf, type Received, unpack } from "./unpack.ts";
import type { Message } from "../nats/message.ts";
import { MiB } from "../common/limits.ts";
import type { DecodedPayload } from "../envelope/decode.ts";
import { EarlyFetch } from "./prefetch.ts";
import type { OpenMessage } from "./open_message.ts";
import type { Sink } from "../cli/receive/sink.ts";

/** The most links, and the most bytes, that are being fetched or wait for their turn. */
const MOST_LINKS = 32;
const MOST_BYTES = 16 * MiB;
/** A larger link is streamed at its turn. */
const LARGEST_LINK = 4 * MiB;
/** What an object counts for at least, since the broker sends a pull's worth whatever size the link states. */
const OBJECT_BYTES = 2 * MiB;
/** The most messages, and the most of their bytes, to decode before their turn. */
const MOST_MESSAGES = 256;
const MOST_DECODED = 4 * MiB;

type Fetches = Map<DecodedPayload, EarlyFetch>;

/** A message that was decoded before its turn. */
interface Seen {
  /** Undefined if it is broken, which its turn will find again and report. */
  received?: Received;
  /** Undefined if `--match` rules it out. */
  fetches?: Fetches;
}

/** Looks along a batch from a message that has a link, so that a batch without links costs nothing. */
export class LookAhead {
  #sink: Sink;
  #signal: AbortSignal;
  #batch: Message[] = [];
  /** The place in the batch of the last message that was followed, and of the first that has not been seen. */
  #at = 0;
  #next = 0;
  #seen = new Map<Message, Seen>();
  /** Of the messages in `#seen`: their bytes, and how many may count toward `--count`. */
  #decoded = 0;
  #counting = 0;
  #waiting: EarlyFetch[] = [];
  #started = new Set<EarlyFetch>();
  #bytes = 0;
  /** Those of the message that was last unpacked, if it had been seen. */
  #current: Fetches | undefined;

  /** `signal` cancels every download. */
  constructor(sink: Sink, signal: AbortSignal) {
    this.#sink = sink;
    this.#signal = signal;
  }

  /** Goes on to the next batch. Each of its messages is then to be unpacked here, in order. */
  enter(batch: Message[]): void {
    [this.#batch, this.#at, this.#next] = [batch, 0, 0];
  }

  /** True while no message has been decoded before its turn. Only then may one go by without being unpacked. */
  get isEmpty(): boolean {
    return this.#seen.size === 0;
  }

  /** Decodes a message, unless that has been done. */
  unpack(message: Message): Received {
    const seen = this.#seen.size > 0 ? this.#seen.get(message) : undefined;
    this.#current = seen?.fetches;
    if (seen) {
      this.#seen.delete(message);
      this.#decoded -= message.data.length;
      if (seen.fetches) this.#counting--;
    }
    return seen?.received ?? unpack(message);
  }

  /** Gives the message just unpacked its downloads, and starts those of at most `room` messages behind it. */
  follow(opened: OpenMessage, room: number): void {
    const { received } = opened;
    const links = this.#sink.linksRead(received) ?? [];
    if (links.length === 0) return;
    // Its first link is wanted at once.
    opened.early = this.#current ?? this.#plan(links.slice(1));
    this.#at = this.#batch.indexOf(received.message, this.#at);
    this.#next = Math.max(this.#next, this.#at + 1);
    while (
      this.#next < this.#batch.length && this.#counting < room && this.#waiting.length < MOST_LINKS &&
      this.#seen.size < MOST_MESSAGES && this.#decoded + this.#batch[this.#next].data.length <= MOST_DECODED
    ) this.#see(this.#batch[this.#next++]);
    this.#startMore();
  }

  #see(message: Message): void {
    if (message.lease?.spent) return;
    const seen: Seen = { fetches: new Map() };
    try {
      const links = this.#sink.linksRead(seen.received = unpack(message));
      seen.fetches = links && this.#plan(links);
    } catch {
      // It is reported in order, at its turn.
    }
    this.#seen.set(message, seen);
    this.#decoded += message.data.length;
    if (seen.fetches) this.#counting++;
  }

  #plan(links: DecodedPayload[]): Fetches {
    const fetches: Fetches = new Map();
    for (const payload of links) {
      if ((payload.size ?? Infinity) > LARGEST_LINK) continue;
      const fetch = new EarlyFetch(linkOf(payload), this.#sink.stores);
      fetches.set(payload, fetch);
      this.#waiting.push(fetch);
    }
    return fetches;
  }

  #startMore(): void {
    for (let fetch: EarlyFetch; (fetch = this.#waiting[0]); this.#waiting.shift()) {
      if (fetch.over) continue;
      const { size, url } = fetch.link;
      const bytes = Math.max(size!, /^nats-obj:/i.test(url) ? OBJECT_BYTES : 0);
      if (this.#started.size >= MOST_LINKS || this.#bytes + bytes > MOST_BYTES) return;
      const started = fetch;
      this.#started.add(started);
      this.#bytes += bytes;
      started.start(this.#signal, () => {
        this.#started.delete(started);
        this.#bytes -= bytes;
        this.#startMore();
      });
    }
  }

  /** Drops what was fetched for messages that will not be handled. */
  close(): void {
    this.#waiting = [];
    for (const fetch of [...this.#started]) fetch.drop();
  }
}

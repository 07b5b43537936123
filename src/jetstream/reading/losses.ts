// Noticing the messages that leave a stream before a reader reaches them. The server skips them without a word.
import type { StreamInfo } from "@nats-io/jetstream";
import { covers } from "../../nats/subject.ts";
import { BridgeError } from "../../common/errors.ts";
import { plural } from "../../common/units.ts";
import type { Delivered } from "../consumers.ts";
import { CODES, type JetStream, mayPass, unless, unlessForbidden } from "../jetstream.ts";
import { type StoredMessage, storedSubjects } from "../streams.ts";
import { nextMessage } from "./get_message.ts";
import { ReadingConsumer } from "./reading_consumer.ts";
import type { Stretch } from "./stream_reader.ts";

/** Hears of messages that were lost to a reader, which goes on with the rest. */
export type Missed = (error: BridgeError) => void;

/** What only a message that came through a consumer has. */
type MaybeDelivered = StoredMessage & Partial<Delivered>;

/** The error for messages, such as "3 messages", that are gone. */
export function lossOf({ config }: StreamInfo, what: string): BridgeError {
  return new BridgeError("data", `${what} left the stream ${config.name} before being read`, {
    hint: "A purge, a deletion or the stream's limits did that: see `natsbridge stream info`.",
  });
}

/** The error for sequence numbers that are gone. A reader of only some `subjects` cannot know whether any were its own. */
export function gapOf(
  info: StreamInfo,
  subjects: readonly string[] | undefined,
  first: number,
  last: number,
): BridgeError {
  const which = first === last ? `sequence ${first}` : `sequences ${first} to ${last}`;
  const count = plural(last - first + 1, "message");
  const what = subjects ? `may have missed messages on ${subjects.join(", ")}: ${count}` : count;
  return lossOf(info, `${what} (${which})`);
}

/** True if any message has left a stream between two looks at it. */
export function anyLeft({ state: before }: StreamInfo, { state: now }: StreamInfo): boolean {
  return now.messages < before.messages + (now.last_seq - before.last_seq);
}

/** True if every sequence number of the stream is given to a message on these subjects. */
export function takesAll({ config }: StreamInfo, subjects: readonly string[]): boolean {
  if (config.mirror?.filter_subject || config.mirror?.subject_transforms?.length) return false;
  return (storedSubjects(config) ?? [">"]).every((held) => subjects.some((asked) => covers(asked, held)));
}

/** Compares the count of messages that are read from a stretch with the count that the reading began with. */
export class Tally {
  #js: JetStream;
  #info: StreamInfo;
  #stretch: Stretch;
  #expected = 0;
  #count = 0;
  #first = 0;
  #last = 0;

  constructor(js: JetStream, info: StreamInfo, stretch: Stretch) {
    this.#js = js;
    this.#info = info;
    this.#stretch = stretch;
  }

  /** Counts a batch, which must include the server's markers. */
  async add(batch: readonly StoredMessage[]): Promise<void> {
    if (batch.length === 0) return;
    if (this.#count === 0) {
      this.#first = batch[0].stored.seq;
      // A fault that passes costs only the count, since the reading recovers from it.
      this.#expected = await this.#countFrom(batch[0]).catch((error) =>
        mayPass(error) ? 0 : Promise.reject(error)
      );
    }
    this.#count += batch.length;
    this.#last = batch.at(-1)!.stored.seq;
  }

  /** How many messages the stretch has from this message on, or 0 if unknown. Under a writer the count can be too low. */
  async #countFrom({ pending, stored }: MaybeDelivered): Promise<number> {
    const { config, state } = this.#info;
    const { subjects, to } = this.#stretch;
    const isWhole = stored.seq === state.first_seq && to === state.last_seq;
    if (isWhole && takesAll(this.#info, subjects)) return state.messages;
    if (this.#isDense) return to - stored.seq + 1;
    if (!pending) return 0;
    // A user who may not ask has to assume that there are messages beyond the stretch.
    const beyond = await nextMessage(this.#js, config.name, subjects, to + 1, true)
      .catch((error) => unlessForbidden(error) ?? true);
    if (!beyond) return pending + 1;
    const consumer = await ReadingConsumer.open(this.#js, config.name, { subjects, from: to + 1 })
      .catch(unless(CODES.tooManyConsumers));
    await consumer?.close();
    return consumer ? pending + 1 - consumer.pending : 0;
  }

  /** True if the stretch had a message at every sequence number. */
  get #isDense(): boolean {
    const { messages, first_seq, last_seq } = this.#info.state;
    return messages === last_seq - first_seq + 1 && takesAll(this.#info, this.#stretch.subjects);
  }

  /** How many are known to have left from among those that were read, for a reading that ended early. */
  get skipped(): number {
    return this.#count > 0 && this.#isDense ? this.#last - this.#first + 1 - this.#count : 0;
  }

  /** How many left before the first message was read, for a reading that ended. A reader of some subjects gets 0. */
  get lostAtStart(): number {
    const { state } = this.#info;
    const { subjects, from, to } = this.#stretch;
    const isWhole = from <= state.first_seq && to === state.last_seq && takesAll(this.#info, subjects);
    if (isWhole) return Math.max(0, state.messages - this.#count - this.lost);
    return this.#isDense ? Math.max(0, to - from + 1 - this.#count - this.lost) : 0;
  }

  /** How many left unread after the first message was read, for a reading that reached the end. */
  get lost(): number {
    const unseen = this.#stretch.to - this.#first + 1 - this.#count;
    return Math.max(0, Math.min(this.#expected - this.#count, unseen));
  }
}

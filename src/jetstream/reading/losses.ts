// Noticing that messages have left a stream before a reader reached them, which the server skips without a word. A
// stream can also go back as a whole: it is made anew, restarts empty, or is restored from an older copy.
import type { StreamInfo } from "@nats-io/jetstream";
import { covers } from "../../nats/subject.ts";
import { BridgeError } from "../../common/errors.ts";
import { plural } from "../../common/units.ts";
import { findStream, storedSubjects } from "../streams.ts";
import type { Stored } from "../../nats/message.ts";
import { pause } from "../../common/wait.ts";
import { type JetStream, unlessForbidden } from "../jetstream.ts";
import { BY_REQUEST, getMessage } from "./get_message.ts";

/** Hears of messages that were lost to a reader, which goes on with the rest. */
export type Missed = (error: BridgeError) => void;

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

/** True if every sequence number of the stream is given to a message on these subjects. */
export function takesAll({ config }: StreamInfo, subjects: readonly string[]): boolean {
  if (config.mirror?.filter_subject || config.mirror?.subject_transforms?.length) return false;
  return (storedSubjects(config) ?? [">"]).every((held) => subjects.some((asked) => covers(asked, held)));
}

/** Milliseconds that a replicated stream's leader may take to store what one of its replicas has delivered. */
const LEADER_LAG = 500;

/** A message, known by its sequence number and by when it was stored. */
type Mark = Pick<Stored, "seq" | "time">;

/** A stream's last message. Its time is `Infinity` if the message was removed, and the server has forgotten the time. */
export function endOf({ state }: StreamInfo): Mark {
  const time = Date.parse(state.last_ts);
  return { seq: state.last_seq, time: time > 0 || state.messages === 0 ? time : Infinity };
}

/** False if the stream ends before the mark, was made after the mark, or has another message at the mark. */
async function stillHas(js: JetStream, now: StreamInfo, created: string, mark: Mark): Promise<boolean> {
  const end = endOf(now);
  if (end.seq < mark.seq) return false;
  if (mark.time === Infinity || (end.seq === mark.seq && end.time === mark.time)) return true;
  // A restart can change `created` too, but then the stream keeps messages that are older than the new value.
  const isYounger = now.created !== created && mark.time > 0 &&
    Date.parse(now.created) > mark.time;
  if (now.state.messages === 0) return !isYounger;
  const startsLater = Date.parse(now.state.first_ts) > mark.time;
  if (startsLater && (isYounger || now.state.first_seq <= mark.seq)) return false;
  const there = await getMessage(js, now.config.name, { seq: mark.seq }, BY_REQUEST).catch(
    unlessForbidden,
  );
  return !there || there.stored.time === mark.time;
}

/** Asks for a stream again, and finds the first mark that it has lost. `created` is the creation time that it gave before. */
export async function lookAgain(
  js: JetStream,
  name: string,
  created: string,
  marks: readonly Mark[],
): Promise<{ now: StreamInfo; lost?: Mark }> {
  let now = await findStream(js, [], name);
  if (now.cluster?.replicas?.length && now.state.last_seq < marks.at(-1)!.seq) {
    await pause(LEADER_LAG, js.broker.signal);
    now = await findStream(js, [], name);
  }
  for (const mark of marks) {
    if (mark.seq > 0 && !await stillHas(js, now, created, mark)) return { now, lost: mark };
  }
  return { now };
}

/** Remembers the newest messages that a stream is known to have had, and checks that the stream still has them. */
export class Continuity {
  #js: JetStream;
  /** The stream at the last check. */
  #checked: StreamInfo;
  /** How often the connection had been lost by then. */
  #outages: number;
  /** The newest message that has been read. */
  #read: Mark = { seq: 0, time: 0 };

  constructor(js: JetStream, info: StreamInfo) {
    this.#js = js;
    this.#checked = info;
    this.#outages = js.broker.outages;
  }

  /** The stream's last sequence number at the last check. */
  get end(): number {
    return this.#checked.state.last_seq;
  }

  /** True if the last message read is the message that ended the stream at the last check. No check is needed then. */
  get isProven(): boolean {
    const { seq, time } = endOf(this.#checked);
    return this.#read.seq === seq && this.#read.time === time;
  }

  /** True if the connection has been lost since the last check. */
  get hasReconnected(): boolean {
    return this.#js.broker.outages !== this.#outages;
  }

  /** Notes a message that has been read. */
  note(stored: Stored | undefined): void {
    if (stored && stored.seq > this.#read.seq) this.#read = stored;
  }

  /** Throws if the stream has gone back. */
  async check(): Promise<void> {
    const { name } = this.#checked.config;
    const { outages } = this.#js.broker;
    const marks = [endOf(this.#checked)];
    if (this.#read.seq > this.end) marks.push(this.#read);
    const { now, lost } = await lookAgain(this.#js, name, this.#checked.created, marks);
    if (lost) throw this.#wentBack(now, lost);
    this.#checked = now;
    this.#outages = outages;
  }

  #wentBack(now: StreamInfo, mark: Mark): BridgeError {
    const how = now.created === this.#checked.created
      ? "restarted empty, or was restored from an older copy,"
      : "was deleted and made anew, or restored from an older copy,";
    return new BridgeError("data", `the stream ${now.config.name} ${how} while it was being read`, {
      hint:
        `It no longer has the history up to sequence ${mark.seq}. Run the command again to read what it has now.`,
    });
  }
}

// Telling whether a stream still holds the history that a reader's place belongs to. If the stream was made anew,
// restarted empty or restored from an older copy, reading on from the old place would skip messages in silence.
import type { StreamInfo } from "@nats-io/jetstream";
import type { Stored } from "../../nats/message.ts";
import { BridgeError } from "../../common/errors.ts";
import { pause } from "../../common/wait.ts";
import { type JetStream, unlessForbidden } from "../jetstream.ts";
import { findStream } from "../streams.ts";
import { getMessage } from "./get_message.ts";

/** Milliseconds that a replicated stream's leader may take to store what one of its replicas has delivered. */
const LEADER_LAG = 500;

/** A message, known by its sequence number and by when it was stored. */
type Mark = Pick<Stored, "seq" | "time">;

/** A stream's last message. Its time is `Infinity` if the message was removed, and the server has forgotten the time. */
function endOf({ state }: StreamInfo): Mark {
  const time = Date.parse(state.last_ts);
  return { seq: state.last_seq, time: time > 0 || state.messages === 0 ? time : Infinity };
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
    const { outages, signal } = this.#js.broker;
    const marks = [endOf(this.#checked)];
    if (this.#read.seq > this.end) marks.push(this.#read);
    let now = await findStream(this.#js, [], name);
    if (now.cluster?.replicas?.length && now.state.last_seq < marks.at(-1)!.seq) {
      await pause(LEADER_LAG, signal);
      now = await findStream(this.#js, [], name);
    }
    for (const mark of marks) {
      if (mark.seq > 0 && !await this.#stillHas(now, mark)) throw this.#wentBack(now, mark);
    }
    this.#checked = now;
    this.#outages = outages;
  }

  /** False if the stream ends before the mark, was made after the mark, or has another message at the mark. */
  async #stillHas(now: StreamInfo, mark: Mark): Promise<boolean> {
    const end = endOf(now);
    if (end.seq < mark.seq) return false;
    if (mark.time === Infinity || (end.seq === mark.seq && end.time === mark.time)) return true;
    // A restart can change `created` too, but then the stream keeps messages that are older than the new value.
    const isYounger = now.created !== this.#checked.created && mark.time > 0 &&
      Date.parse(now.created) > mark.time;
    if (now.state.messages === 0) return !isYounger;
    const startsLater = Date.parse(now.state.first_ts) > mark.time;
    if (startsLater && (isYounger || now.state.first_seq <= mark.seq)) return false;
    const there = await getMessage(this.#js, now.config.name, { seq: mark.seq }, true).catch(unlessForbidden);
    return !there || there.stored.time === mark.time;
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

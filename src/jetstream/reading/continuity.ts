// Telling whether a stream still holds the history that a reader's position belongs to. In one that was made anew,
// restarted empty or restored from an older copy, the old position would skip messages in silence.
import type { StreamInfo } from "@nats-io/jetstream";
import type { Stored } from "../../nats/message.ts";
import { BridgeError } from "../../common/errors.ts";
import { pause } from "../../common/wait.ts";
import { type JetStream, unlessForbidden } from "../jetstream.ts";
import { findStream } from "../streams.ts";
import { nextMessage } from "./get_message.ts";

/** Milliseconds that a replicated stream's leader may take to store what one of its replicas has delivered. */
const LEADER_LAG = 500;

type Mark = Pick<Stored, "seq" | "time">;

/** A stream's last message. The server may forget the time of one that has been removed. */
function endOf({ state }: StreamInfo): Mark {
  const time = Date.parse(state.last_ts);
  return { seq: state.last_seq, time: time > 0 || state.messages === 0 ? time : Infinity };
}

/** Remembers the newest message that a stream is known to have had. Its `created` can outlast its history. */
export class Continuity {
  #js: JetStream;
  #name: string;
  #created: string;
  /** The stream's end at the last check. */
  #checked: Mark;
  /** The newest message that has been read. */
  #read: Mark = { seq: 0, time: 0 };
  #checkedAt = Date.now();

  constructor(js: JetStream, info: StreamInfo) {
    this.#js = js;
    this.#name = info.config.name;
    this.#created = info.created;
    this.#checked = endOf(info);
  }

  /** Milliseconds since the last check. */
  get age(): number {
    return Date.now() - this.#checkedAt;
  }

  /** True if the last message read is the one that ended the stream at the last check, which is proof enough. */
  get isProven(): boolean {
    return this.#read.seq === this.#checked.seq && this.#read.time === this.#checked.time;
  }

  /** Notes a message that has been read. */
  note(stored: Stored | undefined): void {
    if (stored && stored.seq > this.#read.seq) this.#read = stored;
  }

  /** Throws if the stream has gone back. */
  async check(): Promise<void> {
    const marks = this.#read.seq > this.#checked.seq ? [this.#checked, this.#read] : [this.#checked];
    let now = await findStream(this.#js, [], this.#name);
    if (now.cluster?.replicas?.length && now.state.last_seq < marks.at(-1)!.seq) {
      await pause(LEADER_LAG, this.#js.broker.signal);
      now = await findStream(this.#js, [], this.#name);
    }
    for (const mark of marks) {
      if (mark.seq > 0 && !await this.#follows(now, mark)) throw this.#wentBack(now, mark);
    }
    this.#created = now.created;
    this.#checked = endOf(now);
    this.#checkedAt = Date.now();
  }

  /** False if the stream ends before the mark, has another message there, or has a later one before it. */
  async #follows(now: StreamInfo, mark: Mark): Promise<boolean> {
    const { first_seq, first_ts, messages } = now.state;
    const end = endOf(now);
    if (end.seq < mark.seq) return false;
    if (mark.time === Infinity || (end.seq === mark.seq && end.time === mark.time)) return true;
    // A restart can change `created` too, but then not to a time after the stream's messages.
    const isYounger = now.created !== this.#created && mark.time > 0 && Date.parse(now.created) > mark.time;
    if (messages === 0) return !isYounger;
    if (Date.parse(first_ts) > mark.time && (isYounger || first_seq <= mark.seq)) return false;
    if (first_seq > mark.seq) return true;
    const nearest = await this.#lastUpTo(first_seq, mark.seq).catch(unlessForbidden);
    if (!nearest) return true;
    return nearest.seq === mark.seq ? nearest.time === mark.time : nearest.time <= mark.time;
  }

  /** The last message from `first` to `last`, found by halving unless it is at `last`. */
  async #lastUpTo(first: number, last: number): Promise<Mark | undefined> {
    let nearest: Mark | undefined;
    let low = first;
    let high = last;
    for (let probe = last; low <= high; probe = Math.ceil((low + high) / 2)) {
      const found = (await nextMessage(this.#js, this.#name, [">"], probe, true))?.stored;
      if (found && found.seq <= high) {
        nearest = found;
        low = found.seq + 1;
      } else high = probe - 1;
    }
    return nearest;
  }

  #wentBack(now: StreamInfo, mark: Mark): BridgeError {
    const how = now.created === this.#created
      ? "restarted empty, or was restored from an older copy,"
      : "was deleted and made anew, or restored from an older copy,";
    return new BridgeError("data", `the stream ${this.#name} ${how} while it was being read`, {
      hint:
        `It no longer has the history up to sequence ${mark.seq}. Run the command again to read what it has now.`,
    });
  }
}

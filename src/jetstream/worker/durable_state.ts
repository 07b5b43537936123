// What a running worker knows of its durable.
import type { ConsumerInfo, StreamInfo } from "@nats-io/jetstream";
import type { Delivered } from "../consumers.ts";
import { type JetStream, Unavailable } from "../jetstream.ts";
import { checkMatch, checkSettings } from "./durable.ts";
import type { Leases } from "./leases.ts";

/** With more messages than this to go, the next request need not wait for those in hand. */
const FAR_FROM_END = 1000;

/** A durable's settings, and how much it has left to do. */
export class DurableState {
  /** The server's last answer. */
  info: ConsumerInfo;
  /** Messages that nobody has had yet, according to the last one delivered. */
  pending = 0;
  /** Those of them up to the end. */
  #pendingToEnd = 0;
  /** The last sequence number to wait for. A user who may not ask the stream works until nothing is left. */
  #end: number;
  #js: JetStream;
  #match: readonly string[];
  #clustered: boolean;

  constructor(js: JetStream, info: ConsumerInfo, stream: StreamInfo | undefined, match: readonly string[]) {
    this.#js = js;
    this.#match = match;
    this.info = info;
    this.#end = stream?.state.last_seq ?? Infinity;
    this.#clustered = Boolean(stream?.cluster?.replicas || info.cluster);
  }

  get isFarFromEnd(): boolean {
    return this.#pendingToEnd > FAR_FROM_END;
  }

  /** True if the last delivery said that more messages wait, up to the end. */
  get hasMore(): boolean {
    return this.#pendingToEnd > 0;
  }

  /** Takes the counts from a message that has just been delivered. */
  note({ deliveries, pending, stored }: Delivered): void {
    this.pending = pending;
    this.#pendingToEnd = deliveries === 1 ? Math.min(pending, this.#end - stored.seq) : 0;
  }

  /** Asks the server. The settings are checked again, since they can be edited. */
  async refresh(): Promise<ConsumerInfo> {
    const { stream_name: stream, name } = this.info;
    const info = await this.#js.callOnce<ConsumerInfo>(`CONSUMER.INFO.${stream}.${name}`);
    if (info.cluster) this.#clustered = true;
    // A node that is starting answers by itself, with the counts of an empty consumer.
    if (this.#clustered && !info.cluster?.leader) throw new Unavailable(`the durable ${name} has no leader`);
    checkSettings(info);
    checkMatch(info, this.#match);
    this.info = info;
    return info;
  }

  /**
   * How many messages to fetch, so as to stop at the end. It is undefined once every job up to there is done, by any
   * worker. The `flushing` jobs, whose output is still being written, count as done.
   */
  async remaining(leases: Leases, flushing: () => number, stop: AbortSignal): Promise<number | undefined> {
    // A delivery's count serves for one request only, since other workers take messages too.
    const known = this.#pendingToEnd;
    this.#pendingToEnd = 0;
    if (known > 0) return known;
    await leases.confirmed(this.#js.broker.timeout, stop);
    const state = await this.refresh();
    const fresh = Math.min(state.num_pending, this.#end - state.delivered.stream_seq);
    if (fresh > 0) return fresh;
    if (state.num_ack_pending <= flushing() || state.ack_floor.stream_seq >= this.#end) return undefined;
    // What is left awaits a retry, or is with another worker, who may have died.
    return Math.max(0, state.num_ack_pending - leases.working - leases.unconfirmed);
  }
}

/** Why a worker with room gets no message, unless it is simply that there is none. */
export function whyWaiting(durable: ConsumerInfo, inHand: number, follow: boolean): string | undefined {
  const { name, config, num_pending: fresh, num_ack_pending: out } = durable;
  if (durable.paused) return `waiting: ${name} is paused until ${config.pause_until}`;
  if (fresh > 0 && config.max_ack_pending! > 0 && out >= config.max_ack_pending!) {
    return `waiting: ${name} has reached its max_ack_pending of ${config.max_ack_pending}`;
  }
  if (durable.num_waiting >= config.max_waiting!) {
    return `waiting: ${name} has reached its max_waiting of ${config.max_waiting}`;
  }
  if (!follow && out > inHand) {
    return "waiting for messages that are with other workers, or due to be tried again";
  }
}

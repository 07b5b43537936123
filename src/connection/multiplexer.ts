// All of a process's connections, on its one connection to the broker.
import type { Broker, BrokerEvent } from "../nats/broker.ts";
import { type Message, type Outgoing, statusOf } from "../nats/message.ts";
import { MiB } from "../common/limits.ts";
import { Condition, onAbort, pause } from "../common/wait.ts";
import { toBytes } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";
import { AS_FLAGS, spell, type Text } from "../common/phrase.ts";
import { formatDuration } from "../common/units.ts";
import { Allowance, Connection, Window, type Wire } from "./connection.ts";
import { connectionOf, decodeFrame, encodeFrame, type Frame, HEAD } from "./frames.ts";

/** Bytes between confirmations. */
const STEP = MiB;
/** Bytes that the broker may be behind. Credit alone would let the other end decide how much the client buffers. */
const UNCONFIRMED = 4 * MiB;

function sizeOf({ data, subject }: Outgoing): number {
  return data.length + 2 * subject.length;
}

/** The frames of all connections on their way to the broker. */
class Outbox {
  #broker: Broker;
  /** Bytes that the client has been given, and the broker has not confirmed. */
  #unconfirmed = 0;
  #sinceFlush = 0;
  #changed = new Condition();

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  /** Waits until more data may be sent. */
  async room(): Promise<void> {
    await this.#changed.until(() => this.#unconfirmed < UNCONFIRMED);
  }

  /** Sends at once, since a credit or a reset cannot wait. Senders of data wait for {@link room} first. */
  send(message: Outgoing): void {
    const { up, connection, maxPayload } = this.#broker;
    // While the broker is lost, every connection is reset.
    if (!up || connection.isClosed() || connection.isDraining()) return;
    // The limit may have been lowered since the frame was cut. The other end notices the loss.
    if (message.data.length > maxPayload) return;
    this.#broker.send(message);
    this.#unconfirmed += sizeOf(message);
    this.#sinceFlush += sizeOf(message);
    if (this.#sinceFlush >= STEP) this.#confirm();
  }

  async #confirm(): Promise<void> {
    const bytes = this.#sinceFlush;
    this.#sinceFlush = 0;
    await this.#broker.connection.flush().catch(() => {});
    this.#unconfirmed -= bytes;
    this.#changed.notify();
  }
}

/** Milliseconds between signs of life. Silence is counted in heartbeats, so that our own pause is not blamed on the peer. */
export const HEARTBEAT = 1000;

/** What a multiplexer's user decides for all of its connections. */
export interface MultiplexerOptions {
  /** The id that this process has in its frames. */
  process: bigint;
  /** A connection's frames come on this subject with one more token, the connection's id. */
  inbox: string;
  /** Milliseconds within which the other end must greet. */
  longestGreeting: number;
  /** Milliseconds for which it may be silent after that. */
  longestSilence: number;
  /** The error for a frame that nobody took, before or after the other end has greeted. */
  gone(hasGreeted: boolean): BridgeError;
  /** The error for a greeting that did not come. */
  ungreeted(): BridgeError;
  /** Takes a frame, other than a reset or a refusal, that belongs to none of the connections. */
  onStray(frame: Frame, id: string, message: Message): void;
}

/** Gives the subject for a connection's frames. `peer` is undefined until the other end has greeted. */
export type Route = (peer: bigint | undefined) => string;

/** The connections of one end, on one subscription. */
export class Multiplexer {
  readonly broker: Broker;
  #options: MultiplexerOptions;
  #outbox: Outbox;
  #allowance = new Allowance();
  #connections = new Map<string, { connection: Connection; window: Window; route: Route }>();
  #activePeers = new Set<bigint | undefined>();
  #connectionEnded = new Condition();
  /** It runs only while there are connections, so that it keeps no program alive. */
  #timer: ReturnType<typeof setInterval> | undefined;
  #cleanups: (() => void)[];

  /** Subscribes. The broker's next flush confirms that. */
  constructor(broker: Broker, options: MultiplexerOptions) {
    this.broker = broker;
    this.#options = options;
    this.#outbox = new Outbox(broker);
    const subscription = broker.listen(`${options.inbox}.*`, (message) => this.#take(message));
    this.#cleanups = [
      () => subscription.unsubscribe(),
      onAbort(broker.signal, () => this.failAll(broker.signal!.reason)),
      broker.on((event) => this.#onBrokerEvent(event)),
    ];
  }

  get size(): number {
    return this.#connections.size;
  }

  has(id: string): boolean {
    return this.#connections.has(id);
  }

  /** Makes a connection, and keeps it until {@link remove}. */
  add(id: string, route: Route): Connection {
    const wire: Wire = {
      maxPayload: () => this.broker.maxPayload,
      send: (peer, frame) => this.#send(route(peer), id, frame),
      room: () => this.#outbox.room(),
    };
    const window = new Window(this.#allowance);
    const connection = new Connection(wire, window);
    this.#connections.set(id, { connection, window, route });
    this.#timer ??= setInterval(() => this.#heartbeat(), HEARTBEAT);
    return connection;
  }

  /** Forgets a connection. Frames that still come for it are strays. */
  remove(id: string): void {
    this.#connections.get(id)?.window.close();
    this.#connections.delete(id);
    this.#connectionEnded.notify();
    if (this.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#activePeers.clear();
  }

  /** Answers for a connection that is not kept. */
  reject(subject: string, id: string, type: "reset" | "refuse", why: Text): void {
    const body = toBytes(spell(why, AS_FLAGS)).subarray(0, this.broker.maxPayload - HEAD);
    this.#send(subject, id, { type, seq: 0, credit: 0, body });
  }

  /** Resets every connection. */
  failAll(error: unknown): void {
    for (const { connection } of this.#connections.values()) connection.fail(error);
  }

  /** Waits until every connection has been removed, and the last frames are out. Then it unsubscribes. */
  async close(): Promise<void> {
    await this.#connectionEnded.until(() => this.size === 0);
    for (const cleanup of this.#cleanups) cleanup();
    if (!this.broker.up) return;
    const flushed = new AbortController();
    this.broker.connection.flush().catch(() => {}).then(() => flushed.abort());
    await pause(this.broker.signal?.aborted ? HEARTBEAT : this.broker.timeout, flushed.signal);
  }

  /** The server says on the reply subject when nobody took the frame. */
  #send(subject: string, id: string, frame: Omit<Frame, "from">): void {
    const { process, inbox } = this.#options;
    this.#outbox.send({ subject, reply: `${inbox}.${id}`, data: encodeFrame({ ...frame, from: process }) });
  }

  #take(message: Message): void {
    const id = connectionOf(message.subject);
    if (!id) return;
    const connection = this.#connections.get(id)?.connection;
    if (statusOf(message) === "503") {
      return connection?.fail(this.#options.gone(connection.peer !== undefined));
    }
    const frame = decodeFrame(message.data);
    if (!frame) return;
    if (connection && (connection.peer ?? frame.from) === frame.from) {
      this.#activePeers.add(frame.from);
      connection.receive(frame);
    } else if (frame.type !== "reset" && frame.type !== "refuse") {
      this.#options.onStray(frame, id, message);
    }
  }

  /** A frame of any connection shows that its process lives, since on a slow link heartbeats wait behind data. */
  #heartbeat(): void {
    const { longestGreeting, longestSilence, ungreeted } = this.#options;
    for (const { connection } of this.#connections.values()) {
      if (connection.failed.aborted) continue;
      connection.missedHeartbeats = this.#activePeers.has(connection.peer)
        ? 0
        : connection.missedHeartbeats + 1;
      if (connection.peer === undefined && (connection.missedHeartbeats - 1) * HEARTBEAT >= longestGreeting) {
        connection.fail(ungreeted());
      } else if (connection.missedHeartbeats * HEARTBEAT >= longestSilence) {
        connection.fail(
          new BridgeError("timeout", `the other end was silent for ${formatDuration(longestSilence)}`),
        );
      } else connection.heartbeat();
    }
    this.#activePeers.clear();
  }

  #onBrokerEvent(event: BrokerEvent): void {
    if (event.type === "refused") {
      for (const { connection, route } of this.#connections.values()) {
        if (event.subject === route(connection.peer)) connection.fail(event.error);
      }
    } else if (event.type === "closed") {
      this.failAll(event.error);
    } else if (event.type === "down") {
      this.failAll(new BridgeError("broker", `lost the connection to the broker at ${this.broker.url}`));
    }
  }
}

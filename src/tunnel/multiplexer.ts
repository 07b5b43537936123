// All of a process's connections, on its one connection to the broker.
import type { Broker, BrokerEvent } from "../nats/broker.ts";
import { type Message, type Outgoing, statusOf } from "../nats/message.ts";
import { MiB } from "../common/limits.ts";
import { Condition, markHandled, onAbort, pause } from "../common/wait.ts";
import { EMPTY, toBytes } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";
import { AS_FLAGS, spell, type Text } from "../common/phrase.ts";
import { formatDuration } from "../common/units.ts";
import { Allowance, Connection, Window, type Wire } from "./connection.ts";
import {
  connectionOf,
  decodeFrame,
  encodeFrame,
  type Frame,
  HEAD,
  randomId,
  type Role,
  type Subjects,
} from "./protocol.ts";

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
    if (!up || connection.isClosed()) return;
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
const HEARTBEAT = 1000;
/** Timeouts for which the other end may be silent. */
const SILENT_TIMEOUTS = 3;

/** One process's end of a tunnel: all its connections, on one subscription. */
export class Multiplexer {
  readonly broker: Broker;
  readonly subjects: Subjects;
  #role: Role;
  #id = randomId();
  #outbox: Outbox;
  #allowance = new Allowance();
  #connections = new Map<string, Connection>();
  #activePeers = new Set<bigint | undefined>();
  #connectionEnded = new Condition();
  #failure: BridgeError | undefined;
  #failed = Promise.withResolvers<never>();
  #timer = setInterval(() => this.#heartbeat(), HEARTBEAT);

  /** Subscribes. Follow it with {@link confirm}. */
  constructor(broker: Broker, subjects: Subjects, role: Role) {
    this.broker = broker;
    this.subjects = subjects;
    this.#role = role;
    this.#outbox = new Outbox(broker);
    markHandled(this.#failed.promise);
    onAbort(broker.signal, () => this.#failAll(broker.signal!.reason));
    broker.on((event) => this.#onBrokerEvent(event));
    broker.listen(subjects.of(role, this.#id, "*"), (message) => this.#take(message));
  }

  /** Rejects when no connection can be carried any more: a permission is missing, or the broker is gone for good. */
  get failed(): Promise<never> {
    return this.#failed.promise;
  }

  get size(): number {
    return this.#connections.size;
  }

  has(id: string): boolean {
    return this.#connections.has(id);
  }

  /** Throws unless the broker allows this end all that it will do. It tries that with messages that name no connection. */
  async confirm(): Promise<void> {
    if (this.broker.maxPayload < 2 * HEAD) {
      throw new BridgeError(
        "broker",
        `max_payload is ${this.broker.maxPayload}, and a tunnel needs ${2 * HEAD}`,
      );
    }
    if (this.#role === "connect") this.#outbox.send({ subject: this.#to(undefined, "check"), data: EMPTY });
    this.#outbox.send({ subject: this.#to(0n, "check"), data: EMPTY });
    await this.broker.flush();
    if (this.#failure) throw this.#failure;
  }

  /** Keeps a connection for as long as `use` runs. */
  async run(id: string, use: (connection: Connection) => Promise<void>): Promise<void> {
    const wire: Wire = {
      maxPayload: () => this.broker.maxPayload,
      send: (peer, frame) => this.#send(peer, id, frame),
      room: () => this.#outbox.room(),
    };
    const window = new Window(this.#allowance);
    const connection = new Connection(wire, window);
    this.#connections.set(id, connection);
    try {
      await use(connection);
    } finally {
      window.close();
      this.#connections.delete(id);
      this.#connectionEnded.notify();
    }
  }

  /** Answers for a connection that is not kept. */
  reject(peer: bigint, id: string, type: "reset" | "refuse", why: Text): void {
    const body = toBytes(spell(why, AS_FLAGS)).subarray(0, this.broker.maxPayload - HEAD);
    this.#send(peer, id, { type, seq: 0, credit: 0, body });
  }

  /** Waits until every connection has ended, or been reset by the broker's signal, and the last frames are out. */
  async close(): Promise<void> {
    await this.#connectionEnded.until(() => this.size === 0);
    clearInterval(this.#timer);
    if (!this.broker.up) return;
    const flushed = this.broker.connection.flush().catch(() => {});
    await Promise.race([flushed, pause(this.broker.signal?.aborted ? HEARTBEAT : this.broker.timeout)]);
  }

  #to(peer: bigint | undefined, id: string): string {
    if (peer === undefined) return this.subjects.open(id);
    return this.subjects.of(this.#role === "expose" ? "connect" : "expose", peer, id);
  }

  /** The reply subject is for the server alone, which says there when nobody took the frame. */
  #send(peer: bigint | undefined, id: string, frame: Omit<Frame, "from">): void {
    const data = encodeFrame({ ...frame, from: this.#id });
    this.#outbox.send({
      subject: this.#to(peer, id),
      reply: this.subjects.of(this.#role, this.#id, id),
      data,
    });
  }

  #take(message: Message): void {
    const id = connectionOf(message.subject);
    if (!id) return;
    const connection = this.#connections.get(id);
    if (statusOf(message) === "503") {
      return connection?.fail(
        connection.peer === undefined ? this.#nobody() : new BridgeError("data", "the other end has gone"),
      );
    }
    const frame = decodeFrame(message.data);
    if (!frame) return;
    if (connection && (connection.peer ?? frame.from) === frame.from) {
      this.#activePeers.add(frame.from);
      connection.receive(frame);
    } else if (frame.type !== "reset" && frame.type !== "refuse") {
      this.reject(frame.from, id, "reset", "it no longer has this connection");
    }
  }

  #nobody(): BridgeError {
    const { name } = this.subjects;
    return new BridgeError("no-responders", `nobody exposes ${name}`, {
      hint: `Run \`natsbridge tunnel expose ${name} HOST:PORT\` where the service can be reached.`,
    });
  }

  /** A frame of any connection shows that its process lives, since on a slow link heartbeats wait behind data. */
  #heartbeat(): void {
    const { timeout } = this.broker;
    const longestSilence = SILENT_TIMEOUTS * Math.max(timeout, HEARTBEAT);
    for (const connection of this.#connections.values()) {
      connection.missedHeartbeats = this.#activePeers.has(connection.peer)
        ? 0
        : connection.missedHeartbeats + 1;
      if (connection.peer === undefined && (connection.missedHeartbeats - 1) * HEARTBEAT >= timeout) {
        connection.fail(this.broker.silence(`anybody who exposes ${this.subjects.name}`));
      } else if (connection.missedHeartbeats * HEARTBEAT >= longestSilence) {
        connection.fail(
          new BridgeError("timeout", `the other end was silent for ${formatDuration(longestSilence)}`),
        );
      } else connection.heartbeat();
    }
    this.#activePeers.clear();
  }

  #onBrokerEvent(event: BrokerEvent): void {
    if (event.type === "refused" || event.type === "closed") {
      this.#failure ??= event.error;
      this.#failed.reject(this.#failure);
      this.#failAll(event.error);
    } else if (event.type === "down") {
      this.#failAll(new BridgeError("broker", `lost the connection to the broker at ${this.broker.url}`));
    }
  }

  #failAll(error: unknown): void {
    for (const connection of this.#connections.values()) connection.fail(error);
  }
}

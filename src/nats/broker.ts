import {
  createInbox,
  headers as newHeaders,
  type MsgHdrs,
  type NatsConnection,
  type QueuedIterator,
  type Status,
  type Subscription,
} from "./client.ts";
import { BridgeError, reason } from "../common/errors.ts";
import { formatDuration } from "../common/units.ts";
import { abortable, Condition, deadline } from "../common/wait.ts";
import { isClientError, limitHint, PermissionRefused } from "./client_errors.ts";
import type { Listener } from "./handover.ts";
import { serverSpelling } from "./header_names.ts";
import { fromClient, type Headers, type Message, type Outgoing } from "./message.ts";
import { type ConnectionSettings, DEFAULT_TIMEOUT, parseServers, publicUrl } from "./settings.ts";

/** Something that happened to the connection. */
export type BrokerEvent =
  | { type: "down" }
  /** `sameServer` means that it never stopped: it cut this client off, or the network did. */
  | { type: "up"; sameServer: boolean }
  /** The server said no. `subject` is undefined when it did not say to what. */
  | { type: "refused"; subject: string | undefined; error: BridgeError }
  /** Something that the user should hear, such as why a wait goes on. */
  | { type: "notice"; text: string }
  /** The server is about to shut down. */
  | { type: "lame-duck"; serverId: string | undefined }
  | { type: "closed"; error: BridgeError };

/** A connection, with every wait bounded and every refusal heard. */
export class Broker {
  /** The client underneath. */
  readonly connection: NatsConnection;
  /** The settings that it was made with. */
  readonly settings: ConnectionSettings;
  /** Cancels every wait. */
  readonly signal: AbortSignal | undefined;
  /** The server's URL, without credentials. */
  readonly url: string;
  /** Milliseconds to wait for any one answer. */
  readonly timeout: number;
  /** False from a disconnection until the connection is back. */
  up = true;
  /** True while it is down on purpose, with nothing in flight: it is leaving a server that will shut down. */
  moving = false;
  /** How often the connection has been lost. */
  outages = 0;
  /** Its open subscriptions. */
  readonly subscribed: Set<Listener> = new Set();
  #maxPayload: number;
  /** True from a disconnection until the new server has had time to send the limits of this user. */
  #unsettled = false;
  #status: QueuedIterator<Status>;
  #listeners = new Set<(event: BrokerEvent) => void>();
  #changed = new Condition();
  #ended: BridgeError | undefined;

  /** Wraps a connection. Call {@link close}, or {@link release} if it is somebody else's. */
  constructor(connection: NatsConnection, settings: ConnectionSettings, signal?: AbortSignal) {
    this.connection = connection;
    this.settings = settings;
    this.signal = signal;
    this.timeout = settings.timeout ?? DEFAULT_TIMEOUT;
    this.#maxPayload = connection.info?.max_payload ?? 1024 * 1024;
    const servers = parseServers(settings.url);
    this.url = publicUrl(servers.find((server) => server.host === connection.getServer()) ?? servers[0]);
    this.#status = connection.status() as QueuedIterator<Status>;
    this.#watch();
  }

  /** The most bytes in one message, headers included. A user's own limit comes in an INFO after the greeting. */
  get maxPayload(): number {
    const told = this.connection.info?.max_payload ?? this.#maxPayload;
    return this.#maxPayload = this.#unsettled ? Math.min(told, this.#maxPayload) : told;
  }

  /**
   * Like {@link up}, for a sender that must keep its order. The client begins its next connection, and keeps what it
   * is given for that one, a few promise steps before it reports the loss of the last.
   */
  get connected(): boolean {
    return this.up && this.connection.info !== undefined;
  }

  /** Tells the user something, if there is one to tell. */
  notice(text: string): void {
    this.#emit({ type: "notice", text });
  }

  async #watch(): Promise<void> {
    let serverId = this.connection.info?.server_id;
    for await (const status of this.#status) {
      if (status.type === "ldm") this.#emit({ type: "lame-duck", serverId });
      else if (status.type === "disconnect" && this.moving) {
        this.#unsettled = true;
        this.#emit({ type: "down" });
      } else if (status.type === "disconnect" && this.up) {
        [this.up, this.#unsettled] = [false, true];
        this.outages++;
        this.#emit({ type: "down" });
      } else if (status.type === "reconnect" && this.connection.info) {
        const { server_id } = this.connection.info;
        this.up = true;
        this.connection.flush().then(() => this.#unsettled = false, () => {});
        this.#emit({ type: "up", sameServer: server_id === serverId });
        [serverId, this.moving] = [server_id, false];
      } else if (status.type === "error") this.#hear(status.error);
    }
    if (!this.connection.isClosed()) return;
    const cause = await this.connection.closed();
    this.up = false;
    this.#ended = new BridgeError(
      "broker",
      `the broker connection is closed${cause ? `: ${reason(cause)}` : ""}`,
    );
    this.#emit({ type: "closed", error: this.#ended });
  }

  #hear(cause: Error): void {
    if (isClientError(cause, "PermissionViolationError")) {
      const error = new PermissionRefused(cause);
      this.#emit({ type: "refused", subject: error.subject, error });
    } else if (
      isClientError(cause, "ProtocolError") && /subscriptions|subject|maximum (?!conn)/i.test(cause.message)
    ) {
      // Other protocol errors end the connection, which is an event of its own.
      const error = new BridgeError("broker", `the broker refused: ${cause.message}`, {
        cause,
        hint: limitHint(cause.message),
      });
      this.#emit({ type: "refused", subject: undefined, error });
    }
  }

  #emit(event: BrokerEvent): void {
    for (const listener of this.#listeners) listener(event);
    this.#changed.notify();
  }

  /** Calls `listener` with each event. Returns the function that stops it. */
  on(listener: (event: BrokerEvent) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Throws if the work was cancelled, or the connection is closed for good. */
  check(): void {
    this.signal?.throwIfAborted();
    if (this.#ended) throw this.#ended;
    if (this.connection.isClosed()) throw new BridgeError("broker", "the broker connection is closed");
  }

  /** Waits until the connection is up, for at most `ms`. */
  async whenUp(ms: number): Promise<void> {
    for (const end = Date.now() + ms; this.check(), !this.up;) {
      if (Date.now() >= end) {
        throw new BridgeError(
          "broker",
          `the broker at ${this.url} did not come back in ${formatDuration(ms)}`,
        );
      }
      await this.#changed.wait(end - Date.now(), this.signal);
    }
  }

  /** A new subject for answers. */
  inbox(): string {
    return createInbox(this.settings.inbox_prefix);
  }

  /** Hands a message to the client, which buffers without limit: follow it with {@link flush}. */
  send({ subject, data, reply, headers, headerBlock }: Outgoing): void {
    this.connection.publish(subject, data, {
      reply,
      headers: headerBlock?.length
        ? rawHeaders(headerBlock)
        : headers?.length
        ? clientHeaders(headers)
        : undefined,
    });
  }

  /** Subscribes. A refusal arrives as an event. With `copies`, `take` keeps none of a message's bytes. */
  listen(
    subject: string,
    take: (message: Message) => void,
    { copies = false, ...options }: { queue?: string; max?: number; copies?: boolean } = {},
  ): Subscription {
    this.check();
    const subscription = this.connection.subscribe(subject, {
      ...options,
      callback(error, msg): void {
        if (error) return;
        if (listener.divert) listener.divert(fromClient(msg));
        else take(fromClient(msg, copies));
      },
    });
    const listener: Listener = { subject, ...options, subscription, take };
    this.subscribed.add(listener);
    subscription.closed.then(() => this.subscribed.delete(listener));
    return subscription;
  }

  /** Waits until the server has handled all that was sent, and any refusal has been heard. */
  async flush(): Promise<void> {
    const lost = (cause: unknown): never => {
      throw new BridgeError("broker", `lost the connection to the broker at ${this.url}`, { cause });
    };
    const answered = deadline(
      this.connection.flush().catch(lost),
      this.timeout,
      () => this.silence("the broker"),
    );
    try {
      await abortable(answered, this.signal);
    } finally {
      // A refusal or a disconnection reaches the client first, but reaches #watch a few promise steps later.
      for (let step = 0; step < 10_000 && (step < 8 || this.#status.getPending() > 0); step++) await null;
    }
  }

  /** The error for an answer that did not come in time. */
  silence(who: string): BridgeError {
    return new BridgeError(
      "timeout",
      `no answer from ${who} within --timeout ${formatDuration(this.timeout)}`,
    );
  }

  /** Stops watching a connection that stays open. */
  release(): void {
    this.#listeners.clear();
    this.#status.stop();
  }

  /** Closes the connection. */
  async close(): Promise<void> {
    this.#listeners.clear();
    await this.connection.close();
  }
}

/** The client's own headers regroup repeated names and trim values. All that it asks of them is their bytes. */
function rawHeaders(block: Uint8Array): MsgHdrs {
  return { encode: () => block } as unknown as MsgHdrs;
}

function clientHeaders(headers: Headers): MsgHdrs {
  const result = newHeaders();
  for (const [name, value] of headers) result.append(serverSpelling(name), value);
  return result;
}

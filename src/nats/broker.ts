import {
  createInbox,
  headers as newHeaders,
  type MsgHdrs,
  type NatsConnection,
  type Status,
  type Subscription,
} from "./client.ts";
import { BridgeError, reason } from "../common/errors.ts";
import { option, phrase } from "../common/phrase.ts";
import { formatDuration } from "../common/units.ts";
import { abortable, Condition, deadline } from "../common/wait.ts";
import { watchStatus } from "./adapter/connection.ts";
import { rawHeaders } from "./adapter/messages.ts";
import { isClientError, limitHint, PermissionRefused } from "./client_errors.ts";
import { fromClient, type Message, type Outgoing, serverSpelling } from "./message.ts";
import { type ConnectionSettings, DEFAULT_TIMEOUT, parseServers, publicUrl } from "./settings.ts";

/** Something that happened to the connection. */
export type BrokerEvent =
  | { type: "down" }
  /** `sameServer` means that the server never stopped: it cut this client off, or the network did. */
  | { type: "up"; sameServer: boolean }
  /** The server said no. `subject` is undefined when it did not say to what. */
  | { type: "refused"; subject: string | undefined; error: BridgeError }
  /** Something that the user should hear, such as why a wait goes on. */
  | { type: "notice"; text: string }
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
  /** How often the connection has been lost. */
  outages = 0;
  #subscriptions = new Set<Subscription>();
  #maxPayload: number;
  /** True from a disconnection until the new server has had time to send the limits of this user. */
  #awaitingLimits = false;
  #serverId: string | undefined;
  #clientId: number | undefined;
  #stopWatching: () => void;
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
    this.#serverId = connection.info?.server_id;
    this.#clientId = connection.info?.client_id;
    this.#stopWatching = watchStatus(connection, {
      status: (status) => this.#onStatus(status),
      closed: (cause) => this.#onClosed(cause),
    });
  }

  /** The most bytes in one message, headers included. A user's own limit comes in an INFO after the greeting. */
  get maxPayload(): number {
    const told = this.connection.info?.max_payload ?? this.#maxPayload;
    this.#maxPayload = this.#awaitingLimits ? Math.min(told, this.#maxPayload) : told;
    return this.#maxPayload;
  }

  /** Like {@link up}, but also false for a connection that was already down when it was wrapped, or is closing. */
  get connected(): boolean {
    return this.up && this.connection.info !== undefined;
  }

  /** Passes a line for the user to whoever listens for events. */
  notice(text: string): void {
    this.#emit({ type: "notice", text });
  }

  #onStatus(status: Status): void {
    switch (status.type) {
      case "disconnect":
        return this.#onDisconnect();
      case "reconnect":
        return this.#onReconnect();
      case "error":
        return this.#onError(status.error);
    }
  }

  #onDisconnect(): void {
    // Each failed attempt to redial may be reported too.
    if (!this.up) return;
    this.up = false;
    this.outages++;
    this.#awaitingLimits = true;
    this.#emit({ type: "down" });
  }

  #onReconnect(): void {
    const { info } = this.connection;
    // Without the server's INFO, the new connection has been lost already.
    if (!info) return;
    // On a WebSocket the client tells of one reconnection once for each attempt that failed before it.
    if (this.up && info.server_id === this.#serverId && info.client_id === this.#clientId) {
      return;
    }
    this.#clientId = info.client_id;
    this.up = true;
    this.connection.flush().then(() => {
      this.#awaitingLimits = false;
    }, () => {});
    this.#emit({ type: "up", sameServer: info.server_id === this.#serverId });
    this.#serverId = info.server_id;
  }

  #onClosed(cause: Error | void): void {
    this.up = false;
    this.#ended = new BridgeError(
      "broker",
      `the broker connection is closed${cause ? `: ${reason(cause)}` : ""}`,
    );
    this.#emit({ type: "closed", error: this.#ended });
  }

  #onError(cause: Error): void {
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

  /** Calls `listener` with each event, as it happens. It must not throw. Returns the function that stops it. */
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
    const inTime = await this.#changed.until(() => this.up || this.connection.isClosed(), ms, this.signal);
    this.check();
    if (inTime) return;
    throw new BridgeError("broker", `the broker at ${this.url} did not come back in ${formatDuration(ms)}`);
  }

  /** A new subject for answers. */
  inbox(): string {
    return createInbox(this.settings.inbox_prefix);
  }

  /** Hands a message to the client, which buffers without limit: follow it with {@link flush}. */
  send(message: Outgoing): void {
    this.connection.publish(message.subject, message.data, {
      reply: message.reply,
      headers: clientHeaders(message),
    });
  }

  /** Subscribes. A refusal arrives as an event. */
  listen(
    subject: string,
    take: (message: Message) => void,
    options: { queue?: string; max?: number } = {},
  ): Subscription {
    this.check();
    const subscription = this.connection.subscribe(subject, {
      ...options,
      callback(error, msg): void {
        if (!error) take(fromClient(msg));
      },
    });
    this.#subscriptions.add(subscription);
    subscription.closed.then(() => this.#subscriptions.delete(subscription));
    return subscription;
  }

  /** Waits until the server has handled all that was sent. A refusal or a disconnection before that has been emitted by then. */
  async flush(): Promise<void> {
    const lost = (cause: unknown): never => {
      throw new BridgeError("broker", `lost the connection to the broker at ${this.url}`, { cause });
    };
    const answered = deadline(
      this.connection.flush().catch(lost),
      this.timeout,
      () => this.silence("the broker"),
    );
    await abortable(answered, this.signal);
  }

  /** The error for an answer that did not come in time. */
  silence(who: string): BridgeError {
    return new BridgeError(
      "timeout",
      phrase`no answer from ${who} within ${option("timeout", formatDuration(this.timeout))}`,
    );
  }

  /** Stops watching a connection that stays open, and ends its own subscriptions there. */
  release(): void {
    for (const subscription of this.#subscriptions) subscription.unsubscribe();
    this.#listeners.clear();
    this.#stopWatching();
  }

  /** Closes the connection. */
  async close(): Promise<void> {
    this.#listeners.clear();
    await this.connection.close();
  }
}

function clientHeaders({ headers, headerBlock }: Outgoing): MsgHdrs | undefined {
  if (headerBlock?.length) return rawHeaders(headerBlock);
  if (!headers?.length) return undefined;
  const result = newHeaders();
  for (const [name, value] of headers) result.append(serverSpelling(name), value);
  return result;
}

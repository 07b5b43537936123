// The way in for the commands and the library alike.
import { Broker } from "../nats/broker.ts";
import type { NatsConnection } from "../nats/client.ts";
import { connectBroker } from "../nats/connect/connect.ts";
import { type ConnectionSettings, parseServers, publicUrl } from "../nats/settings.ts";
import { DEFAULT_BACKOFF } from "../common/wait.ts";
import type { Environment } from "../common/environment.ts";
import { LIMITS, MiB } from "../common/limits.ts";
import type { Reporter } from "../common/reporter.ts";
import { isLoopback } from "../common/urls.ts";
import { option, phrase } from "../common/phrase.ts";
import type { Unwrapping } from "../payload/wrapping/unwrap.ts";
import type { Wrapping } from "../payload/wrapping/wrap.ts";
import { DEFAULT_STALL_TIMEOUT, type Keeping, type Upload } from "../store/store.ts";
import type { StoreSettings } from "../store/settings.ts";
import { Stores } from "../store/stores.ts";
import { Traffic } from "../store/traffic.ts";
import type { Uploader } from "./sending/offload.ts";
import { DEFAULT_THRESHOLD, type Packing } from "./sending/pack.ts";

/** Where large payloads go, and which links are followed. What is left out has its default. */
export interface StoreOptions
  extends Partial<Omit<StoreSettings, "signal" | "reporter" | "env" | "broker" | "traffic">> {
  /** At or above this many bytes a payload travels as a link. */
  threshold?: number;
  /** Connections each way, over all transfers. */
  parallel?: number;
  /** Bytes a second, over all transfers. */
  limitRate?: number;
}

export interface EndpointOptions {
  /** Gives the broker's settings. It is asked only when they are needed, since it may have to read a context. */
  connection(): ConnectionSettings | Promise<ConnectionSettings>;
  /** A connection to use in place of a new one. It is left open. */
  borrowed?: NatsConnection;
  /** No other code in the process uses the NATS client. Default: false. */
  ownsProcess?: boolean;
  store: StoreOptions;
  /** Default: payloads are sent as they are. */
  wrapping?: Wrapping;
  /** The age keys that open encrypted payloads. Default: none. */
  identities?: readonly string[];
  /** Takes uploads in place of the built-in stores. */
  uploader?: Uploader;
  reporter: Reporter;
  env: Environment;
  /** Hears when the connection is lost, and when it is back. A planned move to another server is neither. */
  onStatus?(status: "down" | "up"): void;
  /** Cancels every wait. */
  signal?: AbortSignal;
  /** After this, a lost connection is no news. */
  stop?: AbortSignal;
}

/** The broker and the stores of one command or library call. Neither is contacted until it is used. */
export class Endpoints {
  readonly reporter: Reporter;
  readonly storeSettings: StoreSettings;
  readonly wrapping: Wrapping | undefined;
  readonly unwrapping: Unwrapping;
  #options: EndpointOptions;
  #broker: Promise<Broker> | undefined;
  #stores: Stores | undefined;
  #connectionListeners: ((broker: Broker) => void)[] = [];

  constructor(options: EndpointOptions) {
    const { store, reporter, env, signal } = options;
    this.#options = options;
    this.reporter = reporter;
    this.storeSettings = {
      allowLinks: [],
      maxSize: LIMITS.transferBytes,
      stallTimeout: DEFAULT_STALL_TIMEOUT,
      ...DEFAULT_BACKOFF,
      ...Object.fromEntries(
        Object.entries(store).filter(([, value]) => value !== undefined && value !== null),
      ),
      signal,
      reporter,
      env,
      broker: () => this.broker(),
      traffic: new Traffic(store.parallel, store.limitRate),
    };
    this.wrapping = options.wrapping;
    this.unwrapping = { maxSize: this.storeSettings.maxSize, identities: options.identities ?? [] };
  }

  /** Throws for an age key that is mistyped, which would otherwise show only at the first message. */
  async checkKeys(): Promise<void> {
    const recipients = this.wrapping?.recipients ?? [];
    const { identities } = this.unwrapping;
    if (recipients.length + identities.length === 0) return;
    const { encrypterFor, decrypterFor } = await import("../payload/wrapping/age.ts");
    encrypterFor(recipients);
    decrypterFor(identities);
  }

  /** The built-in stores. The first call checks their settings. */
  stores(): Stores {
    this.#stores ??= new Stores(this.storeSettings);
    return this.#stores;
  }

  broker(): Promise<Broker> {
    this.#broker ??= this.#connect();
    return this.#broker;
  }

  /** Tells `listener` of the connection, now or when it is made. */
  onConnection(listener: (broker: Broker) => void): void {
    if (this.#broker) this.#broker.then(listener, () => {});
    else this.#connectionListeners.push(listener);
  }

  async #connect(): Promise<Broker> {
    const { connection, borrowed, ownsProcess, reporter, env, signal, stop, onStatus } = this.#options;
    const broker = borrowed
      ? new Broker(borrowed, await connection(), signal)
      : await connectBroker(await connection(), { signal, ownsProcess, env });
    reporter.trace?.("", `connected to ${broker.url}, max_payload ${broker.maxPayload}`);
    broker.on((event) => {
      if (event.type === "up" || event.type === "down") onStatus?.(event.type);
      if (event.type === "notice") reporter.notice(event.text);
      else if (event.type === "up") {
        reporter.notice("reconnected; messages that no stream keeps may have been lost meanwhile");
      } else if (event.type === "down" && !stop?.aborted) {
        reporter.notice(`disconnected from ${broker.url}; reconnecting`);
      }
    });
    for (const listener of this.#connectionListeners) listener(broker);
    return broker;
  }

  /** How to pack for `publisher`, or else for the broker. If there is no connection, none is made. */
  async packing(publisher?: { readonly maxBytes: number }): Promise<Packing> {
    const { store: { threshold = DEFAULT_THRESHOLD }, uploader, borrowed, connection } = this.#options;
    await this.checkKeys();
    const broker = await (borrowed ? this.broker() : this.#broker);
    const brokerUrl = broker?.url ?? publicUrl(parseServers((await connection()).url)[0]);
    // With no broker to ask, its default is assumed, unless the threshold was raised past that.
    const assumed = threshold > DEFAULT_THRESHOLD ? LIMITS.envelopeBytes : MiB;
    const store: Uploader = uploader ?? this.stores();
    return {
      store: { upload: async (...args) => this.#checked(await store.upload(...args), brokerUrl) },
      threshold,
      // A caller's own uploader may count on one call at a time.
      parallel: uploader ? this.#options.store.parallel : this.storeSettings.traffic.parallel,
      wrapping: this.wrapping,
      brokerUrl,
      reporter: this.reporter,
      get maxBytes(): number {
        return publisher?.maxBytes ?? broker?.maxPayload ?? assumed;
      },
    };
  }

  /** How to pack for core NATS. A stream may keep such a message too, and its links then last as long as they can. */
  async corePacking(publisher?: { readonly maxBytes: number }): Promise<Packing> {
    const keepingFor = async (subject: string): Promise<Keeping> => {
      const { keeperOf, keepingOf, LONGEST } = await import("./sending/lifetime.ts");
      const stream = await keeperOf(await this.broker(), subject);
      if (stream === "unknown") return LONGEST;
      if (stream === "unseen" || stream === "forbidden") return {};
      return { ...keepingOf(stream), orLongest: true };
    };
    return Object.assign(await this.packing(publisher), { keepingFor });
  }

  /** Warns of a link that only this machine can fetch while the broker is on another. */
  #checked(upload: Upload, brokerUrl: string): Upload {
    const link = /^https?:/i.test(upload.url) && URL.canParse(upload.url) && new URL(upload.url);
    if (link && isLoopback(link.hostname) && !isLoopback(new URL(brokerUrl).hostname)) {
      this.reporter.warn(
        phrase`links point at ${link.origin}, which other machines cannot fetch; set ${option("store")}`,
      );
    }
    return upload;
  }

  /** Closes a connection that was made here. A later use makes a new one. */
  async close(): Promise<void> {
    const broker = await this.#broker?.catch(() => undefined);
    this.#broker = undefined;
    if (this.#options.borrowed) broker?.release();
    else await broker?.close();
  }
}

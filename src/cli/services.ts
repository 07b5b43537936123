import type { Broker } from "../broker/broker.ts";
import { connectBroker } from "../broker/connect.ts";
import { withContext } from "../broker/context.ts";
import { type ConnectionSettings, parseServers, publicUrl } from "../broker/settings.ts";
import { isLoopback } from "../common/hosts.ts";
import type { Content, Store, Upload } from "../store/store.ts";
import { Stores } from "../store/stores.ts";
import type { Arguments } from "./arguments.ts";
import type { Session } from "./session.ts";

/** The broker and the stores that a command line names. Neither is contacted until it is used. */
export class Services implements Store {
  /** The stores. */
  readonly stores: Stores;
  #args: Arguments;
  #session: Session;
  #given: ConnectionSettings;
  #broker: Promise<Broker> | undefined;

  /** Reads the connection and store flags. */
  constructor(args: Arguments, session: Session) {
    this.#args = args;
    this.#session = session;
    this.#given = {
      url: args.text("server"),
      user: args.text("user"),
      password: args.text("password"),
      token: args.text("token"),
      creds: args.text("creds"),
      nkey: args.text("nkey"),
      cert: args.text("tlscert"),
      key: args.text("tlskey"),
      ca: args.text("tlsca"),
      tls_first: args.has("tlsfirst"),
      inbox_prefix: args.text("inbox-prefix"),
      jetstream_domain: args.text("js-domain"),
      jetstream_api_prefix: args.text("js-api-prefix"),
      timeout: args.duration("timeout"),
    };
    const allowed = args.has("allow-link") ? args.all("allow-link") : [args.text("allow-link") ?? ""];
    this.stores = new Stores({
      url: args.text("store"),
      token: args.text("store-token"),
      ttl: args.duration("ttl"),
      oneShot: args.has("one-shot"),
      allowLinks: allowed.flatMap((list) => list.split(/[\s,]+/)).filter(Boolean),
      maxSize: args.size("max-size")!,
      maxRetries: args.integer("max-retries", 0)!,
      baseDelay: args.duration("base-delay", true)!,
      maxDelay: args.duration("max-delay", true)!,
      stallTimeout: args.duration("stall-timeout")!,
      signal: session.abort,
      reporter: session.stderr,
      broker: () => this.broker(),
    });
  }

  async #settings(): Promise<ConnectionSettings> {
    if (this.#args.has("no-context")) return this.#given;
    return await withContext(this.#given, this.#args.text("context"), this.#session.env);
  }

  /** The broker's URL without credentials, and without connecting if that has not happened yet. */
  async brokerUrl(): Promise<string> {
    return this.#broker ? (await this.#broker).url : publicUrl(parseServers((await this.#settings()).url)[0]);
  }

  /** The connection, which says so when it is lost and when it is back. */
  broker(): Promise<Broker> {
    const { stderr, abort, stop } = this.#session;
    return this.#broker ??= this.#settings().then(async (settings) => {
      const broker = await connectBroker(settings, { signal: abort, ownsProcess: true });
      stderr.trace?.("", `connected to ${broker.url}, max_payload ${broker.maxPayload}`);
      broker.on(({ type }) => {
        if (type === "down" && !stop.aborted) stderr.notice(`disconnected from ${broker.url}; reconnecting`);
        if (type === "up") stderr.notice("reconnected; what core NATS carried meanwhile may have been lost");
      });
      return broker;
    });
  }

  /** Uploads, and warns of a link that only this machine can fetch while the broker is on another. */
  async upload(content: Content): Promise<Upload> {
    const upload = await this.stores.upload(content);
    const link = new URL(upload.url);
    if (link.protocol.startsWith("http") && isLoopback(link.hostname)) {
      const broker = await this.brokerUrl().catch(() => undefined);
      if (broker && !isLoopback(new URL(broker).hostname)) {
        this.#session.stderr.warn(
          `links point at ${link.origin}, which other machines cannot fetch; set --store`,
        );
      }
    }
    return upload;
  }
}

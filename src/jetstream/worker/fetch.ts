// A worker's requests for messages.
import { type ConsumerInfo, jetstream, type JsMsg } from "@nats-io/jetstream";
import { BridgeError, reason } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { Condition, onAbort } from "../../common/wait.ts";
import type { Msg } from "../../nats/client.ts";
import { isClientError, PermissionRefused } from "../../nats/client_errors.ts";
import { type Delivered, delivered, pullFailure, watchConsumer } from "../consumers.ts";
import { SHORTEST_PULL } from "./durable.ts";
import { type JetStream, Unavailable } from "../jetstream.ts";
import { fromClient } from "../../nats/message.ts";
import { Pull } from "../reading/pull.ts";
import { NANOS } from "../streams.ts";

/** The bytes that one fetch aims at, going by the sizes so far. */
export const USUAL_BYTES = 4 * MiB;
/** The most that it can bring, should every message be as large as can be. */
const MOST_BYTES = 64 * MiB;
/** Milliseconds between the yields of a fetch that is waiting. */
const IDLE_TICK = 250;

/** One request in progress. */
interface Request {
  /** Gives each message to `take` as it arrives, and calls `more` when there will be a wait for the next. */
  read(take: (message: Delivered) => void, more: () => void): Promise<void>;
  stop(): void;
}

/**
 * Fetches from one durable. The JetStream client limits a fetch by count or by bytes but not both, so bytes become a
 * count. On a cluster each fetch costs a vote, so where that count is too few, the short cut of a reader's pull is used.
 */
export class Fetcher {
  #js: JetStream;
  #client: ReturnType<typeof jetstream>;
  #admit: (message: Delivered) => void;
  /** The size to expect of a message. */
  #size: number;

  /** `admit` is given each message as it arrives. */
  constructor(js: JetStream, admit: (message: Delivered) => void) {
    this.#js = js;
    this.#client = jetstream(js.broker.connection, { apiPrefix: js.prefix });
    this.#admit = admit;
    this.#size = js.broker.maxPayload;
  }

  /**
   * Asks for up to `wanted` messages, where `waiting` are known to be there. It yields when some have come, and now
   * and then, and with `atOnce` as soon as it has asked. There is no yield for the last to come, so that the next
   * request can travel while they are handled.
   */
  async *fetch(
    durable: ConsumerInfo,
    { wanted, waiting }: { wanted: number; waiting: number },
    atOnce: boolean,
    stop: AbortSignal,
  ): AsyncGenerator<void> {
    const [{ broker }, { config }] = [this.#js, durable];
    if (!broker.up) throw this.#js.disconnected();
    const count = Math.min(
      wanted,
      Math.max(1, Math.floor(USUAL_BYTES / this.#size)),
      config.max_batch || Infinity,
    );
    // The client gives up on a consumer that is silent for about this long.
    const longest = Math.min(
      Math.max(SHORTEST_PULL, broker.timeout),
      60_000,
      (config.max_expires || Infinity) / NANOS,
    );
    const expires = Math.floor(longest / 2) * 2;
    const safe = Math.max(1, Math.floor(MOST_BYTES / broker.maxPayload));
    const request = count > safe && waiting >= count
      ? this.#pull(durable, count, expires)
      : await this.#clientFetch(durable, Math.min(count, safe), expires);
    const changed = new Condition();
    let [ended, news, largest] = [false, atOnce, 0];
    let failure: unknown;
    const unlink = onAbort(stop, request.stop);
    // Messages are taken at once, so that each is kept reserved while the output is stalled.
    const reading = request.read((message) => {
      largest = Math.max(largest, message.data.length + message.header.length);
      this.#admit(message);
    }, () => {
      news = true;
      changed.notify();
    }).catch((error) => failure = explain(error)).finally(() => {
      ended = true;
      changed.notify();
    });
    try {
      while (!stop.aborted && !ended) {
        if (!news) await changed.wait(IDLE_TICK);
        if (stop.aborted || ended) break;
        news = false;
        yield;
      }
      if (failure) throw failure;
    } finally {
      unlink();
      request.stop();
      await reading;
      if (largest > 0) this.#size = Math.max(largest, this.#size / 4);
    }
  }

  async #clientFetch(durable: ConsumerInfo, count: number, expires: number): Promise<Request> {
    const [js, { stream_name: stream, name }] = [this.#js, durable];
    const fetching = await this.#client.consumers.getConsumerFromInfo(durable).fetch({
      max_messages: count,
      expires,
    });
    const subject = `${js.prefix}.CONSUMER.MSG.NEXT.${stream}.${name}`;
    const unwatch = watchConsumer(js, (refused) => refused === subject, (error) => fetching.stop(error));
    return {
      async read(take, more): Promise<void> {
        for await (const item of fetching) {
          take(delivered(fromClient((item as JsMsg & { msg: Msg }).msg), stream));
          // Those that came together are passed on together.
          const taken = fetching.getProcessed();
          if (taken < count && taken >= fetching.getReceived()) more();
        }
      },
      stop(): void {
        unwatch();
        fetching.stop();
      },
    };
  }

  #pull(
    { stream_name: stream, name: consumer, config }: ConsumerInfo,
    batch: number,
    expires: number,
  ): Request {
    const maxBytes = Math.min(USUAL_BYTES, config.max_bytes || Infinity);
    const pull = new Pull(this.#js, { stream, consumer, batch, maxBytes, expires });
    return {
      read: async (take, more) => {
        while (!pull.ended || pull.hasMore) {
          for (const message of await pull.take(undefined)) take(message);
          if (!pull.ended) more();
        }
        if (pull.failure) throw pull.failure;
        // The next message is then for the client, which takes one of any size.
        if (pull.tooSmall) this.#size = USUAL_BYTES;
      },
      stop: () => pull.close(),
    };
  }
}

function explain(error: unknown): BridgeError | undefined {
  if (error instanceof BridgeError) return error;
  if (isClientError(error, "PermissionViolationError")) return new PermissionRefused(error);
  const { code } = error as { code?: unknown };
  if (typeof code === "number") return pullFailure(`${code} ${reason(error)}`);
  return new Unavailable(`the stream's consumer does not answer (${reason(error)})`);
}

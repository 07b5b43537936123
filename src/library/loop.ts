// A source's messages for a caller's `for await`: what smartsubscribe, smartreplay and a bucket's watch share.
import { Channel } from "../common/channel.ts";
import { quote, within } from "../common/errors.ts";
import { abortable, markHandled, onAbort, pause } from "../common/wait.ts";
import { consume, type Handler } from "../core/consume.ts";
import type { Endpoints, StoreOptions } from "../core/endpoints.ts";
import type { OpenMessage } from "../core/open_message.ts";
import type { Broker } from "../nats/broker.ts";
import type { MessageSource } from "../nats/message.ts";
import { rethrow } from "./errors.ts";
import { endedByCaller, report, type SubscribeOptions } from "./listener.ts";
import { endpointsFor } from "./options/common.ts";
import { type ReceivedEnvelope, wholeReader } from "./smartreceive.ts";

/** Milliseconds that a source has for deleting its consumer. */
const CLEANUP_TIME = 2000;

/** Messages in order. Leaving the loop closes it. */
export interface Subscription<T = ReceivedEnvelope> extends AsyncIterableIterator<T> {
  /** Ends the loop, and leaves nothing behind on the server. Messages that have not been taken are dropped. */
  close(): Promise<void>;
}

/** What a loop reads. */
export interface Feed<T> {
  source: MessageSource;
  /** A message as the caller gets it. */
  valueOf(opened: OpenMessage, options: SubscribeOptions): Promise<T>;
  /** Ends the source at once. */
  close?(): void;
}

/** What a feed is made with. */
export interface FeedContext {
  endpoints: Endpoints;
  /** Aborts when the loop is closed. */
  closing: AbortSignal;
  /** Tells the caller of messages that were lost. */
  missed(error: unknown): void;
}

/** How to start a loop. */
export interface LoopPlan<T> {
  options: SubscribeOptions;
  /** The source has an end, so without `on_error` a message that was skipped is thrown there. Default: false. */
  finite?: boolean;
  /** A payload is fetched only if the caller asks for it, and so never ahead. Default: false. */
  lazy?: boolean;
  /** Further rules for following links. */
  store?: StoreOptions;
  open(context: FeedContext): Promise<Feed<T>>;
}

/** A loop that can be used at once, or awaited first to know that it has started. */
export function loopOver<T>(plan: () => LoopPlan<T>): Subscription<T> & Promise<Subscription<T>> {
  const opening = (async () => await new Loop(plan()).start())().catch(rethrow);
  // A caller who loops or closes hears of a failure there, and need not await the confirmation too.
  const subscription: Subscription<T> = {
    async next(): Promise<IteratorResult<T>> {
      markHandled(confirmed);
      const { values } = await opening;
      return await values.next().catch(rethrow);
    },
    async return(): Promise<IteratorResult<T>> {
      await subscription.close();
      return { done: true, value: undefined };
    },
    close(): Promise<void> {
      markHandled(confirmed);
      return opening.then((loop) => loop.close(), () => {});
    },
    [Symbol.asyncIterator]: () => subscription,
  };
  const confirmed = opening.then(() => subscription);
  return Object.assign(confirmed, subscription);
}

class Loop<T> {
  values!: AsyncGenerator<T>;
  #plan: LoopPlan<T>;
  #endpoints: Endpoints;
  #feed: Feed<T> | undefined;
  /** Ends the source, which still uses the broker to delete its consumer. */
  #closing = new AbortController();
  /** Ends every wait on the broker. */
  #cancel = new AbortController();
  #consumed = AbortSignal.abort();
  #closed: Promise<void> | undefined;
  #firstSkipped: unknown;

  constructor(plan: LoopPlan<T>) {
    this.#plan = plan;
    this.#endpoints = endpointsFor({ ...plan.options, signal: this.#cancel.signal }, undefined, plan.store);
  }

  async start(): Promise<this> {
    const { options, open } = this.#plan;
    const { signal } = options;
    const endpoints = this.#endpoints;
    const unlink = onAbort(signal, () => this.#cancel.abort(signal!.reason));
    try {
      if (!options.fileserver_download_handler) endpoints.stores();
      this.#feed = await open({
        endpoints,
        closing: this.#closing.signal,
        missed: (error) => this.#skip(error),
      });
      this.values = this.#values(this.#feed, await endpoints.broker());
    } catch (error) {
      await endpoints.close();
      throw error;
    } finally {
      unlink();
    }
    onAbort(this.#closing.signal, onAbort(signal, () => this.close()));
    return this;
  }

  #skip(error: unknown): void {
    const reported = report(error, this.#plan.options);
    this.#firstSkipped ??= reported;
  }

  /** Each message's handler lasts until the loop asks for the next, so no one-shot link is spent on a message that is never taken. */
  async *#values({ source, valueOf }: Feed<T>, broker: Broker): AsyncGenerator<T> {
    const { options, finite, lazy, store } = this.#plan;
    const { signal } = this.#closing;
    if (signal.aborted) return await this.close();
    const reading = { ...options, nats_connection: broker.connection, signal };
    const handedOver = new Channel<{ value: T; done(): void }>(1);
    const handler: Handler = async (opened) => {
      const value = await valueOf(opened, reading);
      await abortable(new Promise<void>((done) => handedOver.trySend({ value, done })), signal);
    };
    const reader = wholeReader(this.#endpoints, reading, store);
    const consumed = new AbortController();
    this.#consumed = consumed.signal;
    consume(source, handler, {
      ...reader,
      ahead: lazy ? undefined : reader.ahead,
      stop: signal,
      abort: signal,
      isFatal: () => signal.aborted,
      onFailure: ({ message, error }) =>
        this.#skip(within(`skipped a message on ${quote(message.subject)}`, error)),
    }).then(() => handedOver.close(), (error) => handedOver.fail(error)).finally(() => consumed.abort());
    try {
      for await (const { value, done } of handedOver) {
        yield value;
        done();
      }
      if (finite && !options.on_error && this.#firstSkipped) throw this.#firstSkipped;
    } catch (error) {
      if (!signal.aborted && !await endedByCaller(broker, options)) throw error;
    } finally {
      await this.close();
    }
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    this.#closing.abort();
    this.#feed?.close?.();
    await pause(CLEANUP_TIME, this.#consumed);
    this.#cancel.abort();
    await this.#endpoints.close();
  }
}

import { Channel } from "../common/channel.ts";
import { checkSubject } from "../nats/subject.ts";
import { quote, within } from "../common/errors.ts";
import { abortable, markHandled, onAbort } from "../common/wait.ts";
import { consume, type Handler } from "../core/consume.ts";
import type { MessageSource } from "../nats/message.ts";
import { Subscription as CoreSubscription } from "../nats/subscribe.ts";
import { endedByCaller, report, type SubscribeOptions, subscribing } from "./listener.ts";
import { endpointsFor } from "./options/common.ts";
import { openMessage, type ReceivedEnvelope, valuesOf } from "./smartreceive.ts";
import { type EitherCase, readOptions } from "./options/read.ts";
import { rethrow } from "./errors.ts";

/** Messages in order, each as {@link smartreceive} gives it. Leaving the loop closes it. */
export interface Subscription extends AsyncIterableIterator<ReceivedEnvelope> {
  /** Unsubscribes and ends the loop. Messages that have not been taken are dropped. */
  close(): Promise<void>;
}

/**
 * Subscribes. Loop over the result at once, or await it first to know that the server has confirmed it. A
 * message that cannot be read goes to `on_error`, and does not end the loop.
 *
 * ```ts ignore
 * for await (const { sender_name, payloads } of smartsubscribe("chat.>")) console.log(sender_name, payloads);
 * ```
 */
export function smartsubscribe(
  subject: string,
  options?: EitherCase<SubscribeOptions>,
): Subscription & Promise<Subscription> {
  const opening = open(subject, options).catch(rethrow);
  // A caller who loops or closes hears of a failure there, and need not await the confirmation too.
  const subscription: Subscription = {
    async next(): Promise<IteratorResult<ReceivedEnvelope>> {
      markHandled(confirmed);
      const { messages } = await opening;
      return await messages.next().catch(rethrow);
    },
    async return(): Promise<IteratorResult<ReceivedEnvelope>> {
      await subscription.close();
      return { done: true, value: undefined };
    },
    close(): Promise<void> {
      markHandled(confirmed);
      return opening.then((opened) => opened.close(), () => {});
    },
    [Symbol.asyncIterator]: () => subscription,
  };
  const confirmed = opening.then(() => subscription);
  return Object.assign(confirmed, subscription);
}

async function open(
  subject: string,
  given: EitherCase<SubscribeOptions> | undefined,
): Promise<{ messages: AsyncGenerator<ReceivedEnvelope>; close(): Promise<void> }> {
  const options = readOptions<SubscribeOptions>(given);
  checkSubject(subject, "subscribe");
  const subscribeOptions = subscribing(options);
  const endpoints = endpointsFor(options);
  if (!options.fileserver_download_handler) endpoints.stores();
  const broker = await endpoints.broker();
  const subscription = await CoreSubscription.open(broker, [subject], subscribeOptions).catch(
    async (error) => {
      await endpoints.close();
      throw error;
    },
  );
  const closing = new AbortController();
  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closing.abort();
    subscription.close();
    closed ??= endpoints.close();
    return closed;
  };
  const unlink = onAbort(options.signal, close);
  onAbort(closing.signal, unlink);
  const reading = { ...options, nats_connection: broker.connection, signal: closing.signal };

  async function* messages(): AsyncGenerator<ReceivedEnvelope> {
    try {
      yield* envelopesOf(subscription.source, reading);
    } catch (error) {
      if (!closing.signal.aborted && !await endedByCaller(broker, options)) throw error;
    } finally {
      await close();
    }
  }
  return { messages: messages(), close };
}

/**
 * A source's messages for a caller's loop. Each one's handler lasts until the loop asks for the next, so that no link
 * is fetched for a message that is never taken.
 */
async function* envelopesOf(
  source: MessageSource,
  options: SubscribeOptions & { signal: AbortSignal },
): AsyncGenerator<ReceivedEnvelope> {
  const { signal } = options;
  const handedOver = new Channel<{ envelope: ReceivedEnvelope; done(): void }>(1);
  const handler: Handler = async (opened) => {
    const envelope = await valuesOf(opened, options);
    await abortable(new Promise<void>((done) => handedOver.trySend({ envelope, done })), signal);
  };
  const consuming = consume(source, handler, {
    open: (message) => openMessage(message, options),
    abort: signal,
    isFatal: () => signal.aborted,
    onFailure({ message, error }): void {
      report(within(`skipped a message on ${quote(message.subject)}`, error), options);
    },
  });
  consuming.then(() => handedOver.close(), (error) => handedOver.fail(error));
  for await (const { envelope, done } of handedOver) {
    yield envelope;
    done();
  }
}

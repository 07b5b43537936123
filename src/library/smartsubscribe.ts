import { checkSubject } from "../nats/subject.ts";
import { quote, within } from "../common/errors.ts";
import { markHandled, onAbort } from "../common/wait.ts";
import { endedByCaller, listen, report, type SubscribeOptions } from "./listener.ts";
import { endpointsFor } from "./options.ts";
import { readMessage, type ReceivedEnvelope, valuesOf } from "./smartreceive.ts";
import { type EitherCase, readOptions } from "./read_options.ts";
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
  const close = (): Promise<void> => opening.then((opened) => opened.close(), () => {});
  const subscription: Subscription = {
    next: async () => (await (markHandled(confirmed), opening)).messages.next().catch(rethrow),
    return: () => subscription.close().then(() => ({ done: true, value: undefined })),
    close: () => (markHandled(confirmed), close()),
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
  const endpoints = endpointsFor(options);
  if (!options.fileserver_download_handler) endpoints.stores();
  const broker = await endpoints.broker();
  const listener = await listen(broker, subject, options).catch(async (error) => {
    await endpoints.close();
    throw error;
  });
  const closing = new AbortController();
  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closing.abort();
    listener.close();
    return closed ??= endpoints.close();
  };
  const stopWatching = onAbort(options.signal, close);
  onAbort(closing.signal, stopWatching);
  const reading = { ...options, nats_connection: broker.connection, signal: closing.signal };

  async function* messages(): AsyncGenerator<ReceivedEnvelope> {
    try {
      for await (const batch of listener.batches) {
        for (const message of batch) {
          if (closed) return;
          let envelope: ReceivedEnvelope;
          try {
            envelope = await valuesOf(readMessage(message, reading), reading);
          } catch (error) {
            if (!closed) report(within(`skipped a message on ${quote(message.subject)}`, error), options);
            continue;
          }
          yield envelope;
        }
      }
    } catch (error) {
      if (!await endedByCaller(broker, options)) throw error;
    } finally {
      await close();
    }
  }
  return { messages: messages(), close };
}

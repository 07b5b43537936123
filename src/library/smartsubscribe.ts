import type { OpenMessage } from "../core/open_message.ts";
import { checkSubject } from "../nats/subject.ts";
import { Subscription as CoreSubscription } from "../nats/subscribe.ts";
import { type SubscribeOptions, subscribing } from "./listener.ts";
import { type Feed, loopOver, type Subscription } from "./loop.ts";
import { type EitherCase, readOptions } from "./options/read.ts";
import { lazyEnvelopeOf, type LazyPayload, type ReceivedEnvelope, valuesOf } from "./smartreceive.ts";

function subscribe<T>(
  subject: string,
  options: EitherCase<SubscribeOptions> | undefined,
  valueOf: Feed<T>["valueOf"],
  lazy: boolean,
): Subscription<T> & Promise<Subscription<T>> {
  return loopOver(() => {
    const settings = readOptions<SubscribeOptions>(options);
    checkSubject(subject, "subscribe");
    const subscribeOptions = subscribing(settings);
    return {
      options: settings,
      lazy,
      async open({ endpoints }) {
        const subscription = await CoreSubscription.open(
          await endpoints.broker(),
          [subject],
          subscribeOptions,
        );
        return { source: subscription.source, valueOf, close: () => subscription.close() };
      },
    };
  });
}

/**
 * Subscribes, and gives each message as {@link smartreceive} does. Loop over the result at once, or await it first to
 * know that the server has confirmed it. A message that cannot be read goes to `on_error`, and does not end the loop.
 *
 * ```ts ignore
 * for await (const { sender_name, payloads } of smartsubscribe("chat.>")) console.log(sender_name, payloads);
 * ```
 */
export function smartsubscribe(
  subject: string,
  options?: EitherCase<SubscribeOptions>,
): Subscription & Promise<Subscription> {
  return subscribe(subject, options, valuesOf, false);
}

/**
 * Like {@link smartsubscribe}, but gives each message as {@link smartreceive_stream} does. So a link that is slow or
 * dead holds up nothing else. Closing the subscription cancels its downloads.
 */
export function smartsubscribe_stream(
  subject: string,
  options?: EitherCase<SubscribeOptions>,
): Subscription<ReceivedEnvelope<LazyPayload>> & Promise<Subscription<ReceivedEnvelope<LazyPayload>>> {
  const valueOf = (opened: OpenMessage, settings: SubscribeOptions): Promise<ReceivedEnvelope<LazyPayload>> =>
    Promise.resolve(lazyEnvelopeOf(opened, settings));
  return subscribe(subject, options, valueOf, true);
}

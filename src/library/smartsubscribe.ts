import { checkSubject } from "../nats/subject.ts";
import { Subscription as CoreSubscription } from "../nats/subscribe.ts";
import { type SubscribeOptions, subscribing } from "./listener.ts";
import { loopOver, type Subscription } from "./loop.ts";
import { type EitherCase, readOptions } from "./options/read.ts";
import { valuesOf } from "./smartreceive.ts";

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
  return loopOver(() => {
    const settings = readOptions<SubscribeOptions>(options);
    checkSubject(subject, "subscribe");
    const subscribeOptions = subscribing(settings);
    return {
      options: settings,
      async open({ endpoints }) {
        const subscription = await CoreSubscription.open(
          await endpoints.broker(),
          [subject],
          subscribeOptions,
        );
        return { source: subscription.source, valueOf: valuesOf, close: () => subscription.close() };
      },
    };
  });
}

// Reading from a push consumer, for a user who may not pull.
import { type ConsumerInfo, type ConsumerMessages, jetstream, type JsMsg } from "@nats-io/jetstream";
import { deadline, markHandled, onAbort } from "../../common/wait.ts";
import type { Msg } from "../../nats/client.ts";
import { type Delivered, delivered, type Step, watchConsumer } from "../consumers.ts";
import { type JetStream, Unavailable } from "../jetstream.ts";
import { fromClient } from "../../nats/message.ts";

/** Milliseconds between the empty steps of a reader that is waiting. */
const IDLE_TICK = 1000;

/** Stops a consumer that is silent. `onPause` hears that the server may have held messages back. */
async function watchStatus(messages: ConsumerMessages, onPause: () => void): Promise<void> {
  for await (const { type } of messages.status()) {
    if (type === "flow_control") onPause();
    if (type === "heartbeats_missed") messages.stop(new Unavailable("the stream's consumer does not answer"));
  }
}

/** Yields what a push consumer sends. The client answers its flow control only as the messages are taken. */
export async function* pushes(
  js: JetStream,
  { stream_name: stream, config }: ConsumerInfo,
  stop: AbortSignal | undefined,
): AsyncGenerator<Step<Delivered>> {
  const { consumers } = jetstream(js.broker.connection, { apiPrefix: js.prefix });
  const consumer = await consumers.getBoundPushConsumer({
    ...config,
    deliver_subject: config.deliver_subject!,
  });
  const messages = await consumer.consume();
  const isOurs = (subject: string): boolean =>
    subject === config.deliver_subject || subject.startsWith("$JS.FC.");
  const unwatch = watchConsumer(js, isOurs, (error) => messages.stop(error));
  const unlink = onAbort(stop, () => messages.stop());
  let lapsed = true;
  watchStatus(messages, () => lapsed = true);
  const iterator = messages[Symbol.asyncIterator]();
  const idle = new Error();
  try {
    let reading = markHandled(iterator.next());
    while (true) {
      if (lapsed) {
        lapsed = false;
        yield { messages: [], lapsed: true };
      }
      const next = await deadline(reading, IDLE_TICK, () => idle).catch((error) =>
        error === idle ? undefined : Promise.reject(error)
      );
      if (next?.done) return;
      const message = (next?.value as JsMsg & { msg: Msg } | undefined)?.msg;
      yield { messages: message ? [delivered(fromClient(message), stream)] : [] };
      if (next) reading = markHandled(iterator.next());
    }
  } finally {
    unwatch();
    unlink();
    messages.stop();
  }
}

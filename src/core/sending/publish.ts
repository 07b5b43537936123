import type { Broker } from "../../nats/broker.ts";
import type { Outgoing } from "../../nats/message.ts";
import { CorePublisher, type Publisher } from "../../nats/publisher.ts";
import { BridgeError } from "../../common/errors.ts";
import type { Upload } from "../../store/store.ts";
import { removeUploads } from "./offload.ts";

/** A message, and the uploads that only it names. */
export type Publishable = Outgoing & { uploads: readonly Upload[] };

/** Runs the step that publishes a message, and deletes its uploads if it is known to have reached nobody. */
export async function orRemoveUploads<T>(
  message: Publishable,
  broker: Broker,
  step: () => Promise<T>,
): Promise<T> {
  let started = false;
  try {
    broker.check();
    started = true;
    return await step();
  } catch (error) {
    if (!started || (error instanceof BridgeError && error.undelivered)) await removeUploads(message.uploads);
    throw error;
  }
}

function publishAlone(broker: Broker, message: Publishable, publisher: Publisher): Promise<void> {
  return orRemoveUploads(message, broker, async () => {
    await publisher.publish([message]);
    await publisher.confirm();
  });
}

/** Publishes messages. One with uploads is confirmed alone, so that a refusal is known to be its own. */
export async function publishAll(
  broker: Broker,
  messages: readonly Publishable[],
  publisher: Publisher,
): Promise<void> {
  let start = 0;
  for (let index = 0; index < messages.length; index++) {
    const message = messages[index];
    if (message.uploads.length === 0) continue;
    try {
      await publisher.publish(messages.slice(start, index));
      await publisher.confirm();
    } catch (error) {
      await removeUploads(message.uploads);
      throw error;
    }
    await publishAlone(broker, message, publisher);
    start = index + 1;
  }
  await publisher.publish(messages.slice(start));
}

/** Publishes one message on core NATS, and waits for the server's confirmation. */
export async function publishOnce(broker: Broker, message: Publishable): Promise<void> {
  const publisher = new CorePublisher(broker, message.subject);
  try {
    await publishAlone(broker, message, publisher);
    await publisher.finish();
  } finally {
    publisher.close();
  }
}

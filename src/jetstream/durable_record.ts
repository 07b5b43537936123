// What natsbridge keeps in a durable's metadata, where all of its workers see it.
import type { ConsumerInfo } from "@nats-io/jetstream";
import { uuid } from "../common/uuid.ts";
import { createConsumer } from "./consumers.ts";
import type { JetStream } from "./jetstream.ts";

/** The conditions by which its workers choose messages, as a JSON list. */
export const MATCH = "natsbridge.match";
/** An id that is new when the durable is made, and at each reset. The ids of a stage's results depend on it. */
export const RUN = "natsbridge.run";
/** The deliveries that were handed back, and so are no tries: see `worker/handed_back.ts`. */
export const HANDED_BACK = "natsbridge.handed_back";
/** The sequence number up to which a worker found no message left for the durable: see `worker/place.ts`. */
export const LOOKED_TO = "natsbridge.looked_to";

type Metadata = Record<string, string>;

/** A durable's {@link RUN}. One that somebody else made is known by the time at which that was. */
export function runOf({ config, created }: ConsumerInfo): string {
  return config.metadata?.[RUN] ?? created;
}

/** The metadata of a durable that starts afresh: a new run, and nothing of the last. */
export function freshMetadata(metadata: Metadata = {}): Metadata {
  const others = Object.entries(metadata).filter(([key]) => ![MATCH, HANDED_BACK, LOOKED_TO].includes(key));
  return { ...Object.fromEntries(others), [RUN]: uuid() };
}

/** Gives a durable other metadata, and changes nothing else. */
export async function setMetadata(
  js: JetStream,
  durable: ConsumerInfo,
  metadata: Metadata,
): Promise<ConsumerInfo> {
  const config = { ...durable.config, metadata: { [RUN]: runOf(durable), ...metadata } };
  return await js.retrying(() => createConsumer(js, durable.stream_name, durable.name, config, "update"));
}

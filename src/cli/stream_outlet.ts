// `pub -J`.
import { type Deliverable, deliverAll } from "../bridge/deliver.ts";
import type { Packing } from "../bridge/pack.ts";
import type { Broker } from "../broker/broker.ts";
import { PermissionRefused } from "../broker/client_errors.ts";
import { JetStream } from "../broker/jetstream.ts";
import { StreamPublisher } from "../broker/stream_publisher.ts";
import { findStream, NANOS } from "../broker/streams.ts";
import type { Reporter } from "../common/reporter.ts";
import { formatDuration, plural } from "../common/units.ts";
import type { Outlet } from "./outlet.ts";

/** Clocks differ, and an upload takes time: a link that is this much shorter than the stream's age still counts. */
const SLACK = 0.01;

/** An outlet that waits for a stream's acknowledgement of every message. */
export async function streamOutlet(
  broker: Broker,
  subject: string,
  packing: Packing,
  reporter: Reporter,
): Promise<Outlet> {
  const js = new JetStream(broker);
  // A user who may only publish cannot look the stream up, and can still send to it.
  const config = (await findStream(js, [subject]).catch((error) => {
    if (!(error instanceof PermissionRefused)) throw error;
  }))?.config;
  const publisher = new StreamPublisher(js, config?.max_msg_size);
  const kept = config?.max_age ? config.max_age / NANOS : Infinity;
  const expiresEarly = ({ uploads }: Deliverable): boolean =>
    uploads.some(({ expires }) => expires && expires.getTime() - Date.now() < kept * (1 - SLACK));
  return {
    packing: { ...packing, maxBytes: publisher.maxBytes, identify: true },
    send(messages: readonly Deliverable[]): Promise<void> {
      if (config && messages.some(expiresEarly)) {
        const age = kept === Infinity ? "for ever" : `for ${formatDuration(kept)}`;
        reporter.warn(
          `a link will expire while the stream ${config.name} still keeps its message (${age}); see --ttl`,
        );
      }
      return deliverAll(broker, messages, publisher);
    },
    async finish(): Promise<void> {
      await publisher.finish();
      if (publisher.duplicates > 0) {
        reporter.notice(
          `the stream already had ${plural(publisher.duplicates, "message")} (a duplicate msg_id)`,
        );
      }
    },
  };
}

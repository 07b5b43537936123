import { type BridgeError, within } from "../common/errors.ts";
import type { JetStream } from "./jetstream.ts";
import { headerBytes, type Headers, headersOf, headerText, isValidHeader } from "./message.ts";
import { CorePublisher, type Publisher } from "./publisher.ts";
import type { Pulled } from "./pull.ts";
import { StreamPublisher } from "./stream_publisher.ts";
import { findStream, streamsHolding } from "./streams.ts";

/** Publishes a message that failed for good, unchanged, with headers that say where it was and why it failed. */
export async function publishDeadLetter(
  js: JetStream,
  subject: string,
  consumer: string,
  message: Pulled,
  error: BridgeError,
): Promise<void> {
  const { stream, seq, time } = message.stored;
  const [holder] = await streamsHolding(js, subject);
  const publisher: Publisher = holder
    ? new StreamPublisher(js, (await findStream(js, [], holder)).config.max_msg_size)
    : new CorePublisher(js.broker, subject);
  const id: Headers = [["Nats-Msg-Id", `${stream}:${consumer}:${seq}:${time}`]];
  const explained: Headers = [
    ...id,
    ["Natsbridge-Subject", headerText(message.subject)],
    ["Natsbridge-Stream", stream],
    ["Natsbridge-Seq", String(seq)],
    ["Natsbridge-Deliveries", String(message.deliveries)],
    ["Natsbridge-Error", headerText(error.message)],
    // The server's own headers are instructions to a stream, and were meant for the first one.
    ...headersOf(message).filter((header) => isValidHeader(header) && !/^nats(?:bridge)?-/i.test(header[0]))
      .slice(0, 100),
  ];
  const headers = [explained, id].find((choice) =>
    message.data.length + headerBytes(choice) <= publisher.maxBytes
  );
  try {
    await publisher.publish([{ subject, data: message.data, headers }]);
    await publisher.finish();
  } catch (cause) {
    throw within(`cannot publish message ${seq} as a dead letter`, cause);
  } finally {
    publisher.close();
  }
}

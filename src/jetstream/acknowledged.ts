// Looking up what an acknowledgement stands for. "Duplicate" says only that the stream remembers the id: the message
// that had it may be on another subject, or have been removed since.
import { isKind } from "../common/errors.ts";
import type { Ack } from "./acks.ts";
import type { JetStream } from "./jetstream.ts";
import { BY_REQUEST, getMessage } from "./reading/get_message.ts";
import type { StoredMessage } from "./streams.ts";

/** The message that an acknowledgement names. It is `unknown` if this user may not ask, or the stream is elsewhere. */
export async function acknowledgedMessage(
  js: JetStream,
  { stream, seq }: Ack,
): Promise<StoredMessage | "gone" | "unknown"> {
  try {
    return await getMessage(js, stream, { seq }, BY_REQUEST) ?? "gone";
  } catch (error) {
    if (!isKind(error, "broker", "timeout")) throw error;
    return "unknown";
  }
}

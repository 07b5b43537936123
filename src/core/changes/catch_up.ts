// Bringing a state in line with its stream. This, and not the duplicate window, keeps a version from being stored twice.
import type { StreamInfo } from "@nats-io/jetstream";
import { plural } from "../../common/units.ts";
import type { JetStream } from "../../jetstream/jetstream.ts";
import { endOf, lookAgain } from "../../jetstream/reading/losses.ts";
import { readStream } from "../../jetstream/reading/stream_reader.ts";
import { findStream } from "../../jetstream/streams.ts";
import { headersOf, headerValue } from "../../nats/message.ts";
import { type State, unknown } from "./state.ts";

/** The stream as it is now, unless it has lost the history that the state knows of. */
async function sameStream(js: JetStream, name: string, state: State): Promise<StreamInfo | undefined> {
  const { stream } = state;
  if (stream?.name !== name) return undefined;
  const marks = [{ seq: stream.seq, time: stream.time ?? Infinity }, { seq: state.seq, time: Infinity }];
  const { now, lost } = await lookAgain(js, name, stream.created, marks);
  // A stream that had no message yet is known only by when it was made.
  return lost || (stream.seq === 0 && now.created !== stream.created) ? undefined : now;
}

/** Finds out which of the messages in flight the stream has stored. */
async function settleInFlight(js: JetStream, info: StreamInfo, state: State, subject: string): Promise<void> {
  const missing = new Map(state.inFlight.map((intent) => [intent.id, intent]));
  const from = state.seq + 1;
  const subjects = [info.config.subject_transform ? ">" : subject];
  const stretch = { subjects, from, to: info.state.last_seq, headersOnly: true };
  for await (const batch of readStream(js, info, stretch, js.broker.signal)) {
    for (const message of batch) missing.delete(headerValue(headersOf(message), "Nats-Msg-Id") ?? "");
    if (missing.size === 0) break;
  }
  js.broker.check();
  const stored = state.inFlight.filter(({ id }) => !missing.has(id));
  const unconfirmed = [...missing.values()];
  // A message that is not there was never stored, unless messages have left that stretch of the stream.
  const { first_seq: first, num_deleted: deleted } = (await findStream(js, [], info.config.name)).state;
  const mayHaveLeft = from <= stretch.to && (first > from || deleted > 0);
  const doubtful = mayHaveLeft ? unconfirmed.map(({ path }) => unknown(path)) : [];
  if (doubtful.length > 0) {
    js.reporter.warn(
      `${plural(doubtful.length, "message")} had no acknowledgement, and may have left the stream ` +
        `${info.config.name} since; they go again, and past its duplicate window may be stored twice`,
    );
  }
  state.note({ files: [...stored, ...doubtful], inFlight: [], unconfirmed });
}

/** Makes the state say what the stream has been told, with nothing in flight. */
export async function catchUp(js: JetStream, name: string, subject: string, state: State): Promise<void> {
  const same = await sameStream(js, name, state);
  const info = same ?? await findStream(js, [], name);
  if (!same && state.stream) {
    js.reporter.warn(`the stream ${name} was made anew, or has gone back, so every file is sent again`);
    await state.startAgain();
  }
  if (state.inFlight.length > 0) await settleInFlight(js, info, state, subject);
  const { seq, time } = endOf(info);
  if (state.stream?.seq === seq && state.stream.created === info.created) return;
  state.note({ seq, stream: { name, created: info.created, seq, time: time < Infinity ? time : undefined } });
}

// The broker files MQTT sessions under its JetStream domain. When that changes it finds none of them, and may
// be unable to store new ones, so they are moved before any device can connect.
import { join } from "node:path";
import type { StreamConfig } from "@nats-io/jetstream";
import { connectBroker } from "../../nats/connect/connect.ts";
import { toText } from "../../common/bytes.ts";
import { within } from "../../common/errors.ts";
import { uuid } from "../../common/uuid.ts";
import { ApiError, JetStream } from "../../jetstream/jetstream.ts";
import { nextMessage } from "../../jetstream/reading/get_message.ts";
import { findStream } from "../../jetstream/streams.ts";
import type { BrokerOptions } from "../broker/config.ts";
import { startBroker } from "../broker/process.ts";

const STREAM = "$MQTT_sess";
const SESSIONS = "$MQTT.sess.";
/** Among the stream's subjects during a move, so that the next start finishes one that was cut short. */
const MOVING = "$MQTT.moving";

async function storedSubjects(data: string): Promise<string[] | undefined> {
  try {
    const path = join(data, "jetstream", "$G", "streams", STREAM, "meta.inf");
    return (JSON.parse(await Deno.readTextFile(path)) as StreamConfig).subjects;
  } catch {
    // There are no sessions, or none that the broker could read.
    return undefined;
  }
}

async function move(js: JetStream, prefix: string): Promise<void> {
  const { config, state } = await findStream(js, [], STREAM);
  const listenOn = (...subjects: string[]): Promise<unknown> =>
    js.call(`STREAM.UPDATE.${STREAM}`, { ...config, subjects });
  await listenOn(`${SESSIONS}>`, MOVING);
  for (let seq = 1;; seq++) {
    const session = await nextMessage(js, STREAM, [">"], seq);
    if (!session || session.stored.seq > state.last_seq) break;
    seq = session.stored.seq;
    const subject = prefix + session.subject.split(".").at(-1);
    if (subject === session.subject) continue;
    const answer = await js.broker.connection.request(subject, session.data, { timeout: js.broker.timeout });
    const { error } = JSON.parse(toText(answer.data));
    if (error) throw new ApiError(error);
    await js.call(`STREAM.MSG.DELETE.${STREAM}`, { seq, no_erase: true });
  }
  await listenOn(`${prefix}>`);
}

/** Files the data folder's MQTT sessions under `domain`, or under none, with a broker that nobody else can use. */
export async function moveSessions(
  program: string,
  data: string,
  domain: string | undefined,
  { reporter, signal }: Pick<BrokerOptions, "reporter" | "signal">,
): Promise<void> {
  const prefix = domain ? `${SESSIONS}${domain}.` : SESSIONS;
  const subjects = await storedSubjects(data);
  if (!subjects || subjects.join() === `${prefix}>`) return;
  await using open = new AsyncDisposableStack();
  const host = "127.0.0.1";
  const token = uuid();
  const { ports, stop } = await startBroker(program, data, {
    host,
    port: 0,
    token,
    origins: [],
    reporter,
    signal,
  });
  open.defer(stop);
  try {
    const broker = await connectBroker({ url: `nats://${host}:${ports.port}`, token, timeout: 60_000 }, {
      signal,
    });
    open.defer(() => broker.close());
    await move(new JetStream(broker), prefix);
  } catch (error) {
    throw within("cannot move the MQTT sessions to this JetStream domain", error);
  }
}

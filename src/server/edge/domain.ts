// An edge's JetStream domain. The broker files MQTT sessions under it. When the domain changes it finds none of them,
// and may be unable to store new ones, so they are moved before any device can connect.
import { join } from "node:path";
import type { StreamConfig } from "@nats-io/jetstream";
import { toText } from "../../common/bytes.ts";
import { BridgeError, within } from "../../common/errors.ts";
import { uuid } from "../../common/shims.ts";
import { ApiError, JetStream } from "../../jetstream/jetstream.ts";
import { nextMessage } from "../../jetstream/reading/get_message.ts";
import { findStream } from "../../jetstream/streams.ts";
import { connectBroker } from "../../nats/connect/connect.ts";
import type { BrokerOptions } from "../broker/config.ts";
import { BrokerProcess } from "../broker/process.ts";
import { writeDataFile } from "../data_folder.ts";

/** The name of a data folder's JetStream domain, which is chosen the first time that it is needed. */
export async function domainOf(data: string): Promise<string> {
  const path = join(data, "domain");
  const kept = await Deno.readTextFile(path).catch((error) => {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  });
  if (kept === undefined) {
    const domain = `edge-${uuid().slice(0, 8)}`;
    await writeDataFile(path, `${domain}\n`);
    return domain;
  }
  if (/^[\w-]{1,64}$/.test(kept.trim())) return kept.trim();
  throw new BridgeError("other", `${path} must hold a name of up to 64 letters, digits, - and _`);
}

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
  const options = { host, port: 0, token, origins: [], reporter, signal };
  const server = await BrokerProcess.start(program, data, options);
  open.defer(() => server.stop());
  const url = `nats://${host}:${server.log.ports.port}`;
  try {
    const broker = await connectBroker({ url, token, timeout: 60_000 }, { signal });
    open.defer(() => broker.close());
    await move(new JetStream(broker), prefix);
  } catch (error) {
    throw within("cannot move the MQTT sessions to this JetStream domain", error);
  }
}

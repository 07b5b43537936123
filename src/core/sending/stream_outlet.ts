// The outlet that publishes to a stream, and waits for its acknowledgements.
import type { StreamInfo, StreamNames } from "@nats-io/jetstream";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { BridgeError, messageOf, quote } from "../../common/errors.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { formatDuration, plural } from "../../common/units.ts";
import { acknowledgedMessage } from "../../jetstream/reading/get_message.ts";
import type { Ack } from "../../jetstream/acks.ts";
import { JetStream, mayPass, ServerTooOld } from "../../jetstream/jetstream.ts";
import { checkKeepsSubject, largestKept } from "../../jetstream/keeping.ts";
import { type Destination, StreamPublisher } from "../../jetstream/stream_publisher.ts";
import { listAhead, NANOS, noStreamHolds } from "../../jetstream/streams.ts";
import type { Keeping } from "../../store/store.ts";
import type { Endpoints } from "../endpoints.ts";
import { keeperOf, keepingOf, keptFor, LONGEST } from "./lifetime.ts";
import { removeUploads } from "./offload.ts";
import type { Outlet } from "./outlet.ts";
import { type Publishable, publishAll } from "./publish.ts";

/**
 * Asks once which stream holds the subject. The answer is only advice: a subject may be mapped, imported or stored
 * across a leaf link, and a user who may publish may not be allowed to ask.
 */
async function lookUp(
  js: JetStream,
  subject: string,
): Promise<{ info?: StreamInfo; destination: Destination }> {
  try {
    const listed = listAhead(js, subject);
    const [stream] = (await js.callOnce<StreamNames>("STREAM.NAMES", { subject })).streams ?? [];
    if (!stream) return { destination: { anyDomain: true, absent: noStreamHolds(subject) } };
    const info = await listed(
      stream,
      () => js.callOnce<StreamInfo>(`STREAM.INFO.${stream}`).catch(() => undefined),
    );
    const { duplicate_window: window = 0, max_age: age } = info?.config ?? {};
    // A message that has aged out cannot be there twice.
    const agesOutFirst = Boolean(age && window >= age);
    const duplicateWindow = !info || agesOutFirst ? undefined : window / NANOS;
    return { info, destination: { stream, duplicateWindow } };
  } catch (error) {
    if (!(error instanceof BridgeError) || error.kind === "interrupted" || error instanceof ServerTooOld) {
      throw error;
    }
    const mayExist = error instanceof PermissionRefused || error.kind === "timeout" ||
      mayPass(error) && js.patience > 0;
    return { destination: { anyDomain: js.prefix === "$JS.API", absent: mayExist ? undefined : error } };
  }
}

/** Warns of a stream whose acknowledgement means less than it seems to. */
function noteSettings({ config }: StreamInfo, reporter: Reporter): void {
  const stream = `the stream ${config.name}`;
  if (config.persist_mode === "async") {
    reporter.warn(`${stream} has persist_mode async: it acknowledges a message before it is written`);
  }
  if (!config.duplicate_window) {
    reporter.warn(`${stream} has no duplicate_window, so it stores a repeat again`);
  }
}

/** A warning, if a message was dropped as a duplicate of a message that is gone, or is on another subject. */
async function explainDuplicate(
  js: JetStream,
  ack: Ack,
  subject: string,
  { config }: StreamInfo,
): Promise<string | undefined> {
  const first = ack.stream === config.name ? await acknowledgedMessage(js, ack) : "unknown";
  if (first === "unknown") return undefined;
  const window = formatDuration(config.duplicate_window / NANOS);
  const dropped = `a message was not stored: the stream ${config.name} remembers its id for ${window}`;
  if (first === "gone") return `${dropped}, though #${ack.seq}, which had that id, has left the stream`;
  if (first.subject === subject || config.subject_transform) return undefined;
  return `${dropped}, from #${ack.seq} on another subject, ${quote(first.subject)}`;
}

/** An outlet that waits for a stream's acknowledgement of every message. `ifDuplicates` is advice for that case. */
export async function streamOutlet(
  endpoints: Endpoints,
  subject: string,
  ifDuplicates?: Text,
): Promise<Outlet> {
  const broker = await endpoints.broker();
  const { reporter } = endpoints;
  const js = new JetStream(broker);
  const { info, destination } = await lookUp(js, subject);
  if (info) await checkKeepsSubject(js, info, subject);
  if (info) noteSettings(info, reporter);
  const config = info?.config;
  const publisher = new StreamPublisher(js, info && largestKept(info, subject), destination);
  const keeping = async (): Promise<Keeping> => {
    // The first look may have come during an election.
    const stream = info ?? await keeperOf(broker, subject);
    if (stream === "forbidden") return {};
    // Unless the sending fails, some stream will keep the message.
    if (stream === "unseen" || stream === "unknown") return LONGEST;
    if ((endpoints.storeSettings.ttl ?? Infinity) < keptFor(stream)) {
      const problem = `a link will expire while the stream ${stream.config.name} still keeps its message`;
      reporter.warn(phrase`${problem}, because of ${option("ttl")}`);
    }
    return keepingOf(stream);
  };
  return {
    packing: Object.assign(await endpoints.packing(publisher), { identify: true, keepingFor: keeping }),
    renew: async (data, room) => (await import("./renew.ts")).renewLinks(data, { room, keeping }, endpoints),
    async send(messages: readonly Publishable[]): Promise<void> {
      // A message with uploads has been acknowledged when this returns.
      await publishAll(broker, messages, publisher);
      const repeats = messages.filter((message) => publisher.repeats.has(message));
      await removeUploads(repeats.flatMap(({ uploads }) => uploads));
    },
    confirm: () => publisher.confirm(),
    close: () => publisher.close(),
    lastAck: () => publisher.last,
    fateOf: (number) => publisher.fateOf(number),
    receipt(): string | undefined {
      const { last, acknowledged, duplicates } = publisher;
      const stored = acknowledged - duplicates;
      if (!last || stored === 0) return undefined;
      if (acknowledged === 1) return `stored in the stream ${last.stream} as #${last.seq}`;
      const where = `${plural(stored, "message")} stored in the stream ${last.stream}`;
      return last.duplicate ? where : `${where}, the last as #${last.seq}`;
    },
    async finish(): Promise<void> {
      await publisher.finish();
      if (destination.absent && !publisher.last) reporter.warn(messageOf(destination.absent));
      for (const limit of ["max_msgs", "max_msgs_per_subject"] as const) {
        const most = config?.retention === "limits" ? config[limit] : 0;
        if (most > 0 && publisher.acknowledged - publisher.duplicates > most) {
          reporter.warn(
            `the stream ${config!.name} keeps only the last ${plural(most, "message")} (${limit})`,
          );
        }
      }
      if (publisher.firstDuplicate) {
        reporter.notice(
          `the stream already had ${plural(publisher.duplicates, "message")} (a duplicate msg_id)`,
        );
        const warning = info && await explainDuplicate(js, publisher.firstDuplicate, subject, info);
        if (warning) reporter.warn(warning);
        if (ifDuplicates) reporter.warn(ifDuplicates);
      }
    },
  };
}

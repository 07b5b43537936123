// Finding or making a durable consumer, and checking its settings.
import type { ConsumerConfig, ConsumerInfo, StreamInfo } from "@nats-io/jetstream";
import { BridgeError, messageOf } from "../../common/errors.ts";
import { byAudience, option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { formatDuration } from "../../common/units.ts";
import {
  createConsumer,
  filterFor,
  filtersOf,
  freshMetadata,
  MATCH,
  MIRROR,
  MIRROR_JOINED_AT,
  setMetadata,
} from "../consumers.ts";
import { type Range, stretchOf } from "../reading/history.ts";
import { ApiError, CODES, type JetStream, unless } from "../jetstream.ts";
import { findStream, type FoundStream, NANOS, storedSubjects } from "../streams.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { headerText } from "../../nats/message.ts";
import { covers, intersection } from "../../nats/subject.ts";

/** Milliseconds until a dead worker's message goes to another, in a durable that is made here. */
const DEFAULT_ACK_WAIT = 10_000;

/** The shortest pull that a worker makes, in milliseconds. */
export const SHORTEST_PULL = 1000;

export interface DurableOptions {
  name: string;
  /** Milliseconds. It applies when the durable is made. Default: {@link DEFAULT_ACK_WAIT}. */
  ackWait?: number;
  /** Deliveries after which a failing message is given up. */
  maxDeliver: number;
  /** The conditions by which the worker chooses messages, each as `FIELD=VALUE`. It acknowledges the others. */
  match: readonly string[];
  /** The folder to which the worker mirrors its messages, if it does. */
  mirror?: string;
}

function matchRecord(match: readonly string[]): string {
  return JSON.stringify([...new Set(match)].sort());
}

/** Throws if the durable's workers choose other messages, since each would acknowledge the other's jobs. */
export function checkMatch({ name, config }: ConsumerInfo, match: readonly string[]): void {
  const recorded = config.metadata?.[MATCH];
  if (recorded === undefined || recorded === matchRecord(match)) return;
  const its = recorded === "[]"
    ? phrase`no ${option("match")}`
    : phrase`${option("match")} ${headerText(recorded)}`;
  const remedy = byAudience({ command: "Give the same, or use", library: "Use" });
  throw new BridgeError("usage", phrase`the workers of the durable ${name} have ${its}`, {
    hint: phrase`${remedy} another durable. \`natsbridge durable reset\` lets it take a new one.`,
  });
}

/** Has a durable that records no conditions record this worker's. */
async function recordMatch(
  js: JetStream,
  durable: ConsumerInfo,
  match: readonly string[],
): Promise<ConsumerInfo> {
  if (durable.config.metadata?.[MATCH] !== undefined) return durable;
  const record = matchRecord(match);
  try {
    return await setMetadata(js, durable, { ...durable.config.metadata, [MATCH]: record });
  } catch (cause) {
    if (!(cause instanceof PermissionRefused)) throw cause;
    // A worker with no conditions passes over nothing.
    if (match.length === 0) return durable;
    const problem = phrase`cannot record ${option("match")} in the durable ${durable.name}: ${
      messageOf(cause)
    }`;
    throw new BridgeError("broker", problem, { cause, hint: `Have its metadata ${MATCH} set to ${record}` });
  }
}

function mirrorRecord({ info }: FoundStream, folder: string): Record<string, string> {
  return { [MIRROR]: JSON.stringify(folder), [MIRROR_JOINED_AT]: String(info?.state.last_seq ?? 0) };
}

/** Has a durable record its mirror's folder, and throws if it has another: each would get only some of the files. */
async function recordMirror(
  js: JetStream,
  stream: FoundStream,
  durable: ConsumerInfo,
  folder: string,
): Promise<ConsumerInfo> {
  const { name, config: { metadata } } = durable;
  const recorded = metadata?.[MIRROR];
  if (recorded === JSON.stringify(folder)) return durable;
  if (recorded === undefined) {
    return await setMetadata(js, durable, { ...metadata, ...mirrorRecord(stream, folder) });
  }
  throw new BridgeError("usage", `the durable ${name} is mirrored to ${headerText(recorded)}`, {
    hint: "Each copy needs a durable of its own. If the folder has moved, use `natsbridge durable reset`.",
  });
}

/** Throws for a setting under which a worker would miss messages, or acknowledge what it has not handled. */
export function checkSettings({ name, config }: ConsumerInfo): void {
  const refuse = (problem: string): never => {
    throw new BridgeError("usage", `the consumer ${name} ${problem}`, {
      hint: phrase`Change that setting, or give ${option("durable")} another name.`,
    });
  };
  if (config.deliver_subject || config.ack_policy !== "explicit") {
    const setting = config.deliver_subject ? "deliver_subject" : `ack_policy ${config.ack_policy}`;
    refuse(`is not a pull consumer with explicit acknowledgements: it has ${setting}`);
  }
  if (config.headers_only) refuse("has headers_only, so its messages would be acknowledged unread");
  if (config.priority_groups?.length) refuse("has priority_groups, and a worker joins no priority group");
  if ((config.max_expires || Infinity) < SHORTEST_PULL * NANOS) {
    refuse(`has max_expires ${formatDuration(config.max_expires! / NANOS)}, and a worker needs 1s`);
  }
}

/** True if every stored subject that matches `some` matches `others` too. */
function within(some: readonly string[], others: readonly string[], stored: readonly string[]): boolean {
  return some.flatMap((subject) => stored.flatMap((held) => intersection(subject, held) ?? []))
    .every((subject) => others.some((other) => covers(other, subject)));
}

function checkSubjects({ name, config }: ConsumerInfo, stream: FoundStream, asked: readonly string[]): void {
  const its = filtersOf(config);
  const stored = stream.info && storedSubjects(stream.info.config);
  // Where the stream does not say what it holds, the worker checks each message of an unfiltered durable.
  if (!stored && its[0] === ">") return;
  if (within(its, asked, stored ?? [">"]) && within(asked, its, stored ?? [">"])) return;
  throw new BridgeError("usage", `the durable ${name} reads ${(its[0] === ">" ? stored! : its).join(" ")}`, {
    hint: "Give the same subjects, or another name.",
  });
}

/** Says what a durable does otherwise than the command line leads one to expect. */
function reportSettings({ name, config }: ConsumerInfo, options: DurableOptions, reporter: Reporter): void {
  const ackWait = config.ack_wait! / NANOS;
  if (options.ackWait !== undefined && Math.round(options.ackWait) !== Math.round(ackWait)) {
    const kept = formatDuration(ackWait);
    reporter.notice(
      phrase`${name} keeps its ack wait of ${kept}; ${option("ack-wait")} applies only to a new name`,
    );
  }
  if (config.max_deliver! > 0 && config.max_deliver! < options.maxDeliver) {
    const ours = option("max-deliver");
    reporter.notice(phrase`${name} has max_deliver ${config.max_deliver!}, which counts in place of ${ours}`);
  }
  if (config.replay_policy === "original") {
    reporter.notice(
      `${name} has replay_policy original, so messages come at the pace at which they were stored`,
    );
  }
  if (config.inactive_threshold) {
    const idle = formatDuration(config.inactive_threshold / NANOS);
    reporter.warn(
      `${name} has inactive_threshold ${idle}: unused for so long, it is deleted and loses its place`,
    );
  }
}

async function startOf(js: JetStream, info: StreamInfo | undefined, range: Range): Promise<object> {
  if (range.lastPerSubject) {
    return { deliver_policy: "last_per_subject", ...range.subjects[0] === ">" && { filter_subject: ">" } };
  }
  if (!info && (range.since ?? range.last) !== undefined) {
    throw new BridgeError(
      "broker",
      phrase`permission refused: ${option("since")} and ${option("last")} need STREAM.INFO`,
    );
  }
  const from = info ? (await stretchOf(js, info, range)).from : range.fromSeq ?? 1;
  return from > Math.max(1, info?.state.first_seq ?? 1)
    ? { deliver_policy: "by_start_sequence", opt_start_seq: from }
    : { deliver_policy: "all" };
}

async function create(
  js: JetStream,
  stream: FoundStream,
  range: Range,
  options: DurableOptions,
): Promise<ConsumerInfo> {
  const filter = filterFor(range.subjects);
  if (!filter) {
    throw new BridgeError("broker", "a durable on several subjects needs subjects that do not overlap");
  }
  if (!stream.info) {
    js.reporter.warn(`without STREAM.INFO, it cannot be told whether ${stream.name} deletes what is done`);
  }
  // Deliveries are counted here and not by the server, which would drop a message whose last worker was killed.
  const config = {
    durable_name: options.name,
    ack_policy: "explicit",
    ack_wait: Math.round((options.ackWait ?? DEFAULT_ACK_WAIT) * NANOS),
    max_deliver: -1,
    max_ack_pending: 65_536,
    metadata: {
      ...freshMetadata(),
      [MATCH]: matchRecord(options.match),
      ...options.mirror && mirrorRecord(stream, options.mirror),
    },
    ...filter,
    ...await startOf(js, stream.info, range),
  } as Partial<ConsumerConfig>;
  return await js.retrying(() => createConsumer(js, stream.name, options.name, config, "create"));
}

/** Throws if the stream has gone back to before the durable's place. The durable would skip the messages up to there. */
async function checkPlace(js: JetStream, { name, delivered }: ConsumerInfo, info: StreamInfo): Promise<void> {
  // A durable that has delivered nothing stands where it was told to start.
  if (delivered.consumer_seq === 0 || delivered.stream_seq <= info.state.last_seq) return;
  const { config, state } = await findStream(js, [], info.config.name);
  if (delivered.stream_seq <= state.last_seq) return;
  const next = delivered.stream_seq + 1;
  throw new BridgeError(
    "data",
    `the durable ${name} goes on at sequence ${next}, but the stream ${config.name} ends at ` +
      `${state.last_seq}, so the messages between would be skipped`,
    { hint: "Give it a new place with `natsbridge durable reset`." },
  );
}

/** The durable with this name, made now if it is new. */
export async function joinDurable(
  js: JetStream,
  stream: FoundStream,
  range: Range,
  options: DurableOptions,
): Promise<ConsumerInfo> {
  const find = (): Promise<ConsumerInfo | undefined> =>
    js.call<ConsumerInfo>(`CONSUMER.INFO.${stream.name}.${options.name}`).catch(
      unless(CODES.consumerNotFound),
    );
  const existing = await find();
  // If it cannot be made, another worker may have made it in the meantime.
  const durable = existing ?? await create(js, stream, range, options).catch(async (error) => {
    const made = error instanceof ApiError && await find();
    if (!made) throw error;
    return made;
  });
  checkSettings(durable);
  checkSubjects(durable, stream, range.subjects);
  checkMatch(durable, options.match);
  if (existing && (range.since ?? range.fromSeq ?? range.last ?? range.lastPerSubject)) {
    js.reporter.notice(`resuming ${options.name} where it left off; a range applies only the first time`);
  }
  if (existing && stream.info) await checkPlace(js, durable, stream.info);
  reportSettings(durable, options, js.reporter);
  const mirrored = options.mirror ? await recordMirror(js, stream, durable, options.mirror) : durable;
  return await recordMatch(js, mirrored, options.match);
}

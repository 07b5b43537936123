import type { StreamConfig, StreamInfo } from "@nats-io/jetstream";
import { toText } from "../common/bytes.ts";
import { BridgeError, messageOf, usage } from "../common/errors.ts";
import { option, phrase, type Text } from "../common/phrase.ts";
import { formatDuration, plural } from "../common/units.ts";
import { covers, widest } from "../nats/subject.ts";
import { ApiError, CODES, hasCode, type JetStream, Unavailable } from "./jetstream.ts";
import { streamIdOf, withStreamId } from "./stream_id.ts";
import { NANOS, streamInfo } from "./streams.ts";

/** The settings of a stream that can be made here. */
export type StreamLimits = Partial<
  Pick<
    StreamConfig,
    | "duplicate_window"
    | "max_age"
    | "max_bytes"
    | "max_msgs"
    | "max_msgs_per_subject"
    | "max_msg_size"
    | "num_replicas"
    | "retention"
    | "storage"
    | "discard"
  >
>;

const DEFAULT_DUPLICATE_WINDOW = 120_000 * NANOS;

const REPLICAS = option("replicas");
const MAX_BYTES = option("max-bytes");
const DISCARD_NEW = option("discard", "new");

/** What to do about each of the server's error codes. */
const HINTS: Record<number, Text> = {
  10005: phrase`Lower ${REPLICAS} or ${MAX_BYTES}, or start the servers that are missing.`,
  10027: "The account is at its max_streams. Add the subjects to a stream that exists, or remove one.",
  10028: phrase`Lower ${MAX_BYTES}, or raise the account's or the server's max_memory.`,
  10047: phrase`Lower ${MAX_BYTES}, or raise the account's max_file or the server's max_file_store.`,
  10074: phrase`Leave ${REPLICAS} out: this server is not in a cluster.`,
  [CODES.maxBytesRequired]: phrase`The account has max_bytes_required: set ${MAX_BYTES}.`,
  [CODES.noSuchTier]:
    phrase`The account has no tier for this many copies: set ${REPLICAS} to a number that it has.`,
  10122: phrase`Lower ${MAX_BYTES} to the account's max_stream_bytes.`,
};

/**
 * Makes a stream, or gives one that exists these subjects too, any limits that are named, and an id if it has none.
 * `confirmLoss` is told of limits that would drop messages, and throws to keep them.
 */
export async function addStream(
  js: JetStream,
  name: string,
  subjects: readonly string[],
  limits: StreamLimits,
  confirmLoss: (loss: Text) => Promise<void>,
): Promise<"created" | "updated" | "unchanged"> {
  try {
    const current = await streamInfo(js, name);
    checkWindow(limits, current?.config);
    if (current) return await update(js, current, subjects, limits, confirmLoss);
    // A full work queue refuses new jobs, since its old ones are not done.
    const implied = (limits.retention === "workqueue" ? { discard: "new" } : {}) as StreamLimits;
    const settings = { ...implied, ...limits };
    try {
      await create(js, { name, subjects: widest(subjects), ...settings, ...perSubjectDiscard(settings) });
      return "created";
    } catch (error) {
      if (!hasCode(error, CODES.streamNameInUse)) throw error;
    }
    // Somebody else has just made it, with another id.
    const made = await js.retrying(async () => {
      const info = await streamInfo(js, name);
      if (!info) throw new Unavailable(`the new stream ${name} is not ready`);
      return info;
    });
    return await update(js, made, subjects, limits, confirmLoss);
  } catch (cause) {
    if (!(cause instanceof ApiError && HINTS[cause.code])) throw cause;
    throw new BridgeError("broker", messageOf(cause), { cause, hint: HINTS[cause.code] });
  }
}

/** The server applies `discard: new` to the limit for each subject only when asked, as a work queue needs it to. */
function perSubjectDiscard(limits: StreamLimits, current?: StreamConfig): Partial<StreamConfig> {
  if (limits.discard === undefined && limits.max_msgs_per_subject === undefined) return {};
  const { retention, discard, max_msgs_per_subject: most = -1 } = { ...current, ...limits };
  const isOn = current?.discard_new_per_subject ?? false;
  const wanted = (retention === "workqueue" || isOn) && discard === "new" && most > 0;
  return wanted === isOn ? {} : { discard_new_per_subject: wanted };
}

function checkWindow(limits: StreamLimits, current: StreamConfig | undefined): void {
  const age = (limits.max_age ?? current?.max_age) || Infinity;
  if ((limits.duplicate_window ?? 0) <= age) return;
  throw usage(
    phrase`${option("duplicate-window")} cannot be longer than the stream's ${
      option("max-age", formatDuration(age / NANOS))
    }`,
  );
}

/** Throws for a setting that this stream cannot be given any more. */
function checkChange(
  { config, state }: StreamInfo,
  { storage, retention, max_age, discard }: StreamLimits,
): void {
  const refuse = (setting: "storage" | "retention", why: string): never => {
    throw usage(
      `the stream ${config.name} has ${setting} ${config[setting]}, and ${why}`,
      phrase`Leave out ${option(setting)}, or remove the stream and make it anew.`,
    );
  };
  if (config.sealed && (max_age || discard === "old")) {
    const limit = option(max_age ? "max-age" : "discard");
    throw usage(
      phrase`the stream ${config.name} is sealed, so ${limit} cannot change`,
      phrase`Leave out ${limit}.`,
    );
  }
  if (storage && storage !== config.storage) refuse("storage", "that cannot change");
  if (!retention || retention === config.retention) return;
  if ([retention, config.retention].includes("workqueue")) {
    refuse("retention", `that cannot change to ${retention}`);
  }
  if (retention === "interest" && state.messages > 0) {
    refuse("retention", "a change to interest would drop the messages that no durable waits for");
  }
}

/** The option, if any, whose new limit the stream is already beyond. */
async function limitThatDrops(
  js: JetStream,
  { config, state, ts }: StreamInfo,
  limits: StreamLimits,
): Promise<string | undefined> {
  if (state.messages === 0) return undefined;
  const isPassed = (limit: Extract<keyof StreamLimits, `max_${string}`>, amount: number): boolean => {
    const most = limits[limit] ?? 0;
    return most > 0 && most !== config[limit] && amount > most;
  };
  if (isPassed("max_msgs", state.messages)) return "max-msgs";
  if (isPassed("max_bytes", state.bytes)) return "max-bytes";
  const now = ts ? Date.parse(ts) : Date.now();
  if (isPassed("max_age", (now - Date.parse(state.first_ts)) * NANOS)) return "max-age";
  if (!isPassed("max_msgs_per_subject", state.messages)) return undefined;
  const detailed = await js.call<StreamInfo>(`STREAM.INFO.${config.name}`, { subjects_filter: ">" });
  const counts = Object.values(detailed.state.subjects ?? {});
  // The server lists only so many subjects at once. Any of the rest may be beyond the limit.
  const mayDrop = counts.length < detailed.state.num_subjects! ||
    counts.some((count) => isPassed("max_msgs_per_subject", count));
  return mayDrop ? "max-msgs-per-subject" : undefined;
}

/** Throws unless the stream has what was asked for, and warns of a setting that does less than it seems to. */
function checkAnswer(js: JetStream, asked: Partial<StreamConfig>, { config }: StreamInfo): void {
  const { subjects = [], ...settings } = asked;
  const lacking = subjects.filter((subject) => !config.subjects?.some((held) => covers(held, subject)));
  const changes = [
    ...changedSettings(settings, config),
    ...lacking.map((subject) => `no subject ${subject}`),
  ];
  if (changes.length > 0) {
    throw new BridgeError("broker", `the server gave the stream ${config.name} ${changes.join(", and ")}`);
  }
  if (asked.discard !== "new") return;
  if (config.max_msgs_per_subject > 0 && !config.discard_new_per_subject) {
    const perSubject = option("max-msgs-per-subject");
    js.reporter.warn(phrase`${DISCARD_NEW} does not apply to ${perSubject}, which drops old messages`);
  } else if (
    config.retention !== "workqueue" && config.max_msgs <= 0 && config.max_bytes <= 0 &&
    !config.discard_new_per_subject
  ) {
    js.reporter.notice(phrase`${DISCARD_NEW} has no effect without ${option("max-msgs")} or ${MAX_BYTES}`);
  }
}

async function create(js: JetStream, config: Partial<StreamConfig>): Promise<void> {
  try {
    const settings = { storage: "file", ...config, metadata: withStreamId() };
    const answer = await js.call<StreamInfo>(`STREAM.CREATE.${config.name}`, settings);
    checkAnswer(js, config, answer);
  } catch (error) {
    if (!hasCode(error, CODES.noSuchTier) || config.num_replicas) throw error;
    const { tiers } = await js.call<{ tiers?: object }>("INFO").catch(() => ({ tiers: undefined }));
    const [fewest] = Object.keys(tiers ?? {}).map((tier) => Number(tier.slice(1))).filter(Boolean).sort();
    if (!fewest) throw error;
    await create(js, { ...config, num_replicas: fewest });
    js.reporter.notice(
      `the stream ${config.name} has ${plural(fewest, "replica")}, the fewest that the account allows`,
    );
  }
}

async function update(
  js: JetStream,
  info: StreamInfo,
  subjects: readonly string[],
  given: StreamLimits,
  confirmLoss: (loss: Text) => Promise<void>,
): Promise<"updated" | "unchanged"> {
  checkChange(info, given);
  const current = info.config;
  const dropping = await limitThatDrops(js, info, given);
  if (dropping) {
    const held = plural(info.state.messages, "message");
    await confirmLoss(
      phrase`${option(dropping)} would drop messages from ${current.name}, which has ${held}`,
    );
  }
  const limits = { ...given, ...perSubjectDiscard(given, current) };
  const asked: Partial<StreamConfig> = {
    subjects: widest([...current.subjects ?? [], ...subjects]),
    ...limits,
  };
  // Nothing is ever uploaded for a sealed stream, so it can do without an id.
  const lacksId = !current.sealed && !streamIdOf(info);
  if (!lacksId && JSON.stringify({ ...current, ...asked }) === JSON.stringify(current)) return "unchanged";
  const changes = { ...asked };
  const window = current.duplicate_window;
  const age = limits.max_age || Infinity;
  if (window > age) changes.duplicate_window = age;
  else if (limits.max_age !== undefined && window === current.max_age && window < DEFAULT_DUPLICATE_WINDOW) {
    // Only the old age held the window down. Zero asks for the server's default, which a stream with sources lacks.
    changes.duplicate_window = current.sources?.length ? Math.min(age, DEFAULT_DUPLICATE_WINDOW) : 0;
  }
  const exact: Partial<StreamConfig> = await exactConfig(js, current.name);
  const settings = { ...exact, ...changes, ...limits, metadata: withStreamId(exact.metadata) };
  const answer = await js.call<StreamInfo>(`STREAM.UPDATE.${current.name}`, settings);
  checkAnswer(js, asked, answer);
  if (limits.duplicate_window === undefined && answer.config.duplicate_window !== window) {
    const now = formatDuration((answer.config.duplicate_window ?? 0) / NANOS);
    js.reporter.notice(`the duplicate_window of ${current.name} follows its max_age, and is now ${now}`);
  }
  return "updated";
}

/** A stream's config, with its 64-bit numbers kept as text that `JSON.stringify` writes back digit for digit. */
export async function exactConfig(js: JetStream, name: string): Promise<object> {
  const { data } = await js.retrying(() => js.ask(`STREAM.INFO.${name}`));
  const { rawJSON } = JSON as unknown as { rawJSON(text: string): unknown };
  const { config, error } = JSON.parse(
    toText(data),
    (_, value, context?: { source: string }) =>
      typeof value === "number" && !Number.isSafeInteger(value) ? rawJSON(context!.source) : value,
  );
  if (error) throw new ApiError(error);
  return config;
}

// A server may answer yes to a stream's settings, and keep others than those that it was given.

/** True for the ways in which servers write that a setting is off. */
function isOff(value: unknown): boolean {
  return !value || value === -1 || value === "none" || value === "default" || JSON.stringify(value) === "{}";
}

/** Each setting that the server did not take as it was asked, in words. */
export function changedSettings(asked: Partial<StreamConfig>, answered: StreamConfig): string[] {
  const changes: string[] = [];
  for (const [key, wanted] of Object.entries(asked)) {
    const got = answered[key as keyof StreamConfig];
    if (wanted === undefined || isOff(wanted) && isOff(got)) continue;
    if (JSON.stringify(wanted) === JSON.stringify(got)) continue;
    changes.push(`${key} ${JSON.stringify(got) ?? "unset"} in place of ${JSON.stringify(wanted)}`);
  }
  return changes;
}

/**
 * Makes a bucket with three replicas on a cluster, and one elsewhere. If that is refused it tries the other number,
 * since a cluster may be too small, and an account may have a tier for only one of them.
 */
export async function withReplicas<T>(js: JetStream, create: (replicas: number) => Promise<T>): Promise<T> {
  const first = js.broker.connection.info?.cluster ? 3 : 1;
  const second = first === 3 ? 1 : 3;
  try {
    return await create(first);
  } catch (firstError) {
    if (!(firstError instanceof ApiError)) throw firstError;
    try {
      return await create(second);
    } catch (secondError) {
      // Where one replica is allowed, its refusal says more than that three need a cluster.
      throw first > 1 || hasCode(firstError, CODES.noSuchTier) ? secondError : firstError;
    }
  }
}

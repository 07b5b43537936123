// Making the stream for an import, as near to the archive's settings as this broker allows.
import type { StreamConfig, StreamInfo } from "@nats-io/jetstream";
import { BridgeError } from "../common/errors.ts";
import { plural } from "../common/units.ts";
import { changedSettings } from "../jetstream/changed_settings.ts";
import { CODES, hasCode, type JetStream } from "../jetstream/jetstream.ts";
import { streamsHolding } from "../jetstream/streams.ts";

const SUBJECTS_OVERLAP = 10065;
/** No cluster, too few servers, and no tier for so many. */
const REPLICA_CODES = [10074, 10005, CODES.noSuchTier];

/** Makes a stream, and warns of `knownChanges` and of every other way in which it differs from the archive's. */
export async function createStream(
  js: JetStream,
  config: Partial<StreamConfig>,
  knownChanges: readonly string[],
): Promise<StreamInfo> {
  const name = config.name!;
  const asked = config.num_replicas ?? 1;
  const fallbacks = asked > 3 ? [3, 1] : [1, 3];
  let firstError: unknown;
  for (const num_replicas of new Set([asked, ...fallbacks])) {
    try {
      const settings = { ...config, num_replicas };
      const info = await js.call<StreamInfo>(`STREAM.CREATE.${name}`, settings);
      const changes = [...knownChanges];
      if (num_replicas !== asked) {
        changes.push(`with ${plural(num_replicas, "replica")}: this broker cannot hold ${asked}`);
      }
      // The server adds to the metadata.
      const compared = { ...settings, metadata: undefined };
      changes.push(...changedSettings(compared, info.config).map((change) => `with ${change}`));
      for (const change of changes) js.reporter.warn(`the stream ${name} is made ${change}`);
      return info;
    } catch (error) {
      if (!REPLICA_CODES.some((code) => hasCode(error, code))) {
        throw await explainOverlap(js, name, config.subjects ?? [], error);
      }
      firstError ??= error;
    }
  }
  throw firstError;
}

/** Names the other stream, if `error` says that one has some of these subjects. Other errors pass unchanged. */
export async function explainOverlap(
  js: JetStream,
  stream: string,
  subjects: readonly string[],
  error: unknown,
): Promise<unknown> {
  if (!hasCode(error, SUBJECTS_OVERLAP)) return error;
  let other: string | undefined;
  for (const subject of subjects) {
    const holders = await streamsHolding(js, subject).catch(() => []);
    other = holders.find((name) => name !== stream);
    if (other) break;
  }
  const whose = other ? `the stream ${other}` : "another stream";
  return new BridgeError("broker", `the subjects of ${stream} would overlap those of ${whose}`, {
    cause: error,
    hint: "Messages keep their subjects: remove that stream, or use another broker or account.",
  });
}

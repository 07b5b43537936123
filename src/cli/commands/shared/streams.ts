import { formatDuration, formatSize } from "../../../common/units.ts";
import type { ListedStream } from "../../../jetstream/manage/list_streams.ts";
import { NANOS } from "../../../jetstream/streams.ts";
import type { Listing } from "../../output/listing.ts";

function record({ name, config, state }: ListedStream): Record<string, unknown> {
  return {
    name,
    subjects: config ? config.subjects ?? [] : null,
    messages: state?.messages ?? null,
    bytes: state?.bytes ?? null,
    first_seq: state?.first_seq ?? null,
    last_seq: state?.last_seq ?? null,
    retention: config?.retention ?? null,
    max_age: config?.max_age ? config.max_age / NANOS / 1000 : null,
    max_bytes: config && config.max_bytes > 0 ? config.max_bytes : null,
    replicas: config?.num_replicas ?? null,
    ...!state && { offline: true },
  };
}

/** A stream's `max_age` in a table. */
export function maxAgeCell({ config }: ListedStream): string {
  if (!config) return "?";
  return config.max_age ? formatDuration(config.max_age / NANOS) : "-";
}

/** How streams are listed. */
export const STREAMS: Listing<ListedStream> = {
  record,
  columns: [
    ["NAME", ({ name }) => name],
    ["MESSAGES", ({ state }) => state?.messages ?? "offline", "right"],
    ["SIZE", ({ state }) => state ? formatSize(state.bytes) : "?", "right"],
    ["MAX AGE", maxAgeCell, "right"],
    ["REPLICAS", ({ config }) => config?.num_replicas ?? "?", "right"],
    ["SUBJECTS", ({ config }) => config ? config.subjects?.join(" ") ?? "" : "?"],
  ],
  none: "there are no streams; make one with `natsbridge stream add`",
};

import type { ConsumerInfo } from "@nats-io/jetstream";
import { formatDuration } from "../../../common/units.ts";
import { filtersOf } from "../../../jetstream/consumers.ts";
import type { CountedDurable } from "../../../jetstream/manage/progress.ts";
import type { Listing } from "../../output/listing.ts";

/** When it last delivered a message or got an acknowledgement, in milliseconds since 1970. Zero if the server cannot say. */
function lastActive({ delivered, ack_floor }: ConsumerInfo): number {
  return Math.max(0, ...[delivered, ack_floor].map(({ last_active }) => Date.parse(`${last_active}`) || 0));
}

/** A past time for people, in its one or two largest units. */
function ago(time: number): string {
  const seconds = Math.max(0, Math.round((Date.now() - time) / 1000));
  return `${formatDuration(seconds * 1000).match(/\d+\D+/g)!.slice(0, 2).join("")} ago`;
}

function record(durable: CountedDurable): Record<string, unknown> {
  const { stream_name: stream, name, config, failed } = durable;
  const named = { stream, name, subjects: config ? filtersOf(config) : null };
  if (durable.offline) {
    return {
      ...named,
      waiting: null,
      in_progress: null,
      redelivered: null,
      failed,
      last_active: null,
      offline: true,
    };
  }
  return {
    ...named,
    waiting: durable.num_pending,
    in_progress: durable.num_ack_pending,
    redelivered: durable.num_redelivered,
    failed,
    last_active: lastActive(durable) ? new Date(lastActive(durable)).toISOString() : null,
  };
}

/** How durables are listed. */
export const DURABLES: Listing<CountedDurable> = {
  record,
  columns: [
    ["STREAM", ({ stream_name }) => stream_name],
    ["NAME", ({ name }) => name],
    ["WAITING", (durable) => durable.offline ? "offline" : durable.num_pending, "right"],
    ["IN PROGRESS", (durable) => durable.offline ? "?" : durable.num_ack_pending, "right"],
    ["REDELIVERED", (durable) => durable.offline ? "?" : durable.num_redelivered, "right"],
    ["FAILED", ({ failed }) => failed ?? "?", "right"],
    [
      "ACTIVE",
      (durable) => !durable.offline && lastActive(durable) ? ago(lastActive(durable)) : "-",
      "right",
    ],
    ["SUBJECTS", ({ config }) => config ? filtersOf(config).join(" ") : "?"],
  ],
  none: "there are no durables; `natsbridge replay --durable NAME` makes one",
};

/** The headers that a sender may set and the server acts on. It matches their names exactly. */
const NAMES = [
  "Nats-Msg-Id",
  "Nats-Expected-Stream",
  "Nats-Expected-Last-Sequence",
  "Nats-Expected-Last-Subject-Sequence",
  "Nats-Expected-Last-Msg-Id",
  "Nats-Expected-Last-Subject-Sequence-Subject",
  "Nats-Rollup",
  "Nats-TTL",
  "Nats-Incr",
  "Nats-Batch-Id",
  "Nats-Batch-Sequence",
  "Nats-Batch-Commit",
  "Nats-Schedule",
  "Nats-Schedule-Time-Zone",
  "Nats-Schedule-TTL",
  "Nats-Schedule-Rollup",
  "Nats-Schedule-Target",
  "Nats-Schedule-Source",
  "Nats-Schedule-Next",
  "Nats-Scheduler",
  "Nats-Required-Api-Level",
  "Nats-Trace-Dest",
  "Nats-Trace-Only",
];
const BY_LOWER_CASE = new Map(NAMES.map((name) => [name.toLowerCase(), name]));

/** A header's name as the server spells it, if it is one of the server's. */
export function serverSpelling(name: string): string {
  return BY_LOWER_CASE.get(name.toLowerCase()) ?? name;
}

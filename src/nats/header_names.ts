/** The headers that a sender may set and the server acts on. It matches their names exactly. */
const NAMES = new Map(
  `Msg-Id Expected-Stream Expected-Last-Sequence Expected-Last-Subject-Sequence Expected-Last-Msg-Id
  Expected-Last-Subject-Sequence-Subject Rollup TTL Incr Batch-Id Batch-Sequence Batch-Commit Schedule
  Schedule-Time-Zone Schedule-TTL Schedule-Rollup Schedule-Target Schedule-Source Schedule-Next Scheduler
  Required-Api-Level Trace-Dest Trace-Only`.split(/\s+/).map((
    name,
  ) => [`nats-${name.toLowerCase()}`, `Nats-${name}`]),
);

/** A header's name as the server spells it, if it is one of the server's. */
export function serverSpelling(name: string): string {
  return name === "Nats-Msg-Id" ? name : NAMES.get(name.toLowerCase()) ?? name;
}

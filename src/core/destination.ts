// Where a stage sends its results, checked before it takes any message.
import { usage } from "../common/errors.ts";
import { option, phrase } from "../common/phrase.ts";
import { JetStream, unlessForbidden } from "../jetstream/jetstream.ts";
import { type FoundStream, noStreamHolds, streamsHolding } from "../jetstream/streams.ts";
import { transformed } from "../jetstream/transform.ts";
import { overlaps } from "../nats/subject.ts";
import type { Endpoints } from "./endpoints.ts";
import type { Outlet } from "./sending/outlet.ts";
import { streamOutlet } from "./sending/stream_outlet.ts";

/** Throws if a stage that reads `sources` would get what it sends to `subject`. */
export function checkDestination(subject: string, sources: readonly string[]): void {
  if (!sources.some((source) => overlaps(source, subject))) return;
  throw usage(
    "the stage would read its own results",
    phrase`Give ${option("to")} a subject that it does not read.`,
  );
}

/** The outlet of a stage that reads `sources` from a stream. It throws if no stream would keep the results. */
export async function storingOutlet(
  endpoints: Endpoints,
  subject: string,
  { info }: FoundStream,
  sources: readonly string[],
): Promise<Outlet> {
  const js = new JetStream(await endpoints.broker(), endpoints.reporter);
  const holding = await streamsHolding(js, subject).catch(unlessForbidden);
  if (holding?.length === 0) throw noStreamHolds(subject);
  const transform = info && holding?.includes(info.config.name) ? info.config.subject_transform : undefined;
  if (transform && overlaps(transform.src || ">", subject)) {
    checkDestination(transformed(transform.dest), sources);
  }
  return await streamOutlet(endpoints, subject);
}

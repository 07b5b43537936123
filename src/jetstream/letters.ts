// What workers, `redrive` and the listings share for dead letters.
import type { StreamInfo } from "@nats-io/jetstream";

/**
 * Gives a job's body, of at most `room` bytes, with links that last as long as `stream` will keep it. The stream is
 * undefined if this user may not ask about it. `discard` deletes the new uploads, for a body that was not stored.
 */
export type Renew = (
  data: Uint8Array,
  stream: StreamInfo | undefined,
  room: number,
) => Promise<{ data: Uint8Array; discard(): Promise<void> }>;

/** Where a durable's dead letters go, unless the user names a subject. */
export function failedSubject(stream: string, durable: string): string {
  return `natsbridge.failed.${stream}.${durable}`;
}

/** The stream that is made for a stream's dead letters, if no other holds their subject. */
export function failedStream(stream: string): string {
  return `${stream}_FAILED`;
}

/** The header of a redriven job that only one durable is to run. Every other durable passes over the job. */
export const REDRIVEN_FOR = "Natsbridge-For";

/** The value of {@link REDRIVEN_FOR}. Neither name can hold a space. */
export function redrivenFor(stream: string, durable: string): string {
  return `${stream} ${durable}`;
}

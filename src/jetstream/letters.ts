// The names that workers, `redrive` and the listings share for dead letters.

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

import type { Text } from "./phrase.ts";

/** One transfer's progress. */
export interface Progress {
  /** Records that `bytes` more have moved, of `total` if that is known by now. */
  advance(bytes: number, total: number | undefined): void;
  /** Ends the display. */
  end(): void;
}

/** How the lower layers speak to a user without touching stdio. */
export interface Reporter {
  /** Says something that the user should know. The same text is said once. */
  warn(text: Text): void;
  /** Says that something happened, each time that it does. */
  notice(text: Text): void;
  /** Traces a step. Absent unless tracing is on, so that `trace?.(…)` builds no text. */
  trace?(correlationId: string, text: Text): void;
  /** Starts a progress display. Absent where none can be shown. */
  progress?(label: string): Progress;
}

/** The library's reporter, which says nothing. */
export const SILENT: Reporter = { warn(): void {}, notice(): void {} };

/** Passes chunks through while showing how many bytes have gone by. */
export async function* withProgress(
  chunks: AsyncIterable<Uint8Array>,
  reporter: Reporter,
  label: string,
  whole: { readonly size?: number; readonly estimate?: number },
): AsyncGenerator<Uint8Array> {
  const progress = reporter.progress?.(label);
  try {
    for await (const chunk of chunks) {
      progress?.advance(chunk.length, whole.size ?? whole.estimate);
      yield chunk;
    }
  } finally {
    progress?.end();
  }
}

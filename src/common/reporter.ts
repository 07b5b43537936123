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
  /** Starts a progress display, whose label may change. Absent where none can be shown. */
  progress?(label: string | (() => string)): Progress;
}

/** The library's reporter, which says nothing. */
export const SILENT: Reporter = { warn(): void {}, notice(): void {} };

/** A reporter that says the same, and shows no progress. */
export function withoutProgress(reporter: Reporter): Reporter {
  return {
    warn: (text) => reporter.warn(text),
    notice: (text) => reporter.notice(text),
    trace: reporter.trace,
  };
}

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

/** One display for several transfers. */
export interface SharedProgress<Key> {
  /** A reporter whose progress counts as one part. A part that starts again counts from nothing. */
  reporterFor(key: Key): Reporter;
  end(): void;
}

/** Shows the parts with these sizes, and any others, as one. With fewer than two, each has its own display. */
export function sharedProgress<Key>(
  reporter: Reporter,
  label: string,
  expected: ReadonlyMap<Key, number | undefined>,
): SharedProgress<Key> {
  if (!reporter.progress || expected.size < 2) return { reporterFor: () => reporter, end(): void {} };
  const sizes = new Map(expected);
  const done = new Map<Key, number>();
  let whole: Progress | undefined;
  const total = (): number | undefined => {
    const all = [...sizes.values()];
    return all.includes(undefined) ? undefined : all.reduce((sum, size) => sum! + size!, 0);
  };
  const start = (key: Key): Progress => {
    whole ??= reporter.progress!(label);
    whole.advance(-(done.get(key) ?? 0), total());
    done.set(key, 0);
    return {
      advance(bytes: number, size: number | undefined): void {
        done.set(key, done.get(key)! + bytes);
        sizes.set(key, size);
        whole!.advance(bytes, total());
      },
      end(): void {},
    };
  };
  return {
    reporterFor: (key) => ({ ...withoutProgress(reporter), progress: () => start(key) }),
    end: () => whole?.end(),
  };
}

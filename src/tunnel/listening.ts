import { BridgeError, hintOf, messageOf } from "../common/errors.ts";
import { option, phrase, type Text } from "../common/phrase.ts";
import type { Reporter } from "../common/reporter.ts";
import { pause } from "../common/wait.ts";
import type { Multiplexer } from "./multiplexer.ts";

/** Options of an end that takes connections until it is stopped. */
export interface ListeningOptions {
  /** Connections to carry at once. One more is turned away. */
  maxConnections: number;
  /** Take no new connection. Those that are open go on until the broker's signal aborts. */
  stop: AbortSignal;
  reporter: Reporter;
  /** Hears of each connection that failed or was turned away. */
  onFailure(error: unknown): void;
}

/** Why one more connection cannot be taken, if it cannot. */
export function whyFull(open: number, { maxConnections }: ListeningOptions): Text | undefined {
  return open >= maxConnections ? phrase`${option("max-connections", maxConnections)} is reached` : undefined;
}

/** Reports that a connection has opened, and later how it ended. */
export function reportOutcome(
  label: string,
  carrying: Promise<void>,
  { reporter, onFailure }: ListeningOptions,
): void {
  reporter.trace?.("", `${label} opened`);
  carrying.then(() => reporter.trace?.("", `${label} closed`), (cause) => {
    const kind = cause instanceof BridgeError ? cause.kind : "other";
    onFailure(new BridgeError(kind, phrase`${label}: ${messageOf(cause)}`, { cause, hint: hintOf(cause) }));
  });
}

/** Runs until `stop`, then lets open connections finish for as long as they may, and resets the rest. */
export async function untilStopped(
  multiplexer: Multiplexer,
  stop: AbortSignal,
  takeNoMore: () => void,
): Promise<void> {
  try {
    await Promise.race([pause(Infinity, stop), multiplexer.failed]);
  } finally {
    takeNoMore();
    await multiplexer.close();
  }
}

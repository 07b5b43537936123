import { Condition, pause } from "../common/wait.ts";

/** Ignored by default, and of no meaning to the runtime. */
const MARKER = "SIGURG";
/** A parent may have left the marker blocked, so that it never comes. */
const MARKER_WAIT = 1000;
/** Windows has no signal that a process can send to itself, so there it is only a wait. */
const WINDOWS_WAIT = 50;

/**
 * Resolves once the listeners of every signal that the process has been sent have run. The kernel signals a whole
 * group at once, but the runtime passes signals on from another thread, so a marker is sent down the same way.
 */
export async function pendingSignalsHandled(): Promise<void> {
  if (Deno.build.os === "windows") return await pause(WINDOWS_WAIT);
  const marker = new Condition();
  const heard = (): void => marker.notify();
  Deno.addSignalListener(MARKER, heard);
  try {
    // Signals that are passed on together come in no set order. The second marker is behind them all.
    for (let round = 0; round < 2; round++) {
      Deno.kill(Deno.pid, MARKER);
      await marker.wait(MARKER_WAIT);
    }
  } finally {
    Deno.removeSignalListener(MARKER, heard);
  }
}

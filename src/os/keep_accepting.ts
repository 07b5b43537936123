// When `accept` fails, as it does for want of a descriptor, a `node:net` server in Deno emits no error and never
// tries again. Telling its handle to listen once more makes it try, and changes nothing else.
import { closeSync, openSync } from "node:fs";
import type { Server } from "node:net";
import { devNull } from "node:os";
import { isOutOfDescriptors, reason } from "../common/errors.ts";

/** Milliseconds between tries, as a rule and just after a shortage, when connections may be queued. */
const USUAL_INTERVAL = 1000;
const SHORT_INTERVAL = 50;
/** For this long a shortage counts as recent, and is not reported again. */
const RECENT = 60_000;
/** Node's default. */
const BACKLOG = 511;

function descriptorShortage(): unknown {
  try {
    closeSync(openSync(devNull, "r"));
    return undefined;
  } catch (error) {
    return isOutOfDescriptors(error) ? error : undefined;
  }
}

/** Keeps a listening server accepting until it closes. `report` is told why, when connections have to wait. */
export function keepAccepting(server: Server, report: (problem: string) => void): void {
  let reportedAt = -Infinity;
  const isRecent = (): boolean => performance.now() - reportedAt < RECENT;
  const check = (): void => {
    const shortage = isRecent() ? undefined : descriptorShortage();
    if (!shortage) return;
    reportedAt = performance.now();
    report(`${reason(shortage)}; new connections wait until others close`);
  };
  const retry = (): void => {
    if (!server.listening) return;
    check();
    (server as { _handle?: { listen(backlog: number): number } })._handle?.listen(BACKLOG);
    setTimeout(retry, isRecent() ? SHORT_INTERVAL : USUAL_INTERVAL);
  };
  // A burst may be over before the next try.
  server.prependListener("connection", check);
  retry();
}

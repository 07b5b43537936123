import { BridgeError, isOutOfDescriptors, reason } from "../../common/errors.ts";
import { after, onAbort } from "../../common/wait.ts";
import type { Servers } from "../../server/servers.ts";
import { Child } from "./child.ts";
import type { Program } from "./program.ts";

/** How long the command may take to end after a signal. */
const GRACE = 10_000;
/** How long what it leaves running may take. */
const LEFTOVER_GRACE = 2000;

/** Runs the command of `serve -- COMMAND` against the servers, and takes its exit code. */
export async function runServedCommand(
  [executable, ...args]: string[],
  { urls, tokens, failed }: Servers,
  program: Program,
): Promise<void> {
  const env = {
    NATSBRIDGE_STORE: urls.store,
    ...urls.broker && { NATS_URL: urls.broker },
    ...urls.mqtt && { NATSBRIDGE_MQTT_URL: urls.mqtt },
    ...urls.ws && { NATSBRIDGE_WS_URL: urls.ws },
    ...urls.leaf && { NATSBRIDGE_LEAF_URL: urls.leaf },
    ...tokens.broker && { NATS_TOKEN: tokens.broker },
    // A store token that the user has set stays, since the command may use another store too.
    NATSBRIDGE_STORE_TOKEN: program.env("NATSBRIDGE_STORE_TOKEN") || tokens.store,
  };
  // With a process group of its own, the command can be ended with all that it started. At a terminal it must stay
  // in the terminal's group, to read the keyboard and to get Ctrl-C.
  const group = !Deno.stdin.isTerminal();
  let child: Child;
  try {
    child = new Child(executable, { args, env, stdin: "inherit" }, group, program);
  } catch (cause) {
    const problem = cause instanceof Deno.errors.NotFound ? "no such command" : reason(cause);
    const kind = isOutOfDescriptors(cause) ? "other" : "usage";
    throw new BridgeError(kind, `cannot run ${executable}: ${problem}`, { cause });
  }
  onAbort(program.stop, () => {
    if (program.signal === "SIGTERM") {
      child.end("SIGTERM", GRACE);
    } else if (group) {
      // Without a group it is at a terminal, where Ctrl-C has reached it already.
      child.signal("SIGINT");
      after(GRACE, () => child.signal("SIGKILL"));
    }
  });
  try {
    program.exitCode = (await Promise.race([child.status, failed])).code;
  } finally {
    // After a SIGTERM that was passed on, this only waits for the rest of the group.
    await child.end("SIGTERM", LEFTOVER_GRACE);
  }
}

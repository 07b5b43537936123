// Handlers that write to stdout, and tell `consume` when each message's output has been flushed.
import type { Handler } from "../../core/consume.ts";
import type { Stdout } from "../process/stdout.ts";
import type { Format } from "./formats/format.ts";
import { OutputOrder } from "./order.ts";

/** A format on its way to stdout. */
export interface Printing {
  handler: Handler;
  /** Waits until all is written, what failed messages wrote included. */
  flush(): Promise<void>;
}

/** For one message at a time. */
export function printInTurn(write: Format, stdout: Stdout): Printing {
  return {
    async handler(opened): ReturnType<Handler> {
      await write(opened, stdout);
      if (stdout.full) await stdout.room();
      const flushed = stdout.flushed();
      return flushed && { flushed };
    },
    flush: () => stdout.flush(),
  };
}

/** For messages that are handled side by side. Their output keeps the order in which they were started. */
export function printInOrder(write: Format, stdout: Stdout): Printing {
  const order = new OutputOrder(stdout);
  return {
    async handler(opened): ReturnType<Handler> {
      const output = order.open();
      let flushed: Promise<void> | undefined;
      try {
        await output.room();
        await write(opened, output);
      } finally {
        flushed = output.end();
      }
      return flushed && { flushed };
    },
    flush: () => order.flush(),
  };
}

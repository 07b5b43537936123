import type { Message, MessageSource } from "../../nats/message.ts";
import { abortable } from "../../common/wait.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { MIRRORING, readReceiving, RECEIVING } from "../flags/groups/receiving.ts";
import { STORE, UPLOADS_NOTHING } from "../flags/groups/store.ts";
import { ONE_TABLE } from "../flags/groups/tables.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/whole_file.ts";
import { messagesIn } from "../input/envelope_file.ts";
import { openSink } from "../receive/sink.ts";
import { inputFile } from "../input/input_file.ts";
import { listen } from "../receive/receive.ts";

/** `natsbridge decode`. */
export const command: Command = {
  operands: "[FILE]",
  about:
    `Reads envelopes from a file or stdin: one, indented or not, one a line, or an array of them. It needs no broker, unless a
    link points into the broker's Object Store.`,
  groups: [RECEIVING, MIRRORING, ONE_TABLE, STORE, CONNECTION],
  unused: [UPLOADS_NOTHING],
  examples: [
    ["Look inside a captured message", "natsbridge decode message.json"],
    ["Unpack what another client received", "nats sub --raw 'chat.>' | natsbridge decode --out inbox/"],
  ],
  run,
};

/** A signal ends it at once, although a read of stdin may never end. */
async function* untilStopped(
  batches: AsyncIterator<Message[]>,
  stop: AbortSignal,
): AsyncGenerator<Message[]> {
  try {
    while (true) {
      const next = await abortable(batches.next(), stop);
      if (next.done) return;
      yield next.value;
    }
  } catch (error) {
    if (!stop.aborted) throw error;
  }
}

async function run(args: Arguments, program: Program): Promise<void> {
  const input = inputFile(args.operands[0] ?? "-", program);
  const receiving = readReceiving(args);
  const sink = await openSink(receiving, readEndpoints(args, program), program, {
    origin: args.operands[0] ?? "stdin",
    finite: true,
  });
  await readyFile(receiving.readyFile, program)();
  const source: MessageSource = (stop) => untilStopped(messagesIn(input.open()), stop);
  await listen(source, sink, { ...receiving, finite: true }, program);
}

import type { Message } from "../../nats/message.ts";
import { abortable } from "../../common/wait.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { readReceiving, RECEIVING } from "../flags/groups/receiving.ts";
import { STORE } from "../flags/groups/store.ts";
import { warnOfUploadFlags } from "../flags/unused.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/ready_file.ts";
import { messagesIn } from "../input/envelope_file.ts";
import { Receiver } from "../receive/receive.ts";
import { openSink } from "../receive/sink.ts";
import { inputFile } from "../input/input_file.ts";

/** `natsbridge decode`. */
export const command: Command = {
  operands: "[FILE]",
  about:
    `Reads envelopes from a file or stdin: one, indented or not, one a line, or an array of them. It needs no broker, unless a
    link points into the broker's Object Store.`,
  groups: [RECEIVING, STORE, CONNECTION],
  examples: [
    ["Look inside a captured message", "natsbridge decode message.json"],
    ["Unpack what another client received", "nats sub --raw 'chat.>' | natsbridge decode --out inbox/"],
  ],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
  const input = inputFile(args.operands[0] ?? "-", program);
  const receiving = readReceiving(args);
  warnOfUploadFlags(args, program.stderr);
  const receiver = new Receiver(
    await openSink(receiving, readEndpoints(args, program), program),
    receiving,
    program,
  );
  await readyFile(receiving.readyFile, program)();
  await receiver.listen(async function* (stop: AbortSignal): AsyncGenerator<Message[]> {
    const batches = messagesIn(input.open());
    try {
      for (let next; !(next = await abortable(batches.next(), stop)).done;) yield next.value;
    } catch (error) {
      if (!stop.aborted) throw error;
    }
  }, true);
}

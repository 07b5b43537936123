import type { Message } from "../../nats/message.ts";
import { abortable } from "../../common/wait.ts";
import type { Arguments } from "../arguments/arguments.ts";
import type { Command } from "../arguments/command.ts";
import { readEndpoints } from "../arguments/endpoints.ts";
import { CONNECTION } from "../arguments/flags/connection.ts";
import { readReceiving, RECEIVING } from "../arguments/flags/receiving.ts";
import { STORE } from "../arguments/flags/store.ts";
import { warnOfUploadFlags } from "../arguments/unused.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/ready_file.ts";
import { messagesIn } from "../receive/envelope_file.ts";
import { Receiver } from "../receive/receiver.ts";
import { openSink } from "../receive/sink.ts";
import { inputFile } from "../send/input_file.ts";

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

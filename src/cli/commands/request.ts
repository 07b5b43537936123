import { pack } from "../../core/pack.ts";
import { failureIn, sendRequest } from "../../core/request.ts";
import { checkSubject } from "../../nats/subject.ts";
import { BridgeError } from "../../common/errors.ts";
import { formatDuration, plural } from "../../common/units.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import type { FlagGroup } from "../flags/flag.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { ENVELOPE, readEnvelope } from "../flags/groups/envelope.ts";
import { PAYLOADS, readPayloads } from "../flags/groups/payloads.ts";
import { MAX_PENDING, readReceiving, RECEIVING } from "../flags/groups/receiving.ts";
import { STORE } from "../flags/groups/store.ts";
import { TABLE_INPUT } from "../flags/groups/tables.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/ready_file.ts";
import type { Output } from "../process/stdout.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import { Receiver } from "../receive/receive.ts";
import { openSink, type Sink } from "../receive/sink.ts";
import { subscription } from "../receive/subscription.ts";
import { convertAll, openPayloads } from "../input/payloads.ts";

const REQUESTING: FlagGroup = {
  title: "Requesting",
  flags: [{
    name: "replies",
    value: "N",
    help: "Answers to gather, 1 if unset; 0 for all that come within --timeout",
  }, MAX_PENDING],
};

/** `natsbridge request`. */
export const command: Command = {
  operands: "SUBJECT [TEXT]",
  about:
    `Sends a message and prints the answer. It sets both the NATS reply subject and the envelope's reply_to.
    The timeout starts when the uploads have ended. A NACK or service-error headers are exit 8. On a --reply-to subject,
    it leaves the answers whose reply_to_msg_id names another request.`,
  groups: [REQUESTING, PAYLOADS, TABLE_INPUT, ENVELOPE, RECEIVING, STORE, CONNECTION],
  examples: [
    [
      "Send an image, and save the one that comes back",
      "natsbridge request img.gray --file a.png --format raw > b.png",
    ],
    ["Ask everybody who listens", "natsbridge request status ping --replies 0 --timeout 1s"],
  ],
  run,
};

/** A failure's text is shown by formats that describe messages, and kept out of where its data was expected. */
function withFailures(sink: Sink): Sink {
  const write = async (opened: OpenMessage, output: Output): Promise<void> => {
    const failure = failureIn(opened.received);
    if (!failure || sink.describes) await sink.write(opened, output);
    if (failure) throw failure;
  };
  const linksRead: Sink["linksRead"] = (received) => {
    const links = sink.linksRead(received);
    return links && failureIn(received) && !sink.describes ? [] : links;
  };
  return { ...sink, write, linksRead };
}

async function run(args: Arguments, program: Program): Promise<void> {
  const [subject] = args.operands;
  checkSubject(subject, "publish");
  args.exclude("replies", "count");
  const replies = args.integer("replies", 0) ?? args.integer("count") ?? 1;
  const limit = args.has("wait") ? "wait" : "timeout";
  const receiving = {
    ...readReceiving(args),
    count: replies || Infinity,
    wait: args.duration(limit)!,
    waitOnce: replies === 0,
  };
  const envelope = readEnvelope(args, program.stderr);
  if (args.has("plain") && args.has("msg-id")) program.stderr.warn("--msg-id has no effect with --plain");
  const options = readPayloads(args, program.stderr);
  const payloads = openPayloads(options, program);
  const endpoints = readEndpoints(args, program);
  const receiver = new Receiver(
    withFailures(await openSink(receiving, endpoints, program)),
    receiving,
    program,
  );
  const ready = readyFile(receiving.readyFile, program);

  const broker = await endpoints.broker();
  const reply = envelope.fields.reply_to ?? broker.inbox();
  const source = await subscription(
    broker,
    [reply],
    { maxPending: args.size("max-pending")! },
    ready,
    program,
  );
  program.grace = 0;
  const draft = { ...envelope, subject, reply, fields: { ...envelope.fields, reply_to: reply } };
  const converted = await convertAll(payloads, options, program);
  const request = await pack({ ...draft, payloads: converted }, await endpoints.packing());
  program.stderr.trace?.(request.envelope.correlation_id, `asking ${subject}, with answers on ${reply}`);

  const inbox = { source, shared: envelope.fields.reply_to !== undefined };
  const ending = await receiver.run(await sendRequest(broker, request, inbox, program.stderr));
  if (ending === "signal") throw program.interrupted("while waiting for an answer");
  if (ending === "wait" && receiver.taken < (replies || 1)) {
    const got = receiver.taken === 0 ? "no answer" : `only ${receiver.taken} of ${plural(replies, "answer")}`;
    throw new BridgeError(
      "timeout",
      `${got} on ${subject} within --${limit} ${formatDuration(receiving.wait)}`,
    );
  }
}

import { failureIn, openInbox, sendRequest } from "../../core/request.ts";
import { checkSubject } from "../../nats/subject.ts";
import { BridgeError } from "../../common/errors.ts";
import { formatDuration, plural } from "../../common/units.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { ENVELOPE, inTrace, readEnvelope } from "../flags/groups/envelope.ts";
import { PAYLOADS, readPayloads } from "../flags/groups/payloads.ts";
import { MAX_PENDING, readReceiving, RECEIVING } from "../flags/groups/receiving.ts";
import { STORE } from "../flags/groups/store.ts";
import { TABLE_INPUT } from "../flags/groups/tables.ts";
import { WRAPPING } from "../flags/groups/wrapping.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/whole_file.ts";
import type { Output } from "../process/stdout.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import { openSink, type Sink } from "../receive/sink.ts";
import { convertAll, openPayloads } from "../input/payloads.ts";
import { receive, subscribeOptions } from "../receive/receive.ts";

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
  groups: [REQUESTING, PAYLOADS, WRAPPING, TABLE_INPUT, ENVELOPE, RECEIVING, STORE, CONNECTION],
  unused: [{ flags: ["msg-id"], why: ({ args }) => args.has("plain") && "with --plain" }],
  examples: [
    [
      "Send an image, and save the one that comes back",
      "natsbridge request img.gray --file a.png --format raw > b.png",
    ],
    ["Ask everybody who listens", "natsbridge request status ping --replies 0 --timeout 1s"],
  ],
  run,
};

/** Fails at a NACK. Formats such as `json` still show it, but its text never goes where an answer's data would. */
function withFailures(sink: Sink): Sink {
  const write = async (opened: OpenMessage, output: Output): Promise<void> => {
    const failure = failureIn(opened.received);
    if (!failure || sink.describes) await sink.write(opened, output);
    if (failure) throw failure;
  };
  const { ahead } = sink.reader;
  const linksRead: typeof ahead.linksRead = (opened) =>
    failureIn(opened.received) && !sink.describes ? [] : ahead.linksRead(opened);
  return { ...sink, write, reader: { ...sink.reader, ahead: { ...ahead, linksRead } } };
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
  const envelope = inTrace(readEnvelope(args), program.env, program.stderr);
  const options = readPayloads(args, program.stderr);
  const payloads = openPayloads(options, program);
  const endpoints = readEndpoints(args, program);
  const sink = withFailures(
    await openSink(receiving, endpoints, program, { origin: `answers to ${args.operands[0]}` }),
  );
  const ready = readyFile(receiving.readyFile, program);

  const subscribing = subscribeOptions({ maxPending: args.size("max-pending")! }, program);
  const inbox = await openInbox(await endpoints.broker(), envelope.fields.reply_to, subscribing);
  await ready();
  const draft = { ...envelope, subject, payloads: await convertAll(payloads, options, program) };
  const answers = await sendRequest(draft, inbox, endpoints);

  const { reason, taken } = await receive(answers, sink, receiving, program);
  if (reason === "stop") throw program.interrupted("while waiting for an answer");
  if (reason === "wait" && taken < (replies || 1)) {
    const got = taken === 0 ? "no answer" : `only ${taken} of ${plural(replies, "answer")}`;
    throw new BridgeError(
      "timeout",
      `${got} on ${subject} within --${limit} ${formatDuration(receiving.wait)}`,
    );
  }
}

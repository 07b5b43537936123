import { exitCodeIn, failureIn, openInbox, outputOfFailure, sendRequest } from "../../core/request.ts";
import type { Opener } from "../../core/open_message.ts";
import { StreamedRequest } from "../../core/streaming/requester.ts";
import type { Chunks } from "../../common/bytes.ts";
import { type Format, writeData } from "../output/formats/format.ts";
import type { PayloadFilter } from "../output/formats/raw.ts";
import type { Draft } from "../../core/sending/pack.ts";
import type { MessageSource } from "../../nats/message.ts";
import { checkSubject } from "../../nats/subject.ts";
import { BridgeError, isKind, quote, usage } from "../../common/errors.ts";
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
import { openSink, type Sink } from "../receive/sink.ts";
import { convertAll, openPayloads } from "../input/payloads.ts";
import { receive, subscribeOptions } from "../receive/receive.ts";

const REQUESTING: FlagGroup = {
  title: "Requesting",
  flags: [{
    name: "stream",
    common: true,
    help: "Print the answer's bytes as they are made, for as long as that takes; leaving cancels the work",
  }, {
    name: "exit-status",
    help: "If the responder's command fails, exit with its code in place of 8",
  }, {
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
    it leaves the answers whose reply_to_msg_id names another request. With --stream, the timeout is only for the first sign of life, and the answer's files are for --out.`,
  groups: [REQUESTING, PAYLOADS, WRAPPING, TABLE_INPUT, ENVELOPE, RECEIVING, STORE, CONNECTION],
  unused: [
    { flags: ["msg-id", "exit-status"], why: ({ args }) => args.has("plain") && "with --plain" },
    {
      flags: ["format"],
      why: ({ args }) =>
        args.has("stream") && args.text("format") !== "raw" && "with --stream, which prints bare bytes",
    },
    {
      flags: ["concurrency", "grace", "web-port", "with"],
      why: ({ args }) => args.has("stream") && "with --stream",
    },
  ],
  examples: [
    [
      "Send an image, and save the one that comes back",
      "natsbridge request img.gray --file a.png --format raw > b.png",
    ],
    [
      "A step that runs elsewhere, with its log, files and exit code",
      "natsbridge request ci.test --file build/ --stream --exit-status --out reports",
    ],
    ["Ask everybody who listens", "natsbridge request status ping --replies 0 --timeout 1s"],
  ],
  run,
};

/**
 * Fails at a NACK. Formats such as `json` show it whole. Where an answer's data would go, only the failed command's
 * output does, and never the error's text.
 */
function withFailures(sink: Sink, passesExitCode: boolean, program: Program): Sink {
  const open: Opener = (message) => {
    const opened = sink.reader.open(message);
    if (!opened || sink.describes || !failureIn(opened.received)) return opened;
    const kept = new Set(outputOfFailure(opened.received));
    opened.payloads = opened.payloads.filter((payload) => kept.has(payload));
    return opened;
  };
  const write: Format = async (opened, output) => {
    const failure = failureIn(opened.received);
    if (!failure) return await sink.write(opened, output);
    try {
      if (sink.describes || opened.payloads.length > 0) await sink.keep(opened, output);
    } catch (error) {
      // The exit code tells of the responder's failure, even if its output cannot be had.
      if (!isKind(error, "data", "store")) throw error;
      program.stderr.error(error);
    }
    if (passesExitCode) program.exitCode ||= exitCodeIn(opened.received) ?? 0;
    throw failure;
  };
  return { ...sink, write, reader: { ...sink.reader, open } };
}

/** Refuses what cannot go with `--stream`, which prints one responder's bytes, on a subject of its own. */
function checkStreaming(args: Arguments, replies: number): void {
  args.exclude("stream", "exec", "worker", "match", "reply-to");
  if (replies !== 1) throw usage("--stream takes one answer: leave out --replies and --count");
}

/** Writes each piece out before the next is taken, so that a reader who has left is noticed at once. */
async function* flushing(chunks: Chunks, { stdout }: Program): Chunks {
  for await (const chunk of chunks) {
    yield chunk;
    await stdout.flush();
  }
}

/** What `--stream` prints of the answer itself: all but its files. An answer in one piece starts with its output. */
function allButFiles(isStreamed: () => boolean, saves: boolean, { stderr }: Program): PayloadFilter {
  return (payload, { received }) => {
    const isFile = payload.metadata.mtime !== undefined;
    if (!isFile || (!isStreamed() && payload === received.payloads[0])) return true;
    if (!saves) stderr.warn(`the answer's file ${quote(payload.dataname)} is left out: --out DIR saves it`);
    return false;
  };
}

async function run(args: Arguments, program: Program): Promise<void> {
  const [subject] = args.operands;
  checkSubject(subject, "publish");
  args.exclude("replies", "count");
  const replies = args.integer("replies", 0) ?? args.integer("count") ?? 1;
  const streams = args.has("stream");
  if (streams) checkStreaming(args, replies);
  const limit = args.has("wait") ? "wait" : "timeout";
  const receiving = {
    ...readReceiving(args),
    ...streams && { format: "raw" },
    count: replies || Infinity,
    wait: args.duration(limit)!,
    waitOnce: replies === 0,
  };
  const envelope = inTrace(readEnvelope(args), program.env, program.stderr);
  const options = readPayloads(args, program.stderr);
  const payloads = openPayloads(options, program);
  const endpoints = readEndpoints(args, program);
  let streamed: StreamedRequest | undefined = undefined;
  const prints = streams ? allButFiles(() => streamed!.isStreamed, args.has("out"), program) : undefined;
  const sink = withFailures(
    await openSink(receiving, endpoints, program, { origin: `answers to ${subject}`, prints }),
    args.has("exit-status"),
    program,
  );
  const ready = readyFile(receiving.readyFile, program);
  const readyDraft = async (): Promise<Draft> => {
    await ready();
    return { ...envelope, subject, payloads: await convertAll(payloads, options, program) };
  };

  const subscribing = subscribeOptions({ maxPending: args.size("max-pending")! }, program);
  const broker = await endpoints.broker();
  let answers: MessageSource;
  if (streams) {
    streamed = new StreamedRequest(broker, subscribing);
    try {
      if (receiving.readyFile) await broker.flush();
      const output = streamed.output(await readyDraft(), endpoints, receiving.wait, limit);
      await writeData(program.stdout, flushing(output, program));
    } finally {
      await streamed.close();
    }
    answers = streamed.answers;
  } else {
    const inbox = await openInbox(broker, envelope.fields.reply_to, subscribing);
    answers = await sendRequest(await readyDraft(), inbox, endpoints);
  }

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

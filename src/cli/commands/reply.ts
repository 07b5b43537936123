import type { Answerer } from "../../core/relay.ts";
import { reply } from "../../core/reply.ts";
import { usage } from "../../common/errors.ts";
import type { Reporter } from "../../common/reporter.ts";
import { checkServiceName, checkServiceVersion, type Endpoint, NatsService } from "../../core/service.ts";
import type { Message } from "../../nats/message.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { ENVELOPE, ENVELOPE_ONLY, readEnvelope } from "../flags/groups/envelope.ts";
import { type PayloadOptions, PAYLOADS, readPayloads } from "../flags/groups/payloads.ts";
import {
  MAX_PENDING,
  readReceiving,
  readSubscribing,
  RECEIVING,
  type ReceivingOptions,
} from "../flags/groups/receiving.ts";
import { STORE } from "../flags/groups/store.ts";
import { TABLE_INPUT } from "../flags/groups/tables.ts";
import { ALLOW_CLEARTEXT, WRAPPING } from "../flags/groups/wrapping.ts";
import { listeningSubjects } from "../flags/groups/range.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/whole_file.ts";
import { openSink, type Sink } from "../receive/sink.ts";
import { listen, subscription } from "../receive/receive.ts";
import { echoAnswer, fixedAnswer } from "../receive/answers.ts";

const REPLYING: FlagGroup = {
  title: "Replying",
  flags: [
    { name: "echo", common: true, help: "Answer with the request's own payloads" },
    { name: "retained", help: "Answer a subject pattern with its MQTT retained messages, as a JSON list" },
    {
      name: "queue",
      value: "NAME",
      default: "natsbridge",
      help: "The queue group, of which one member gets each request",
    },
    { name: "service", value: "NAME", help: "Show up in `nats service ls` and `stats` under this name" },
    {
      name: "service-version",
      value: "X.Y.Z",
      help: "The version that it shows there; natsbridge's own if unset",
    },
    ALLOW_CLEARTEXT,
    MAX_PENDING,
  ],
};

/** The flags that describe a payload of the responder's own making. */
const OF_PAYLOADS = ["name", "type", "payload-meta"];

/** `natsbridge reply`. */
export const command: Command = {
  operands: "SUBJECT [TEXT]",
  about:
    `Answers each request with fixed payloads, an echo, or the result of --worker or --exec: its stdout, then any files that
    it leaves in $NATSBRIDGE_REPLY_DIR. A failure is answered with a NACK that has its output, and the responder goes on. Requests are
    printed as --format says.`,
  groups: [REPLYING, PAYLOADS, WRAPPING, TABLE_INPUT, ENVELOPE, RECEIVING, STORE, CONNECTION],
  unused: [
    { flags: ["msg-id", "reply-to"], why: ({ args }) => args.has("plain") && "with --plain" },
    { flags: OF_PAYLOADS, why: ({ args }) => args.has("echo") && "with --echo" },
    {
      flags: [...OF_PAYLOADS, ...ENVELOPE_ONLY, "reply-to"],
      why: ({ args }) => args.has("retained") && "with --retained",
    },
  ],
  examples: [
    ["A shell command as a service", "natsbridge reply img.gray --exec 'convert - -colorspace Gray png:-'"],
    ["Acknowledge commands", "natsbridge reply device.cmd done --purpose ACK"],
    ["MQTT's retained messages for any NATS client", "natsbridge reply site1.retained --retained"],
  ],
  run,
};

function readAnswerPayloads(args: Arguments, { exec }: ReceivingOptions, reporter: Reporter): PayloadOptions {
  const options = readPayloads(args, reporter);
  if ([exec, args.has("echo"), args.has("retained"), options.inputs.length].filter(Boolean).length > 1) {
    throw usage("answer with payloads, --echo, --retained, --exec or --worker, and not with several of them");
  }
  return options;
}

/** Undefined for `--retained`, whose answers need the broker. */
async function answererFor(
  args: Arguments,
  options: PayloadOptions,
  { command }: Sink,
  program: Program,
): Promise<Answerer | undefined> {
  if (args.has("retained")) return undefined;
  if (command) return await command.answerer({ ...options, keepsEmpty: true });
  return args.has("echo") ? echoAnswer : await fixedAnswer(options, program);
}

function readService(args: Arguments, endpoint: Endpoint): NatsService | undefined {
  args.require("service", "service-version");
  if (!args.has("service")) return undefined;
  const name = args.text("service") ?? "";
  checkServiceName(name);
  const version = args.all("service-version").at(-1);
  if (version !== undefined) checkServiceVersion(version);
  return new NatsService(name, endpoint, version);
}

/** False for a request that `--match` passes over. Another responder may want it, so it gets no stream from this one. */
function isSelected(message: Message, { reader }: Sink): boolean {
  try {
    const opened = reader.open(message);
    opened?.close();
    return opened !== undefined;
  } catch {
    // A request that cannot be read is answered with a NACK.
    return true;
  }
}

async function run(args: Arguments, program: Program): Promise<void> {
  const [subject] = listeningSubjects(args.operands.slice(0, 1), program.stderr);
  const { dialect, fields, headers } = readEnvelope(args);
  args.exclude("retained", "dialect");
  const chosen = args.text("dialect") || args.has("plain") ? dialect : undefined;
  const receiving = readReceiving(args);
  const subscribing = readSubscribing(args);
  const endpoints = readEndpoints(args, program);
  const service = readService(args, { subject, queue: subscribing.queue });
  const payloads = readAnswerPayloads(args, receiving, program.stderr);
  const isFixed = !receiving.exec && !args.has("echo") && !args.has("retained");
  const style = {
    fields,
    headers,
    dialect: args.has("retained") ? "plain" as const : chosen,
    // A fixed answer tells nothing of its request.
    allowsCleartext: isFixed || args.has("allow-cleartext"),
  };
  const sink = await openSink(receiving, endpoints, program, {
    origin: [subject],
    sends: "answers",
    echoes: args.has("echo"),
  });
  const given = await answererFor(args, payloads, sink, program);
  const ready = readyFile(receiving.readyFile, program);

  const broker = await endpoints.broker();
  const answerer = given ??
    await (await import("../receive/retained.ts")).retainedAnswer(broker, program);
  const onUndelivered = (error: unknown): void => program.fail(error);
  const relay = await reply(endpoints, { subject, style, answerer, service, onUndelivered });
  const onArrival = (message: Message): void =>
    relay.arrived(message, () => receiving.match.length === 0 || isSelected(message, sink));
  try {
    const source = await subscription(broker, [subject], { ...subscribing, onArrival }, ready, program);
    if (program.stdout.terminal) program.stderr.notice(`answering on ${subject}`);
    await listen(source, sink, { ...receiving, relay }, program);
  } finally {
    await relay.close();
  }
}

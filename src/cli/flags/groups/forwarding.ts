import { usage } from "../../../common/errors.ts";
import type { Reporter } from "../../../common/reporter.ts";
import { checkDestination } from "../../../core/forwarder.ts";
import type { AnswerStyle } from "../../../core/relay.ts";
import { checkSubject } from "../../../nats/subject.ts";
import type { Arguments } from "../arguments.ts";
import type { FlagGroup } from "../command.ts";
import { ENVELOPE, readEnvelope } from "./envelope.ts";
import { type PayloadOptions, PAYLOADS, readPayloads } from "./payloads.ts";
import { ALLOW_CLEARTEXT, WRAPPING } from "./wrapping.ts";

/** The sending flags that describe a command's result. */
const OF_RESULTS = ["name", "type", "purpose", "sender-name", "meta", "dialect", "plain", "compress"];

/** Sending on to another subject. */
export const FORWARDING: FlagGroup = {
  title: "Forwarding",
  flags: [
    {
      name: "to",
      value: "SUBJECT",
      refusesEmpty: true,
      help: "Publish the result of --exec or --worker here, or with neither, the message itself",
    },
    ...[...PAYLOADS.flags, ...ENVELOPE.flags, ...WRAPPING.flags].filter(({ name }) =>
      OF_RESULTS.includes(name) || name === "header" || name === "encrypt-to"
    ),
    ALLOW_CLEARTEXT,
  ],
  unused: [
    {
      flags: OF_RESULTS,
      why: ({ args }) =>
        args.has("to") && !args.hasAny("exec", "worker") &&
        "without --exec or --worker: the message is forwarded as it is",
    },
    {
      flags: ["threshold"],
      why: ({ args }) =>
        !(args.has("to") && args.hasAny("exec", "worker")) && "here: only a result for --to is uploaded",
    },
    {
      // A forwarded message and a dead letter may have a link renewed.
      flags: ["ttl", "one-shot", "part-size"],
      why: ({ args }) => !args.hasAny("to", "durable") && "here: only a result for --to is uploaded",
    },
  ],
};

export interface ForwardingOptions {
  subject: string;
  style: AnswerStyle;
  payloads: PayloadOptions;
}

/** Reads `--to`, for a command that reads the subjects `sources`. */
export function readForwarding(
  args: Arguments,
  sources: readonly string[],
  reporter: Reporter,
): ForwardingOptions | undefined {
  args.require("to", ...FORWARDING.flags.map(({ name }) => name));
  if (!args.has("to")) return undefined;
  const subject = args.text("to")!;
  checkSubject(subject, "publish", "--to subject");
  checkDestination(subject, sources);
  if (args.text("format") === "table") throw usage("--to and --format table cannot be used together");
  if (args.has("encrypt-to") && !args.hasAny("exec", "worker")) {
    throw usage(
      "--encrypt-to needs --exec or --worker: without them, the message is forwarded as it is",
      "To encrypt each message's first payload, add --exec cat.",
    );
  }
  const { dialect, fields, headers } = readEnvelope(args);
  const chosen = args.text("dialect") || args.has("plain") ? dialect : undefined;
  const payloads = readPayloads(args, reporter, args.operands.length);
  const allowsCleartext = args.has("allow-cleartext");
  return { subject, style: { fields, headers, dialect: chosen, allowsCleartext }, payloads };
}

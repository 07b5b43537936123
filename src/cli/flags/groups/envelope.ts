import type { Draft } from "../../../core/sending/pack.ts";
import { headerBytes, headerValue, isValidHeader } from "../../../nats/message.ts";
import { checkSubject } from "../../../nats/subject.ts";
import type { Environment } from "../../../common/environment.ts";
import type { Reporter } from "../../../common/reporter.ts";
import type { Dialect } from "../../../envelope/types.ts";
import { type Arguments, pair } from "../arguments.ts";
import type { FlagGroup } from "../command.ts";

/** What a message says about itself. */
export const ENVELOPE: FlagGroup = {
  title: "Envelope",
  flags: [
    { name: "correlation-id", value: "ID", help: "Ties an exchange together; a new UUID if unset" },
    {
      name: "msg-id",
      value: "ID",
      help: "Names the message; a new UUID if unset. With --lines, ID-1, ID-2 and so on",
    },
    { name: "purpose", value: "TEXT", help: "Such as ACK or updateStatus; chat if unset" },
    { name: "sender-name", value: "NAME", help: "NATSBridge if unset" },
    { name: "sender-id", value: "ID", help: "A new UUID for each run if unset" },
    { name: "receiver-name", value: "NAME", help: "Everyone if unset" },
    { name: "receiver-id", value: "ID", help: "Everyone if unset" },
    { name: "reply-to", value: "SUBJECT", help: "Where to answer" },
    { name: "reply-to-msg-id", value: "ID", help: "The message that this one answers" },
    { name: "meta", value: "KEY=VALUE", help: "Add to the envelope's metadata" },
    {
      name: "dialect",
      value: "DIALECT",
      env: "NATSBRIDGE_DIALECT",
      choices: ["snake", "camel"],
      help: "How keys are spelled; snake if unset",
    },
    { name: "header", short: "H", value: "K:V", help: "Add a NATS header" },
    { name: "plain", help: "Send one payload's bytes with no envelope" },
  ],
};

/** What every message of a run shares. */
export type EnvelopeOptions = Omit<Draft, "subject" | "payloads">;

/** The flags that only an envelope can carry. */
export const ENVELOPE_ONLY: string[] = ENVELOPE.flags.map(({ name }) => name)
  .filter((name) => !["header", "plain", "reply-to"].includes(name)).concat("payload-meta");

/** A draft with the trace that `--exec` has passed on, unless its own headers name one. */
export function inTrace(draft: EnvelopeOptions, env: Environment, reporter: Reporter): EnvelopeOptions {
  const { headers = [] } = draft;
  const header = ["traceparent", env("NATSBRIDGE_TRACEPARENT") ?? ""] as const;
  if (header[1] === "" || headerValue(headers, "traceparent") !== undefined) return draft;
  if (isValidHeader(header)) return { ...draft, headers: [...headers, header] };
  reporter.warn("NATSBRIDGE_TRACEPARENT is not one line, and is ignored");
  return draft;
}

export function readEnvelope(args: Arguments): EnvelopeOptions {
  args.exclude("plain", ...ENVELOPE_ONLY.filter((name) => name !== "msg-id"));
  const headers = args.all("header").map((header) => pair("header", header, ":", "K:V"))
    .map(([name, value]) => [name.trim(), value.trim()] as const);
  headerBytes(headers);
  const replyTo = args.text("reply-to");
  if (replyTo) checkSubject(replyTo, "publish", "--reply-to subject");
  return {
    dialect: args.has("plain") ? "plain" : (args.text("dialect") ?? "snake") as Dialect,
    headers,
    // With no envelope to say it in, NATS's own reply subject does.
    reply: args.has("plain") ? replyTo : undefined,
    fields: {
      correlation_id: args.text("correlation-id"),
      msg_id: args.text("msg-id"),
      msg_purpose: args.text("purpose"),
      sender_name: args.text("sender-name"),
      sender_id: args.text("sender-id") ?? crypto.randomUUID(),
      receiver_name: args.text("receiver-name"),
      receiver_id: args.text("receiver-id"),
      reply_to: replyTo,
      reply_to_msg_id: args.text("reply-to-msg-id"),
      metadata: Object.fromEntries(args.all("meta").map((entry) => pair("meta", entry, "=", "KEY=VALUE"))),
    },
  };
}

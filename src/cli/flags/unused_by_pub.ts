// The flags of `pub` that make no difference in some of its uses.
import { headerValue } from "../../nats/message.ts";
import type { Draft } from "../../core/sending/pack.ts";
import type { Reporter } from "../../common/reporter.ts";
import type { Payload } from "../../payload/source.ts";
import type { Arguments } from "./arguments.ts";
import { STORE } from "./groups/store.ts";
import { warnOfUnused } from "./unused.ts";

/** The store flags that a sender has a use for only if it uploads. */
const UPLOADING = STORE.flags.map(({ name }) => name).filter((name) =>
  !["allow-link", "max-size"].includes(name)
);

/** Warns of each flag that this `pub` will not heed. */
export function warnOfUnusedByPub(
  args: Arguments,
  { headers = [] }: Pick<Draft, "headers">,
  payloads: readonly Payload[],
  reporter: Reporter,
): void {
  const unused = (flags: readonly string[], why: string): void => warnOfUnused(args, reporter, flags, why);
  const isAcknowledged = args.has("jetstream");

  if (!args.has("lines") && !args.has("envelopes")) unused(["rate"], "it needs --lines or --envelopes");
  if (!args.has("batch")) unused(["batch-wait"], "it needs --batch");
  if (args.has("no-publish")) unused(["header"], "--no-publish prints only the envelope");

  if (!payloads.some(({ type }) => type === "table")) unused(["max-size"], "no payload is sent as a table");

  unused(["allow-link"], "pub follows no links");
  if (args.has("envelopes")) unused(UPLOADING, "--envelopes leaves links as they are");
  if (args.has("plain")) unused(UPLOADING, "--plain sends no links");

  const hasOwnId = Boolean(headerValue(headers, "Nats-Msg-Id"));
  if (args.has("plain")) {
    unused(["name"], "--plain sends no name");
    if (!isAcknowledged) unused(["msg-id"], "--plain has no envelope, and only -J sends it as a header");
    else if (hasOwnId) unused(["msg-id"], "the header Nats-Msg-Id takes its place");
    if (isAcknowledged) {
      unused(["reply-to"], "with --plain -J, the stream's acknowledgement takes the reply subject");
    }
  } else if (isAcknowledged && hasOwnId && args.has("msg-id")) {
    reporter.warn("the stream knows a repeat by the header Nats-Msg-Id, and not by --msg-id");
  }
}

// `--to`: a sink whose results, or whose messages, go on to another subject.
import type { Handler } from "../../core/consume.ts";
import type { Endpoints } from "../../core/endpoints.ts";
import { type Forwarded, Forwarder } from "../../core/forwarder.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import { coreOutlet, type Outlet } from "../../core/sending/outlet.ts";
import type { ForwardingOptions } from "../flags/groups/forwarding.ts";
import type { ReceivingOptions } from "../flags/groups/receiving.ts";
import type { Sink, SinkUse } from "./sink.ts";

/** Adds the sending to a sink. A message counts as done only once its result is confirmed. */
export async function sendingOn(sink: Sink, forwarding: ForwardingOptions, outlet: Outlet): Promise<Sink> {
  const forwarder = new Forwarder(forwarding.subject, outlet, forwarding.style);
  const answerer = await sink.command?.answerer({ ...forwarding.payloads, keepsEmpty: false });
  const send = async (opened: OpenMessage): Promise<Forwarded | undefined> => {
    if (!answerer) return await forwarder.forward(opened);
    let sent: Forwarded | undefined;
    await answerer(opened, async (payloads) => {
      sent = await forwarder.sendResult(opened, payloads);
    });
    return sent;
  };
  const wrap = (show: Handler): Handler => async (opened) => {
    if (answerer) forwarder.admit(opened);
    const shown = await show(opened);
    const sent = await send(opened);
    if (!shown || !sent) return sent ?? shown;
    return { flushed: Promise.all([shown.flushed, sent.flushed]).then(() => {}) };
  };
  return { ...sink, wrap, settle: () => forwarder.finish() };
}

/** How a sink is used by a command that may have `--to`. */
export function sendsOf(
  forwarding: ForwardingOptions | undefined,
  { exec }: ReceivingOptions,
): SinkUse["sends"] {
  return forwarding && { reads: exec !== undefined, isSilent: true };
}

/** A sink with the sending that `--to` asks for, if it does, on core NATS. */
export async function sendingOnCore(
  sink: Sink,
  forwarding: ForwardingOptions | undefined,
  endpoints: Endpoints,
): Promise<Sink> {
  return forwarding
    ? await sendingOn(sink, forwarding, await coreOutlet(endpoints, forwarding.subject))
    : sink;
}

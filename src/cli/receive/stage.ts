// `--to`: a command's results, or the messages themselves, go on to another subject.
import type { Endpoints } from "../../core/endpoints.ts";
import { Forwarder, type Forwarding } from "../../core/forwarder.ts";
import type { Relay } from "../../core/relay.ts";
import { coreOutlet } from "../../core/sending/outlet.ts";
import type { ForwardingOptions } from "../flags/groups/forwarding.ts";
import type { Sink } from "./sink.ts";

/** What `--to` sends, if it is given: the results of the sink's command, or else the messages. */
export async function forwardingOf(
  to: ForwardingOptions | undefined,
  { command }: Sink,
): Promise<Forwarding | undefined> {
  return to && { ...to, answerer: await command?.answerer({ ...to.payloads, keepsEmpty: false }) };
}

/** The relay for `--to` on core NATS, if that flag is given. */
export async function relayOnCore(
  to: ForwardingOptions | undefined,
  sink: Sink,
  endpoints: Endpoints,
): Promise<Relay | undefined> {
  const forwarding = await forwardingOf(to, sink);
  return forwarding && new Forwarder(forwarding, await coreOutlet(endpoints, forwarding.subject));
}

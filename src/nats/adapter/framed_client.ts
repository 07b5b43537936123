// The two hooks into the client that let a transport frame messages itself.
import { NatsConnectionImpl, type ProtocolHandler, setTransportFactory } from "@nats-io/nats-core/internal";
import type { ConnectionOptions, NatsConnection } from "../client.ts";
import type { Deliver } from "./frames.ts";

/** What such a transport adds to the client's own. */
interface FramedOutput {
  send(frame: Uint8Array | string): void;
}

/** The client that each set of options made, once it has connected. Before that it has no subscriptions. */
const clients = new WeakMap<ConnectionOptions, ProtocolHandler>();

/** Hands messages to the client that was made with `options`, past its parser. */
export function deliveryTo(options: ConnectionOptions): Deliver {
  let client: ProtocolHandler | undefined;
  return (line, content) => {
    client ??= clients.get(options);
    client?.processMsg(line, content);
  };
}

/** Connects on such a transport. The client keeps one for the whole process, and this replaces it. */
export async function connectFramed(
  options: ConnectionOptions,
  transports: Parameters<typeof setTransportFactory>[0],
): Promise<NatsConnection> {
  setTransportFactory(transports);
  const connection = await NatsConnectionImpl.connect(options);
  const { protocol } = connection as NatsConnectionImpl;
  clients.set(protocol.options, protocol);
  // The client joins a command's parts in a new buffer, which copies every payload. The transport takes them apart.
  const buffered = protocol.sendCommand.bind(protocol);
  protocol.sendCommand = (command, ...parts) => {
    if (!protocol.connected || protocol.outbound.size() > 0) return buffered(command, ...parts);
    (protocol.transport as FramedOutput).send(command);
    for (const part of parts) protocol.transport.send(part);
  };
  return connection;
}

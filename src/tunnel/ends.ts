// The two ends of a tunnel: `expose` dials the target for each connection that `connect` asks for.
import { BridgeError, hintOf, messageOf } from "../common/errors.ts";
import { option, phrase, type Text } from "../common/phrase.ts";
import type { Reporter } from "../common/reporter.ts";
import { abortable, pause } from "../common/wait.ts";
import { type Subjects, TunnelEnd } from "./routing.ts";
import type { Broker } from "../nats/broker.ts";
import type { Message } from "../nats/message.ts";
import { connectionOf, decodeFrame, hex, randomId } from "../connection/frames.ts";
import { type Address, dial, formatAddress, listen, localOf, reset } from "./sockets.ts";
import type { Socket } from "node:net";
import type { Local } from "../connection/connection.ts";

/** Options of an end that takes connections until it is stopped. */
export interface ListeningOptions {
  /** Connections to carry at once. One more is turned away. */
  maxConnections: number;
  /** Take no new connection. Those that are open go on until the broker's signal aborts. */
  stop: AbortSignal;
  reporter: Reporter;
  /** Hears of each connection that failed or was turned away. */
  onFailure(error: unknown): void;
}

/** Why one more connection cannot be taken, if it cannot. */
function whyFull(open: number, { maxConnections }: ListeningOptions): Text | undefined {
  return open >= maxConnections ? phrase`${option("max-connections", maxConnections)} is reached` : undefined;
}

/** Reports that a connection has opened, and later how it ended. */
function reportConnection(
  label: string,
  carrying: Promise<void>,
  { reporter, onFailure }: ListeningOptions,
): void {
  reporter.trace?.("", `${label} opened`);
  carrying.then(() => reporter.trace?.("", `${label} closed`), (cause) => {
    const kind = cause instanceof BridgeError ? cause.kind : "other";
    onFailure(new BridgeError(kind, phrase`${label}: ${messageOf(cause)}`, { cause, hint: hintOf(cause) }));
  });
}

/** Runs until `stop`, then lets open connections finish for as long as they may, and resets the rest. */
async function untilStopped(
  end: TunnelEnd,
  stop: AbortSignal,
  takeNoMore: () => void,
): Promise<void> {
  try {
    await abortable(pause(Infinity, stop), end.failed);
  } finally {
    takeNoMore();
    await end.multiplexer.close();
  }
}

/** All who expose one name are in this queue group, so each connection goes to one of them. */
const QUEUE = "natsbridge";

/** Connects whoever asks to `target`, until stopped. `ready` is called once the broker has confirmed that. */
export async function expose(
  broker: Broker,
  subjects: Subjects,
  target: Address,
  options: ListeningOptions,
  ready: () => Promise<void>,
): Promise<void> {
  const end = new TunnelEnd(broker, subjects, "expose");
  const take = ({ subject, data }: Message): void => {
    const id = connectionOf(subject);
    const frame = decodeFrame(data);
    if (!id || frame?.type !== "open" || end.multiplexer.has(id)) return;
    const full = options.stop.aborted ? "it is stopping" : whyFull(end.multiplexer.size, options);
    if (full) {
      end.reject(frame.from, id, "refuse", full);
      return options.onFailure(new BridgeError("other", phrase`connection ${id}: ${full}`));
    }
    const carrying = end.run(id, async (connection) => {
      connection.receive(frame);
      connection.check();
      // Accepting before the target answers keeps the other end waiting for the true reason, if there is one.
      connection.greet("accept");
      await connection.carry(dial(target, broker.timeout, (error) => connection.fail(error, "refuse")));
    });
    reportConnection(`connection ${id}`, carrying, options);
  };
  const requests = broker.listen(subjects.open("*"), take, { queue: QUEUE });
  await end.confirm();
  await ready();
  await untilStopped(end, options.stop, () => {
    requests.drain().catch(() => {});
  });
}

function carry(end: TunnelEnd, local: Local): Promise<void> {
  const { broker } = end.multiplexer;
  return end.run(hex(randomId()), async (connection) => {
    await broker.whenUp(broker.timeout).then(
      () => connection.greet("open"),
      (error) => connection.fail(error),
    );
    await connection.carry(local);
  });
}

/** Carries one connection, and throws unless all of it arrived, both ways. */
export async function connectOne(
  broker: Broker,
  subjects: Subjects,
  local: Local,
  ready: () => Promise<void>,
): Promise<void> {
  const end = new TunnelEnd(broker, subjects, "connect");
  await end.confirm();
  await ready();
  await carry(end, local).finally(() => end.multiplexer.close());
}

/** Carries each connection that is made to `address`, until stopped. `ready` is told the address that it got. */
export async function connectEach(
  broker: Broker,
  subjects: Subjects,
  address: Address,
  options: ListeningOptions,
  ready: (address: Address) => Promise<void>,
): Promise<void> {
  const end = new TunnelEnd(broker, subjects, "connect");
  await end.confirm();
  const take = (socket: Socket): void => {
    const from = formatAddress({ host: socket.remoteAddress ?? "?", port: socket.remotePort ?? 0 });
    const full = whyFull(end.multiplexer.size, options);
    if (!full) {
      return reportConnection(
        `connection from ${from}`,
        carry(end, localOf(socket, "the client")),
        options,
      );
    }
    reset(socket);
    options.onFailure(new BridgeError("other", phrase`connection from ${from}: ${full}`));
  };
  const listener = await listen(address, take, options.onFailure);
  await ready(listener.address);
  await untilStopped(end, options.stop, () => listener.server.close());
}

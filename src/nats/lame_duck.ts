import { deadline, pause } from "../common/wait.ts";
import type { Broker } from "./broker.ts";
import type { NatsConnection } from "./client.ts";
import { Handover } from "./handover.ts";

/** Milliseconds for a subscription, or a message, to cross from one server of a cluster to the others. */
const PROPAGATION = 500;

/** Moves to another server before the one with `serverId` closes the connection, if another can be reached. */
export async function leave(
  broker: Broker,
  serverId: string | undefined,
  dialOther: () => Promise<NatsConnection>,
): Promise<void> {
  const { connection } = broker;
  const stillThere = (): boolean =>
    broker.up && !connection.isClosed() && connection.info?.server_id === serverId;
  if (!stillThere()) return;
  const spare = await dialOther().catch(() => undefined);
  if (!spare) return broker.notice("the broker is about to shut down, and no other server can be reached");
  const listeners = [...broker.subscribed].filter(({ subscription }) => !subscription.isClosed());
  const handovers = listeners.map((listener) => new Handover(listener, spare));
  const stopWatching = broker.on(({ type }) => {
    for (const handover of handovers) {
      if (type === "down") handover.left();
      if (type === "up") handover.arrived();
    }
  });
  const inTime = (done: Promise<void>): Promise<void> =>
    deadline(done, broker.timeout, () => broker.silence("the broker"));
  try {
    await inTime(spare.flush());
    await pause(PROPAGATION);
    if (!stillThere()) return;
    for (const handover of handovers) handover.leaveQueue(connection);
    broker.up = false;
    broker.moving = true;
    await inTime(connection.flush()).catch(() => {
      broker.outages++;
    });
    // What is sent by way of the next server must not overtake what this one has been given.
    await pause(PROPAGATION);
    if (broker.moving && connection.info?.server_id === serverId) await connection.reconnect();
    await broker.whenUp(broker.timeout).catch(() =>
      broker.notice("the next server has not answered yet; reconnecting")
    );
    await inTime(connection.flush());
    await pause(PROPAGATION);
  } finally {
    stopWatching();
    await inTime(spare.drain()).catch(() => spare.close());
    for (const handover of handovers) handover.spareClosed();
    await pause(PROPAGATION);
    for (const handover of handovers) handover.end();
  }
}

// Whether the broker answers, for a person who is watching. The client itself misses a frozen one for half a minute.
import { pause } from "../common/wait.ts";
import type { Broker } from "./broker.ts";

/** Milliseconds between one ping's answer and the next ping. */
const INTERVAL = 2000;

/** Tells `listener` of each change, until the connection is closed. */
export async function watchHealth(broker: Broker, listener: (status: "down" | "up") => void): Promise<void> {
  const closed = new AbortController();
  broker.connection.closed().then(() => closed.abort());
  let status = "up";
  const tell = (now: "down" | "up"): void => {
    if (now === status || closed.signal.aborted) return;
    status = now;
    listener(now);
  };
  const stopWatching = broker.on(({ type }) => {
    if (type === "up" || type === "down") tell(type);
  });
  while (!closed.signal.aborted) {
    await pause(INTERVAL, closed.signal);
    if (!broker.up || broker.signal?.aborted) continue;
    const { outages } = broker;
    const answer = await broker.flush().then(() => "up" as const, () => "down" as const);
    // A ping that was lost with its connection says nothing of the next one.
    if (outages === broker.outages && !broker.signal?.aborted) tell(answer);
  }
  stopWatching();
}

// What is needed of a connection beyond the client's public interface. It may be a caller's own, from another copy of
// nats.js 3, so only types are imported.
import type { NatsConnectionImpl, QueuedIteratorImpl } from "@nats-io/nats-core/internal";
import type { NatsConnection, Status } from "../client.ts";

/** Hears what happens to a connection. */
export interface StatusListener {
  /** Called from inside the client, so it must not throw. */
  status(status: Status): void;
  /** Called once the connection is closed for good. */
  closed(cause: Error | void): void;
}

/**
 * Passes on each status at the moment that the client has it: before the client reads the server's next line, fails a
 * flush or dials again. Iterating the queue would give it an unknown number of promise steps later.
 * Returns the function that stops it.
 */
export function watchStatus(connection: NatsConnection, listener: StatusListener): () => void {
  const queue = connection.status() as QueuedIteratorImpl<Status>;
  let watching = true;
  queue.push = (status) => {
    if (watching) listener.status(status as Status);
  };
  // A callback on `closed()` from the start could not be taken back, and a borrowed connection would collect them.
  queue.iterClosed.then(async () => {
    if (watching) listener.closed(await connection.closed());
  });
  return () => {
    watching = false;
    queue.stop();
  };
}

/** Makes a connection that was opened with `reconnect: false` redial from now on. */
export function enableReconnect(connection: NatsConnection): void {
  (connection as NatsConnectionImpl).options.reconnect = true;
}

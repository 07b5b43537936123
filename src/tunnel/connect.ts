import type { Socket } from "node:net";
import type { Broker } from "../nats/broker.ts";
import { BridgeError } from "../common/errors.ts";
import { phrase } from "../common/phrase.ts";
import type { Local } from "./connection.ts";
import { type ListeningOptions, reportOutcome, untilStopped, whyFull } from "./listening.ts";
import { type Address, formatAddress, listen, localOf, reset } from "./sockets.ts";
import { hex, randomId, type Subjects } from "./subjects.ts";
import { Multiplexer } from "./multiplexer.ts";

function carry(multiplexer: Multiplexer, local: Local): Promise<void> {
  const { broker } = multiplexer;
  return multiplexer.run(hex(randomId()), async (connection) => {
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
  const multiplexer = new Multiplexer(broker, subjects, "connect");
  await multiplexer.confirm();
  await ready();
  await carry(multiplexer, local).finally(() => multiplexer.close());
}

/** Carries each connection that is made to `address`, until stopped. `ready` is told the address that it got. */
export async function connectEach(
  broker: Broker,
  subjects: Subjects,
  address: Address,
  options: ListeningOptions,
  ready: (address: Address) => Promise<void>,
): Promise<void> {
  const multiplexer = new Multiplexer(broker, subjects, "connect");
  await multiplexer.confirm();
  const take = (socket: Socket): void => {
    const from = formatAddress({ host: socket.remoteAddress ?? "?", port: socket.remotePort ?? 0 });
    const full = whyFull(multiplexer.size, options);
    if (!full) {
      return reportOutcome(
        `connection from ${from}`,
        carry(multiplexer, localOf(socket, "the client")),
        options,
      );
    }
    reset(socket);
    options.onFailure(new BridgeError("other", phrase`connection from ${from}: ${full}`));
  };
  const listener = await listen(address, take, options.onFailure);
  await ready(listener.address);
  await untilStopped(multiplexer, options.stop, () => listener.server.close());
}

import type { Broker } from "../nats/broker.ts";
import type { Message } from "../nats/message.ts";
import { BridgeError } from "../common/errors.ts";
import { phrase } from "../common/phrase.ts";
import { decodeFrame } from "./frame.ts";
import { type ListeningOptions, reportOutcome, untilStopped, whyFull } from "./listening.ts";
import { type Address, dial } from "./sockets.ts";
import { connectionOf, type Subjects } from "./subjects.ts";
import { Multiplexer } from "./multiplexer.ts";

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
  const multiplexer = new Multiplexer(broker, subjects, "expose");
  const take = ({ subject, data }: Message): void => {
    const id = connectionOf(subject);
    const frame = decodeFrame(data);
    if (!id || frame?.type !== "open" || multiplexer.has(id)) return;
    const full = options.stop.aborted ? "it is stopping" : whyFull(multiplexer.size, options);
    if (full) {
      multiplexer.reject(frame.from, id, "refuse", full);
      return options.onFailure(new BridgeError("other", phrase`connection ${id}: ${full}`));
    }
    const carrying = multiplexer.run(id, async (connection) => {
      connection.receive(frame);
      connection.check();
      // Accepting before the target answers keeps the other end waiting for the true reason, if there is one.
      connection.greet("accept");
      await connection.carry(dial(target, broker.timeout, (error) => connection.fail(error, "refuse")));
    });
    reportOutcome(`connection ${id}`, carrying, options);
  };
  const requests = broker.listen(subjects.open("*"), take, { queue: QUEUE });
  await multiplexer.confirm();
  await ready();
  await untilStopped(multiplexer, options.stop, () => {
    requests.drain().catch(() => {});
  });
}

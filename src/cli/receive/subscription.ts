import { BridgeError } from "../../common/errors.ts";
import type { Broker } from "../../nats/broker.ts";
import type { MessageSource } from "../../nats/message.ts";
import { type SubscribeOptions, Subscription } from "../../nats/subscribe.ts";
import type { Subscribing } from "../flags/groups/receiving.ts";
import type { Program } from "../process/program.ts";

const CUT_OFF =
  "the broker ran on while this subscriber was cut off, as a slow consumer is; messages may be lost";

/** A command's options for a subscription: its backlog may go to disk, and lost messages are its failure. */
export function subscribeOptions(given: Subscribing, program: Program): SubscribeOptions {
  return {
    ...given,
    onLoss: (error) => program.fail(error),
    onOutage({ sameServer }): void {
      // While a broker is down, nothing can be published to it either.
      if (sameServer) program.fail(new BridgeError("data", CUT_OFF));
    },
  };
}

/** Subscribes, and calls `ready` once the server has confirmed it. */
export async function subscription(
  broker: Broker,
  subjects: string[],
  options: Subscribing,
  ready: () => Promise<void>,
  program: Program,
): Promise<MessageSource> {
  const { source } = await Subscription.open(broker, subjects, subscribeOptions(options, program));
  // Whoever waits for the ready file may send a signal at once.
  program.stopGently();
  await ready();
  return source;
}

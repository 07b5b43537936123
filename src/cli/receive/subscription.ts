import type { Broker } from "../../nats/broker.ts";
import type { MessageSource } from "../../nats/message.ts";
import { subscribe, type SubscribeOptions } from "../../nats/subscribe.ts";
import type { Program } from "../process/program.ts";

/** Subscribes, and calls `ready` once the server has confirmed it. Lost messages are the program's failure. */
export async function subscription(
  broker: Broker,
  subjects: string[],
  options: Omit<SubscribeOptions, "onLoss">,
  ready: () => Promise<void>,
  program: Program,
): Promise<MessageSource> {
  const source = await subscribe(broker, subjects, { ...options, onLoss: (error) => program.fail(error) });
  // Whoever waits for the ready file may send a signal at once.
  program.stopGently();
  await ready();
  return source;
}

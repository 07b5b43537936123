import type { Broker } from "../../nats/broker.ts";
import type { Message, MessageSource } from "../../nats/message.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { mqttFilterProblem, retained } from "../../jetstream/reading/retained.ts";
import type { Subscribing } from "../flags/groups/receiving.ts";
import type { Program } from "../process/program.ts";
import { subscription } from "./subscription.ts";

/**
 * Like {@link subscription}, with MQTT's retained messages first. The broker stores such a message before it
 * delivers it, so subscribing before looking at the stream leaves no gap.
 */
export async function retainedThenLive(
  broker: Broker,
  subjects: string[],
  options: Subscribing,
  ready: () => Promise<void>,
  program: Program,
): Promise<MessageSource> {
  for (const problem of subjects.map(mqttFilterProblem)) if (problem) program.stderr.warn(problem);
  const live = await subscription(broker, subjects, options, () => Promise.resolve(), program);
  const first = await retained(new JetStream(broker, program.stderr), subjects, true);
  await ready();
  return async function* (stop: AbortSignal): AsyncGenerator<Message[]> {
    // Only a signal cuts these short: they exist, however long after --wait they arrive.
    yield* first(program.stop);
    yield* live(stop);
  };
}

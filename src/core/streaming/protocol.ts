// What the two ends of a streamed answer agree on. docs/wire-format.md is the specification.
import { BridgeError } from "../../common/errors.ts";
import { formatDuration } from "../../common/units.ts";
import { connectionOf, randomId } from "../../connection/frames.ts";
import { Multiplexer, type MultiplexerOptions } from "../../connection/multiplexer.ts";
import type { Broker } from "../../nats/broker.ts";
import type { Message } from "../../nats/message.ts";
import { subjectProblem } from "../../nats/subject.ts";

/** How the reply subject of a request for a stream ends. A header would stop the original Julia library. */
export const ASKS_FOR_STREAM = ".natsbridge-stream";

/** Milliseconds of silence after which the other end counts as dead. */
const LONGEST_SILENCE = 10_000;

/**
 * Where a requester takes frames. It is not the reply subject itself, so that a responder which may answer only once
 * is refused at its first frame, and still has its one answer.
 */
export function framesSubject(reply: string): string {
  return `${reply}.frames`;
}

/** Where the answer that ends a stream goes. No other responder's answer can be taken for it there. */
export function answerSubject(reply: string): string {
  return `${reply}.answer`;
}

/** Where the sender of a frame takes frames, unless that is no subject to publish to. */
export function senderOf({ subject, reply }: Message): string | undefined {
  const isSafe = !reply.startsWith("$") && !subjectProblem(reply, "publish");
  return isSafe && connectionOf(reply) === connectionOf(subject) ? reply : undefined;
}

/** Subscribes to the frames of one end. `other` names the other end in errors. */
export function multiplexerFor(
  broker: Broker,
  other: "requester" | "responder",
  options: Pick<MultiplexerOptions, "inbox" | "onStray">,
): Multiplexer {
  return new Multiplexer(broker, {
    ...options,
    process: randomId(),
    longestGreeting: LONGEST_SILENCE,
    longestSilence: LONGEST_SILENCE,
    gone: () => new BridgeError("timeout", `the ${other} has gone`),
    ungreeted: () =>
      new BridgeError("timeout", `the ${other} was silent for ${formatDuration(LONGEST_SILENCE)}`),
  });
}

// MQTT's retained messages: the source of `sub --retained`, and the answer of `reply --retained`.
import { toBytes, toText } from "../../common/bytes.ts";
import { BridgeError, isKind, quote } from "../../common/errors.ts";
import { formatSize } from "../../common/units.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import type { Answerer } from "../../core/relay.ts";
import { toBase64 } from "../../envelope/base64.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { mqttFilterProblem, retained } from "../../jetstream/reading/retained.ts";
import type { Broker } from "../../nats/broker.ts";
import type { Message, MessageSource } from "../../nats/message.ts";
import { subjectProblem } from "../../nats/subject.ts";
import { isUtf8 } from "../../os/utf8.ts";
import type { Subscribing } from "../flags/groups/receiving.ts";
import type { Program } from "../process/program.ts";
import { subscription } from "./receive.ts";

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

/** Keeps a byte order mark, which is part of the message. */
const exactText = new TextDecoder("utf-8", { ignoreBOM: true });

/** The pattern that is a request's body, or its envelope's one payload. */
function patternOf({ payloads }: OpenMessage): string {
  const bytes = payloads.length === 1 && payloads[0].bytes;
  if (!bytes || !isUtf8(bytes)) {
    throw new BridgeError("data", "the request must be one subject pattern, such as sensors.>");
  }
  const pattern = toText(bytes).trim();
  const problem = subjectProblem(pattern, "subscribe") ?? mqttFilterProblem(pattern);
  if (problem) throw new BridgeError("data", `invalid pattern ${quote(pattern)}: ${problem}`);
  return pattern;
}

async function listOf(js: JetStream, pattern: string, stop: AbortSignal): Promise<Uint8Array> {
  const room = js.broker.maxPayload;
  const entries: string[] = [];
  let size = "[".length;
  for await (const batch of (await retained(js, [pattern]))(stop)) {
    for (const { subject, data } of batch) {
      const entry = JSON.stringify(
        isUtf8(data)
          ? { subject, data: exactText.decode(data) }
          : { subject, data: toBase64(data), encoding: "base64" },
      );
      entries.push(entry);
      size += toBytes(entry).length + ",".length;
      if (size <= room) continue;
      throw new BridgeError(
        "handler",
        `the retained messages on ${quote(pattern)} do not fit in one answer of ${formatSize(room)}: ` +
          "ask for a narrower pattern, or use sub --retained",
      );
    }
  }
  stop.throwIfAborted();
  return toBytes(`[${entries.join(",")}]`);
}

/** Answers a pattern with a JSON list of MQTT's retained messages. Fails now if they cannot be asked for. */
export async function retainedAnswer(broker: Broker, program: Program): Promise<Answerer> {
  const js = new JetStream(broker, program.stderr);
  await retained(js, [">"]);
  return async (request, send) => {
    const source = await listOf(js, patternOf(request), program.abort).catch((cause) => {
      // Trouble with the stream fails this request, and not the responder.
      if (!isKind(cause, "broker", "timeout")) throw cause;
      throw new BridgeError("handler", cause.message, { cause, hint: cause.hint });
    });
    await send([{ dataname: "retained", type: "text", source }]);
  };
}

// The answer of `reply --retained`.
import type { Broker } from "../../nats/broker.ts";
import { subjectProblem } from "../../nats/subject.ts";
import { toBytes, toText } from "../../common/bytes.ts";
import { BridgeError, isKind, quote } from "../../common/errors.ts";
import { formatSize } from "../../common/units.ts";
import { toBase64 } from "../../envelope/base64.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { mqttFilterProblem, retained } from "../../jetstream/reading/retained.ts";
import type { Program } from "../process/program.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import { isUtf8 } from "../../os/utf8.ts";
import type { Answerer } from "../../core/relay.ts";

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

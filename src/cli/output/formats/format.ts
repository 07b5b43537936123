import { type Body, chunksOf, toBytes } from "../../../common/bytes.ts";
import type { OpenMessage } from "../../../core/open_message.ts";
import type { Output } from "../../process/stdout.ts";
import { escapeText } from "../../process/terminal.ts";

/** Writes one message. It returns a promise only when it has had to wait. */
export type Format = (opened: OpenMessage, output: Output) => void | Promise<void>;

/** Writes a message's own bytes: exactly, unless stdout is a terminal, where controls are shown as text. */
export function writeData(output: Output, body: Body): void | Promise<void> {
  if (output.terminal) return output.stream(escapeChunks(body));
  return body instanceof Uint8Array ? output.write(body) : output.stream(body);
}

async function* escapeChunks(body: Body): AsyncGenerator<Uint8Array> {
  const decoder = new TextDecoder();
  for await (const chunk of chunksOf(body)) {
    yield toBytes(escapeText(decoder.decode(chunk, { stream: true })));
  }
  yield toBytes(decoder.decode());
}

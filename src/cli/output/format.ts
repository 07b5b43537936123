import { type Body, chunksOf, toBytes } from "../../common/bytes.ts";
import type { Delivery } from "../delivery.ts";
import type { Session } from "../session.ts";
import { escapeText } from "../terminal.ts";

/** Writes one message to stdout. It returns a promise only when it has had to wait. */
export type Format = (delivery: Delivery) => void | Promise<void>;

/** Writes a message's own bytes: exactly, unless stdout is a terminal, where controls are shown as text. */
export function writeData({ stdout }: Session, body: Body): void | Promise<void> {
  if (stdout.terminal) return stdout.stream(escapeChunks(body));
  return body instanceof Uint8Array ? stdout.write(body) : stdout.stream(body);
}

async function* escapeChunks(body: Body): AsyncGenerator<Uint8Array> {
  const decoder = new TextDecoder();
  for await (const chunk of chunksOf(body)) {
    yield toBytes(escapeText(decoder.decode(chunk, { stream: true })));
  }
  yield toBytes(decoder.decode());
}

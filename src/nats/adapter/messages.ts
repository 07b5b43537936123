// A message's bytes, past the client's own header code. That throws on odd names, takes quadratic time, regroups
// repeated names and trims values.
import type { MsgImpl } from "@nats-io/nats-core/internal";
import { EMPTY, toText } from "../../common/bytes.ts";
import type { Msg, MsgHdrs } from "../client.ts";

/** A message as it came from the server. */
export interface RawMessage {
  subject: string;
  /** The reply subject, or empty. */
  reply: string;
  data: Uint8Array;
  /** The header block, or empty. */
  header: Uint8Array;
}

/** The parts of one of the client's messages. */
export function rawMessage(msg: Msg): RawMessage {
  const { _msg: line, _rdata: content } = msg as MsgImpl;
  return {
    subject: toText(line.subject),
    reply: line.reply?.length ? toText(line.reply) : "",
    data: line.hdr > 0 ? content.subarray(line.hdr) : content ?? EMPTY,
    header: line.hdr > 0 ? content.subarray(0, line.hdr) : EMPTY,
  };
}

/** The header block of a caller's core or JetStream message. Undefined for an object that the client did not make. */
export function headerBlockOf(given: object): Uint8Array | undefined {
  const core = (given as { msg?: object }).msg ?? given;
  const { _msg: line, _rdata: content } = core as Partial<MsgImpl>;
  if (!line || !content) return undefined;
  return line.hdr > 0 ? content.subarray(0, line.hdr) : EMPTY;
}

/** Headers that are sent as these bytes. All that the client asks of headers is their encoding. */
export function rawHeaders(block: Uint8Array): MsgHdrs {
  return { encode: () => block } as unknown as MsgHdrs;
}

// A message as one line of text, and back, for `--format wire` and `pub --envelopes`.
import { hasPrefix, toBytes, toText } from "../common/bytes.ts";
import { uuid } from "../common/shims.ts";
import { isUtf8 } from "../os/utf8.ts";
import { toBase64 } from "./base64.ts";
import { decodeEnvelope } from "./decode.ts";
import { encodeEnvelope, newEnvelope } from "./encode.ts";

/** The id of an envelope that only stands for a plain message. It comes first, so the prefix gives it away. */
const WRAPPER_ID = "natsbridge:plain";
const WRAPPER_PREFIX = `{"correlation_id":"${WRAPPER_ID}",`;

function isBreak(byte: number): boolean {
  return byte === 0x0a || byte === 0x0d;
}

/** True for a line that could pass for the start of an array of envelopes. */
function opensArray(data: Uint8Array): boolean {
  return data.find((byte) => byte > 0x20) === 0x5b &&
    /^\s*\[\s*(?:$|\{.*"(?:payloads|dataname)")/s.test(toText(data));
}

/**
 * A message on one line. An envelope loses only the line breaks between its tokens. A plain message that a line
 * of text could not hold exactly is wrapped in an envelope, which {@link fromWireLine} takes off again.
 */
export function toWireLine(subject: string, data: Uint8Array, isEnvelope: boolean): Uint8Array {
  const broken = data.includes(0x0a) || data.includes(0x0d);
  const marked = hasPrefix(data, "\xEF\xBB\xBF");
  if (!hasPrefix(data, WRAPPER_PREFIX) && !marked) {
    if (isEnvelope) return broken ? data.filter((byte) => !isBreak(byte)) : data;
    if (!broken && data.length > 0 && !data.includes(0) && isUtf8(data) && !opensArray(data)) return data;
  }
  const wrapper = newEnvelope(subject, { correlation_id: WRAPPER_ID });
  const type = isUtf8(data) ? "text" : "binary";
  wrapper.payloads.push({
    id: uuid(),
    dataname: "message",
    payload_type: type,
    transport: "direct",
    encoding: "base64",
    size: data.length,
    data: toBase64(data),
    metadata: {},
    type,
  });
  return toBytes(encodeEnvelope(wrapper, "snake"));
}

/** The message that a line stands for. */
export function fromWireLine(line: Uint8Array): Uint8Array {
  return (hasPrefix(line, WRAPPER_PREFIX) && decodeEnvelope(line)?.payloads[0]?.bytes) || line;
}

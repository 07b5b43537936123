// A short cut for the commonest message: one direct payload and no metadata, laid out as natsbridge writes it.
// One pattern reads its payload in less than half the time of the JSON parser. Anything else does not match.
import { fromBase64 } from "./base64.ts";
import type { DecodedPayload } from "./decode.ts";
import { TEXT_FIELDS } from "./types.ts";

/** The inside of a string with no escapes, which is its own value. U+FFFD may stand for bytes that are not UTF-8. */
const PLAIN = String.raw`[^"\\\0-\x1f\ufffd]*`;

const SIMPLE = new RegExp(
  String.raw`^\{${
    TEXT_FIELDS.map((field) => `"${field}":"${PLAIN}",`).join("")
  }"metadata":\{\},"payloads":\[\{` +
    `"id":"(${PLAIN})","dataname":"(${PLAIN})","payload_type":"(text|dictionary|binary)","transport":"direct",` +
    String.raw`"encoding":"base64","size":(0|[1-9]\d{0,8}),"data":"(${PLAIN})",` +
    String.raw`"metadata":\{"checksum":"(${PLAIN})"(?:,"content_type":"(${PLAIN})")?\}\}\]\}$`,
);

/** Beyond this many characters the parser is the faster of the two. */
const LONGEST = 2000;

/** The payload of an envelope in the simple form, which is then known to be valid JSON; otherwise undefined. */
export function simplePayload(text: string): DecodedPayload | undefined {
  const found = text.length <= LONGEST ? SIMPLE.exec(text) : null;
  const bytes = found && fromBase64(found[5]);
  if (!bytes) return undefined;
  return {
    id: found[1],
    dataname: found[2],
    payload_type: found[3],
    transport: "direct",
    size: +found[4],
    metadata: found[7] === undefined
      ? { checksum: found[6] }
      : { checksum: found[6], content_type: found[7] },
    bytes,
    url: undefined,
    verifiable: true,
  };
}

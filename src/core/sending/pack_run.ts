// A run of messages that differ only in their one payload's bytes, such as the lines of `pub --lines`.
import type { Payload } from "../../payload/source.ts";
import { type Draft, pack, type Packed, type Packing } from "./pack.ts";

/** Packs each content with `template` as its payload. A fixed `msg_id` gets the message's number, so that it stays unique. */
export function runPacker(
  draft: Omit<Draft, "payloads">,
  template: Payload,
  packing: Packing,
): (content: Uint8Array | Payload, number: number) => Promise<Packed> {
  const { msg_id: stem } = draft.fields;
  return (content, number) => {
    const fields = stem ? { ...draft.fields, msg_id: `${stem}-${number}` } : draft.fields;
    const payload = content instanceof Uint8Array ? { ...template, source: content } : content;
    return pack({ ...draft, fields, payloads: [payload] }, packing);
  };
}

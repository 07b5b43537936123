// A run of messages that differ only in their one payload's bytes, such as the lines of `pub --lines`.
import { headerBytes } from "../nats/message.ts";
import { toBytes, totalLength } from "../common/bytes.ts";
import { uuid } from "../common/uuid.ts";
import { base64Length } from "../envelope/base64.ts";
import { encodeEnvelope, timestamp } from "../envelope/encode.ts";
import { Pen, UUID_LENGTH } from "../envelope/pen.ts";
import type { Dialect, Envelope, EnvelopeFields } from "../envelope/types.ts";
import { inspectText } from "../payload/inspect.ts";
import type { Payload } from "../payload/source.ts";
import { type Draft, linkSize, pack, type Packed, type Packing, withMessageId } from "./pack.ts";
import type { Publishable } from "./publish.ts";

/** Writes an envelope like an earlier one. `id` is ASCII, and follows a fixed `msg_id`. Default: a new UUID. */
type Stencil = (content: Uint8Array, checksum: string, id?: string) => Uint8Array;

/** Cuts the JSON of an envelope with one direct payload where the next one's would differ. */
function stencilOf(envelope: Envelope, dialect: Dialect, fixed: Partial<EnvelopeFields>): Stencil {
  const gap = uuid();
  const [payload] = envelope.payloads;
  const metadata = { ...payload.metadata, checksum: gap };
  const parts = encodeEnvelope({
    ...envelope,
    correlation_id: (fixed.correlation_id ?? "") + gap,
    msg_id: (fixed.msg_id ?? "") + gap,
    timestamp: (fixed.timestamp ?? "") + gap,
    sender_id: (fixed.sender_id ?? "") + gap,
    payloads: [{ ...payload, id: gap, size: 0, data: gap, metadata }],
  }, dialect).replace(`0,"data":"${gap}`, `${gap},"data":"${gap}`).split(gap).map(toBytes);
  const [newCorrelation, newTime, newSender] = [!fixed.correlation_id, !fixed.timestamp, !fixed.sender_id];
  const always = totalLength(parts) +
    (1 + Number(newCorrelation) + Number(newSender)) * UUID_LENGTH;

  return (content, checksum, id) => {
    const time = newTime ? timestamp() : "";
    const size = String(content.length);
    const pen = new Pen(
      always + (id?.length ?? UUID_LENGTH) + time.length + size.length + base64Length(content.length) +
        checksum.length,
    );
    pen.copy(parts[0]);
    if (newCorrelation) pen.uuid();
    pen.copy(parts[1]);
    if (id) pen.ascii(id);
    else pen.uuid();
    pen.copy(parts[2]).ascii(time).copy(parts[3]);
    if (newSender) pen.uuid();
    pen.copy(parts[4]).uuid().copy(parts[5]).ascii(size).copy(parts[6]).base64(content);
    return pen.copy(parts[7]).ascii(checksum).copy(parts[8]).bytes;
  };
}

/**
 * Gives what {@link pack} would, with `template` as the payload. A fixed `msg_id` gets the message's number, so that it
 * stays unique. As a short cut, text and JSON that travel direct are set into the first such envelope's bytes.
 */
export function runPacker(
  { subject, dialect, headers: given, reply, fields }: Omit<Draft, "payloads">,
  template: Payload,
  packing: Packing,
): (content: Uint8Array | Payload, number: number) => Publishable | Promise<Publishable> {
  const idStem = fields.msg_id ?? "";
  const uploads: Publishable["uploads"] = [];
  let stencil: Stencil | undefined;

  const packPlainly = (payload: Payload, number: number): Promise<Packed> => {
    const own = idStem ? { ...fields, msg_id: `${idStem}-${number}` } : fields;
    return pack({ subject, dialect, headers: given, reply, fields: own, payloads: [payload] }, packing);
  };

  return (content, number) => {
    if (!(content instanceof Uint8Array)) return packPlainly(content, number);
    const fits = dialect !== "plain" && content.length < linkSize(packing.threshold, packing.maxBytes);
    const facts = fits && inspectText(template, content);
    if (facts && stencil) {
      const id = idStem ? `-${number}` : packing.identify ? uuid() : undefined;
      const headers = packing.identify ? withMessageId(given, idStem + id) : given;
      const data = stencil(content, facts.checksum, id);
      if (data.length + headerBytes(headers) <= packing.maxBytes) {
        return { subject, data, reply, headers, uploads };
      }
    }
    return packPlainly({ ...template, source: content }, number).then((packed) => {
      if (facts && packed.uploads.length === 0) stencil ??= stencilOf(packed.envelope, dialect, fields);
      return packed;
    });
  };
}

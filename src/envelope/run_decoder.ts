import { toText } from "../common/bytes.ts";
import { type JsonObject, parseJson } from "../common/json.ts";
import {
  type DecodedEnvelope,
  type DecodedPayload,
  decodeEnvelope,
  metadataOf,
  readFields,
  textOf,
} from "./decode.ts";
import { type Filling, Layout } from "./layout.ts";
import type { Dialect, EnvelopeFields } from "./types.ts";

/** Bytes in the longest envelope that is read by layout. A longer one is mostly Base64, which is left to native code. */
const LONGEST = 2500;

/** A layout, and what every envelope of it has in common. */
interface Known {
  layout: Layout;
  dialect: Dialect;
  dataname: string;
  payload_type: string;
}

/** An envelope of a known layout. It is parsed only if somebody asks for more, which `raw` and `lines` never do. */
class LazyEnvelope implements DecodedEnvelope {
  readonly dialect: Dialect;
  readonly payloads: DecodedPayload[];
  #bytes: Uint8Array;
  #root: JsonObject | undefined;
  #fields: EnvelopeFields | undefined;

  constructor(bytes: Uint8Array, known: Known, filling: Filling) {
    this.#bytes = bytes;
    this.dialect = known.dialect;
    this.payloads = [new LazyPayload(this, known, filling)];
  }

  get root(): JsonObject {
    return this.#root ??= parseJson(toText(this.#bytes)) as JsonObject;
  }

  get fields(): EnvelopeFields {
    return this.#fields ??= readFields(this.root);
  }
}

class LazyPayload implements DecodedPayload {
  readonly transport = "direct";
  readonly url = undefined;
  readonly verifiable = true;
  readonly dataname: string;
  readonly payload_type: string;
  readonly size: number;
  readonly bytes: Uint8Array;
  readonly claim: Uint8Array;
  #envelope: LazyEnvelope;

  constructor(envelope: LazyEnvelope, known: Known, filling: Filling) {
    this.#envelope = envelope;
    this.dataname = known.dataname;
    this.payload_type = known.payload_type;
    this.size = filling.size;
    this.bytes = filling.bytes;
    this.claim = filling.checksum;
  }

  get #item(): JsonObject {
    return (this.#envelope.root.payloads as JsonObject[])[0];
  }

  get id(): string {
    return textOf(this.#item.id);
  }

  get metadata(): JsonObject {
    return metadataOf(this.#item.metadata);
  }
}

/** Decodes a run of messages as {@link decodeEnvelope} does, and faster once it knows their {@link Layout}. */
export class RunDecoder {
  #patience: number;
  #parsed = 0;
  #known: Known | undefined;

  /** A layout is costly to make, so one is made only each time that `patience` envelopes have needed the parser. */
  constructor(patience = 200) {
    this.#patience = patience;
  }

  /** Gives undefined for a message that is not an envelope, and throws for a broken one. */
  decode(bytes: Uint8Array): DecodedEnvelope | undefined {
    if (bytes.length > LONGEST) return decodeEnvelope(bytes);
    const filling = this.#known?.layout.read(bytes);
    if (filling) return new LazyEnvelope(bytes, this.#known!, filling);
    const envelope = decodeEnvelope(bytes);
    const layout = envelope && ++this.#parsed % this.#patience === 0 && Layout.of(toText(bytes));
    if (layout) {
      const [{ dataname, payload_type }] = envelope.payloads;
      this.#known = { layout, dialect: envelope.dialect, dataname, payload_type };
    }
    return envelope;
  }
}

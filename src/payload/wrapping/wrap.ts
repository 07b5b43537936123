// A payload as an ordinary compressed or encrypted file, whose metadata says what is inside.
import { type Chunks, chunksOf, collect } from "../../common/bytes.ts";
import { type Wrapper, WRAPPERS } from "../../envelope/wrapped.ts";
import { type Facts, inspectChunks, metadataFor } from "../inspect.ts";
import { type Payload, peekSource, type Source, streamOf } from "../source.ts";
import { compress } from "./zstd.ts";

/** How payloads are wrapped. */
export interface Wrapping {
  compress: boolean;
  /** The age keys to encrypt for. With none, payloads travel in the clear. */
  recipients: readonly string[];
}

/** A payload, with what ends a reading that has begun on it. */
export interface Wrapped {
  payload: Payload;
  close?(): Promise<unknown>;
}

/** The bytes at a payload's start that decide whether it is compressed. */
const SAMPLE_BYTES = 512 * 1024;
/** About what the description of a wrapped payload adds to an envelope. */
const DESCRIPTION_BYTES = 256;
/** A payload goes as it is unless it shrinks to this share. */
const WORTHWHILE = 0.9;

async function shrinks(sample: Uint8Array): Promise<boolean> {
  const most = sample.length * WORTHWHILE - DESCRIPTION_BYTES;
  return most > 0 && (await collect(compress(chunksOf(sample)))).length <= most;
}

/** Wraps a payload, which is not compressed if that would gain nothing. */
export async function wrap(payload: Payload, wrapping: Wrapping): Promise<Wrapped> {
  const { recipients } = wrapping;
  const age = recipients.length > 0 ? await import("./age.ts") : undefined;
  const { head, source, close } = await peekSource(payload.source, SAMPLE_BYTES);
  const steps: Step[] = [];
  if (wrapping.compress && await shrinks(head)) steps.push({ by: "zstd", apply: compress });
  if (age) steps.push({ by: "age", apply: (chunks) => age.encrypt(chunks, recipients) });
  return { payload: steps.length > 0 ? wrapIn(steps, payload, source) : { ...payload, source }, close };
}

interface Step {
  by: Wrapper;
  apply(chunks: Chunks): Chunks;
}

/** Its `metadata.wrapped` is there once it has been read to the end. */
function wrapIn(steps: Step[], payload: Payload, source: Source): Payload {
  const by = steps.map((step) => step.by);
  const inner = streamOf(source);
  const metadata: Record<string, unknown> = { content_type: WRAPPERS[by.at(-1)!].contentType };
  const describe = (facts: Facts): void => {
    const { dataname } = payload;
    const described = metadataFor(payload, facts);
    // Whoever can guess a short content could confirm it by its checksum.
    if (by.includes("age")) delete described.checksum;
    metadata.wrapped = { by, dataname, payload_type: facts.type, size: facts.size, metadata: described };
  };
  return {
    dataname: payload.dataname + by.map((name) => WRAPPERS[name].ending).join(""),
    type: "binary",
    metadata,
    source: {
      get repeatable(): boolean {
        return inner.repeatable;
      },
      open(): Chunks {
        let chunks: Chunks = inspectChunks(payload, inner.open(), describe);
        for (const { apply } of steps) chunks = apply(chunks);
        return chunks;
      },
    },
  };
}

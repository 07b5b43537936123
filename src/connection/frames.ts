// A connection's ids and frames. docs/wire-format.md is the specification.
import { EMPTY, viewOf } from "../common/bytes.ts";

/** A new id for a process or a connection. */
export function randomId(): bigint {
  return crypto.getRandomValues(new BigUint64Array(1))[0];
}

export function hex(id: bigint): string {
  return id.toString(16).padStart(16, "0");
}

/** The id of the connection that a subject ends in, if it does. */
export function connectionOf(subject: string): string | undefined {
  return /\.([0-9a-f]{16})$/.exec(subject)?.[1];
}

/** A frame's first byte is its type's place in this list, from 1. */
const TYPES = ["open", "accept", "data", "credit", "end", "done", "reset", "refuse"] as const;
const VERSION = 1;
/** Bytes before a frame's body. */
export const HEAD = 17;

export interface Frame {
  type: typeof TYPES[number];
  /** The sending process. It travels as a number, so that no frame can spell a subject. */
  from: bigint;
  /** Counts a connection's frames of every type in one direction, from 0, modulo 2³². */
  seq: number;
  /** How many more bytes of data the sender of this frame will take. */
  credit: number;
  body: Uint8Array;
}

export function encodeFrame({ type, from, seq, credit, body }: Frame): Uint8Array {
  const bytes = new Uint8Array(HEAD + body.length);
  const view = viewOf(bytes);
  view.setUint8(0, TYPES.indexOf(type) + 1);
  view.setBigUint64(1, from);
  view.setUint32(9, seq);
  view.setUint32(13, credit);
  bytes.set(body, HEAD);
  return bytes;
}

/** Undefined for a message that is not a frame, such as the acknowledgement of a stream that stores the subject. */
export function decodeFrame(bytes: Uint8Array): Frame | undefined {
  const type = TYPES[bytes[0] - 1];
  if (!type || bytes.length < HEAD) return undefined;
  const view = viewOf(bytes);
  const body = bytes.length > HEAD ? bytes.subarray(HEAD) : EMPTY;
  return { type, from: view.getBigUint64(1), seq: view.getUint32(9), credit: view.getUint32(13), body };
}

/** The body of `open` and `accept`. The two ends may be on servers with different limits. */
export function encodeGreeting(maxPayload: number): Uint8Array {
  const body = Uint8Array.of(VERSION, 0, 0, 0, 0);
  viewOf(body).setUint32(1, maxPayload);
  return body;
}

/** The other end's `max_payload`, or undefined if the greeting is not one of this version. */
export function decodeGreeting(body: Uint8Array): number | undefined {
  const maxPayload = body.length >= 5 && body[0] === VERSION ? viewOf(body).getUint32(1) : 0;
  return maxPayload > HEAD ? maxPayload : undefined;
}

// Payloads that travel as a compressed or encrypted file: reading what their metadata says is inside.
import { BridgeError } from "../common/errors.ts";
import { isObject } from "../common/json.ts";
import type { DecodedPayload } from "./decode.ts";

/** The steps that are known, by their names in `wrapped.by`. */
export const WRAPPERS = {
  zstd: { ending: ".zst", contentType: "application/zstd" },
  age: { ending: ".age", contentType: "application/octet-stream" },
} as const;

export type Wrapper = keyof typeof WRAPPERS;

function isWrapper(step: unknown): step is Wrapper {
  return typeof step === "string" && Object.hasOwn(WRAPPERS, step);
}

/** A payload as it travelled. */
export function outerOf(payload: DecodedPayload): DecodedPayload {
  return payload.wrapped?.outer ?? payload;
}

/** The payload inside one that is wrapped, and any other as it is. */
export function innerOf(outer: DecodedPayload): DecodedPayload {
  const { wrapped } = outer.metadata;
  if (!isObject(wrapped) || !Array.isArray(wrapped.by) || wrapped.by.length === 0) return outer;
  const { by, dataname, payload_type: type, size } = wrapped;
  const metadata = wrapped.metadata ?? {};
  if (!by.every(isWrapper)) return { ...outer, unknownStep: String(by.find((step) => !isWrapper(step))) };
  const isSize = typeof size === "number" && Number.isSafeInteger(size) && size >= 0;
  if (typeof dataname !== "string" || typeof type !== "string" || !isSize || !isObject(metadata)) {
    throw new BridgeError(
      "data",
      "broken envelope: wrapped lacks a dataname, a payload_type, a size or metadata",
    );
  }
  if (new Set(by).size < by.length) throw new BridgeError("data", "broken envelope: wrapped repeats a step");
  return { ...outer, dataname, payload_type: type, size, metadata, bytes: undefined, wrapped: { by, outer } };
}

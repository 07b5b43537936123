import { decodeBase64 } from "../common/shims.ts";

export { toBase64 } from "../common/shims.ts";

/** The length of the Base64 text for this many bytes. */
export function base64Length(bytes: number): number {
  return Math.ceil(bytes / 3) * 4;
}

/** Decodes standard or URL-safe Base64, or gives undefined. Padding is optional, and line breaks are skipped. */
export function fromBase64(text: string): Uint8Array | undefined {
  try {
    return decodeBase64(text.replaceAll("-", "+").replaceAll("_", "/"));
  } catch {
    return undefined;
  }
}

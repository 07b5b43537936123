import { lazyBuffer } from "../os/runtime.ts";

/** Padded standard Base64. */
export function toBase64(bytes: Uint8Array): string {
  // The built-in is four times as fast on large input; Node before 25 lacks it.
  return bytes.toBase64?.() ??
    lazyBuffer()?.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("base64") ??
    btoa(binaryString(bytes));
}

function binaryString(bytes: Uint8Array): string {
  let text = "";
  for (let at = 0; at < bytes.length; at += 8192) {
    text += String.fromCharCode(...bytes.subarray(at, at + 8192));
  }
  return text;
}

/** The length of the Base64 text for this many bytes. */
export function base64Length(bytes: number): number {
  return Math.ceil(bytes / 3) * 4;
}

/** Decodes Base64, or gives undefined if it is not. Padding is optional, and line breaks are skipped. */
export function fromBase64(text: string): Uint8Array | undefined {
  const bytes = lazyBuffer()?.from(text, "base64");
  // `Buffer` skips what it does not know, so only the exact length shows that it skipped nothing.
  const padding = text.endsWith("==") ? 2 : text.endsWith("=") ? 1 : 0;
  if (bytes?.length === text.length / 4 * 3 - padding && !/[\u0100-\uffff]/.test(text)) return bytes;
  const bare = text.replace(/\s+/g, "").replace(/={1,2}$/, "");
  if (bare.length % 4 === 1 || /[^\w+/-]/.test(bare)) return undefined;
  return lazyBuffer()?.from(bare, "base64") ?? inBrowser(bare.replaceAll("-", "+").replaceAll("_", "/"));
}

function inBrowser(standard: string): Uint8Array {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(standard);
  const text = atob(standard);
  return new Uint8Array(text.length).map((_, at) => text.charCodeAt(at));
}

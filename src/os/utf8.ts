import { nodeBuffer } from "./runtime.ts";

/** From this many bytes on, Node's check is worth the time that its module takes to load. */
const LONG = 4096;

const strictDecoder = new TextDecoder("utf-8", { ignoreBOM: true, fatal: true });

/** True for valid UTF-8. */
export function isUtf8(bytes: Uint8Array): boolean {
  const native = bytes.length > LONG && nodeBuffer();
  if (native) return native.isUtf8(bytes);
  let at = 0;
  while (at < bytes.length && bytes[at] < 0x80) at++;
  try {
    return at === bytes.length || strictDecoder.decode(bytes) !== "";
  } catch {
    return false;
  }
}

/** The same for bytes that have been decoded into `text`, where each fault shows as U+FFFD. */
export function wasUtf8(text: string, bytes: Uint8Array): boolean {
  return !text.includes("\uFFFD") || isUtf8(bytes);
}

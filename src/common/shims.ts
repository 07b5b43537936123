// Built-ins that Deno has, and that Node 20 or a browser may lack. Each function uses the built-in where there is one.
// Nothing is added to the globals, which belong to the program that uses the library.

/** Bytes that are turned into characters at once, since a call takes only so many arguments. */
const ARGUMENTS = 8192;

/** `Uint8Array.prototype.toBase64`, which Node has from version 25. */
export function encodeBase64(bytes: Uint8Array): string {
  if (bytes.toBase64) return bytes.toBase64();
  let characters = "";
  for (let at = 0; at < bytes.length; at += ARGUMENTS) {
    characters += Reflect.apply(String.fromCharCode, undefined, bytes.subarray(at, at + ARGUMENTS));
  }
  return btoa(characters);
}

/** `Uint8Array.fromBase64`, which Node has from version 25. It throws for text that is not Base64. */
export function decodeBase64(text: string): Uint8Array {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(text);
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = characters.charCodeAt(at);
  return bytes;
}

// Where runtimes differ. Node's modules are loaded at first use: a browser has none, and importing even `node:buffer`
// adds a third to the start of a short command.

/** True in a page or a worker, which has no sockets, no files and none of Node's modules. */
export const IN_BROWSER: boolean = !("Deno" in globalThis) && !globalThis.process?.versions?.node;

/** `node:crypto`, except in a browser. */
export const nodeCrypto: () => typeof import("node:crypto") | undefined = lazily("node:crypto");

/** `node:buffer`, except in a browser. */
export const nodeBuffer: () => typeof import("node:buffer") | undefined = lazily("node:buffer");

/** `node:zlib`, except in a browser. */
export const nodeZlib: () => typeof import("node:zlib") | undefined = lazily("node:zlib");

/** `Buffer`, except in a browser. The global is cheaper to load than the module. */
export function lazyBuffer(): typeof import("node:buffer").Buffer | undefined {
  return IN_BROWSER ? undefined : globalThis.Buffer;
}

function lazily<T>(name: string): () => T | undefined {
  let module: T | undefined;
  return () => IN_BROWSER ? undefined : module ??= globalThis.process.getBuiltinModule(name) as T;
}

/** A new UUID v4. A page that is not a secure context has no `crypto.randomUUID`. */
export function uuid(): string {
  if (crypto.randomUUID) return crypto.randomUUID();
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  bytes[6] = bytes[6] & 0x0f | 0x40;
  bytes[8] = bytes[8] & 0x3f | 0x80;
  const hex = Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

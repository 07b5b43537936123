// Node's modules, loaded at first use. Importing even `node:buffer` adds a third to the start of a short command.

/** `node:crypto`. */
export const nodeCrypto: () => typeof import("node:crypto") = lazily("node:crypto");

/** `node:buffer`. */
export const nodeBuffer: () => typeof import("node:buffer") = lazily("node:buffer");

/** `Buffer`, from the global, which is cheaper to load than the module. */
export function lazyBuffer(): typeof import("node:buffer").Buffer {
  return globalThis.Buffer;
}

function lazily<T>(name: string): () => T {
  let module: T | undefined;
  return () => module ??= globalThis.process.getBuiltinModule(name) as T;
}

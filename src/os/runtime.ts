// Where runtimes differ. Node's modules are loaded at first use: a browser has none, and importing even `node:buffer`
// adds a third to the start of a short command.

/** True in a page or a worker, which has no sockets, no files and none of Node's modules. */
export const IN_BROWSER: boolean = !("Deno" in globalThis) && !globalThis.process?.versions?.node;

/** The origin of the page that this runs in, as `serve` is to be told it. */
export function pageOrigin(): string {
  return globalThis.location?.origin ?? "ORIGIN";
}

/** `node:crypto`, except in a browser. */
export const nodeCrypto: () => typeof import("node:crypto") | undefined = lazily("node:crypto");

/** `node:zlib`, except in a browser. */
export const nodeZlib: () => typeof import("node:zlib") | undefined = lazily("node:zlib");

function lazily<T>(name: string): () => T | undefined {
  let module: T | undefined;
  return () => {
    if (IN_BROWSER) return undefined;
    module ??= globalThis.process.getBuiltinModule(name) as T;
    return module;
  };
}

// What sockets can do on each platform and runtime.

/** False in a browser. That has only WebSockets, and does not say why one failed. */
export const HAS_TCP: boolean = !IN_BROWSER;

/** False on Windows, where a socket has no descriptor to copy. */
export function canCopySockets(): boolean {
  return Deno.build.os !== "windows";
}

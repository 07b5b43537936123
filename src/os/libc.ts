// The one foreign call: neither Deno nor its Node modules can set SO_LINGER. Without glibc, it does nothing.
const SOL_SOCKET = 1;
const SO_LINGER = 13;
const CALLS = {
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
} as const;

/** Undefined on other systems, and in a program that has not allowed foreign calls, whose user is not asked. */
function openLibc(): Deno.DynamicLibrary<typeof CALLS>["symbols"] | undefined {
  try {
    if (Deno.build.os !== "linux") return undefined;
    if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") return undefined;
    return Deno.dlopen("libc.so.6", CALLS).symbols;
  } catch {
    return undefined;
  }
}

const libc = openLibc();

/**
 * Chooses whether closing the socket, by whatever means, resets it. Otherwise the system ends a killed process's
 * sockets cleanly, and a cut stream looks whole.
 */
export function resetOnClose(fd: number, on: boolean): void {
  const linger = Int32Array.of(Number(on), 0);
  libc?.setsockopt(fd, SOL_SOCKET, SO_LINGER, linger, linger.byteLength);
}

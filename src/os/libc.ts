// What a tunnel needs of descriptors, and neither Deno nor its Node modules offer. Without glibc, these do nothing.
import { closeSync, openSync } from "node:fs";
import { systemLibrary } from "./system_library.ts";

const SOL_SOCKET = 1;
const SO_LINGER = 13;
const SHUT_WR = 1;
const CALLS = {
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  shutdown: { parameters: ["i32", "i32"], result: "i32" },
  dup2: { parameters: ["i32", "i32"], result: "i32" },
} as const;

const libc = systemLibrary("libc.so.6", CALLS);

/**
 * Chooses whether closing the socket, by whatever means, resets it. Otherwise the system ends a killed process's
 * sockets cleanly, and a cut stream looks whole.
 */
export function resetOnClose(fd: number, on: boolean): void {
  libc?.setsockopt(fd, SOL_SOCKET, SO_LINGER, Int32Array.of(Number(on), 0), 8);
}

function fileOf(fd: number): string {
  try {
    return Deno.readLinkSync(`/proc/self/fd/${fd}`);
  } catch {
    return "";
  }
}

/** Gives the reader of a standard stream its end of file. Deno's `close` leaves the descriptor, and a copy, open. */
export function endOutput(fd: number): void {
  const file = fileOf(fd);
  if (!libc || !file) return;
  if (file === fileOf(0)) return void libc.shutdown(fd, SHUT_WR);
  if (file === fileOf(2)) return;
  const nowhere = openSync("/dev/null", "w");
  for (const { name } of [...Deno.readDirSync("/proc/self/fd")]) {
    if (fileOf(Number(name)) === file) libc.dup2(nowhere, Number(name));
  }
  closeSync(nowhere);
}

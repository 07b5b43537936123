// The writing half of a TCP socket. Deno's TCP handle takes a FIN from a peer that has sent nothing for a broken
// pipe, and fails any write that has to wait. Its pipe handle does not, so writes go through one, on a copy of
// the descriptor.
import { closeSync, openSync } from "node:fs";
import type { Socket } from "node:net";
import { devNull } from "node:os";
import { descriptorWriter } from "../os/descriptors.ts";
import { resetOnClose } from "../os/libc.ts";
import { canCopySockets } from "../os/sockets.ts";

/** Where to write to a socket. Until {@link closeCleanly}, the socket is reset however it is closed. */
export interface Writer {
  stream: Socket;
  /** Says that all is written. The socket itself is still to be ended. */
  closeCleanly(): void;
}

function copyDescriptor(socket: Socket): number {
  // Deno's handle has no `fd`.
  const fd = (socket as { _handle?: { fdForIpc(): number } })._handle?.fdForIpc() ?? -1;
  if (fd >= 0) return fd;
  // That gave no reason. If it was the want of a descriptor, this throws it.
  closeSync(openSync(devNull, "r"));
  throw new Error("its socket has closed");
}

/** Opens the writing half of a connected socket. It closes with the socket, and `failed` hears of its errors. */
export function openWriter(socket: Socket, failed: (error: Error) => void): Writer {
  if (!canCopySockets()) return { stream: socket, closeCleanly(): void {} };
  const fd = copyDescriptor(socket);
  resetOnClose(fd, true);
  const stream = descriptorWriter(fd);
  if (!stream) throw new Error("its socket cannot be written to");
  stream.on("error", failed);
  socket.once("close", () => stream.destroy());
  return {
    stream,
    closeCleanly(): void {
      // Once it is closed, the number may be another socket's.
      if (!stream.destroyed) resetOnClose(fd, false);
      stream.destroy();
    },
  };
}

// The writing half of a TCP socket. Deno's TCP handle takes a FIN from a peer that has sent nothing for a broken
// pipe, and fails any write that has to wait. Its pipe handle does not, so writes go through one, on a copy of
// the descriptor.
import { closeSync, openSync } from "node:fs";
import { Socket, type SocketConstructorOpts } from "node:net";
import { devNull } from "node:os";
import process from "node:process";
import { resetOnClose } from "../os/libc.ts";

/** Where to write to a socket. Until {@link closeCleanly}, the socket is reset however it is closed. */
export interface Writer {
  stream: Socket;
  /** Says that all is written. The socket itself is still to be ended. */
  closeCleanly(): void;
}

interface PipeBinding {
  Pipe: new (type: number) => { open(fd: number): number };
  constants: { SOCKET: number };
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
  // Windows cannot copy a socket.
  if (Deno.build.os === "windows") return { stream: socket, closeCleanly(): void {} };
  const fd = copyDescriptor(socket);
  resetOnClose(fd, true);
  const { Pipe, constants } = (process as unknown as { binding(name: string): PipeBinding }).binding(
    "pipe_wrap",
  );
  const handle = new Pipe(constants.SOCKET);
  if (handle.open(fd) !== 0) throw new Error("its socket cannot be written to");
  const stream = new Socket({ handle, readable: false, writable: true } as SocketConstructorOpts);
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

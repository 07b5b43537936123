// TCP at either end. It is node:net's, because Deno's own sockets cannot be reset.
import { type AddressInfo, connect, createServer, type Server, type Socket } from "node:net";
import { getSystemErrorMap } from "node:util";
import { BridgeError, isOutOfDescriptors, reason } from "../common/errors.ts";
import { keepAccepting } from "../os/keep_accepting.ts";
import { option, phrase, type Text } from "../common/phrase.ts";
import { formatDuration } from "../common/units.ts";
import { after, markHandled } from "../common/wait.ts";
import type { Local } from "../connection/connection.ts";
import { closeSync, openSync } from "node:fs";
import { devNull } from "node:os";
import { descriptorWriter } from "../os/descriptors.ts";
import { resetOnClose } from "../os/libc.ts";
import { canCopySockets } from "../os/runtime.ts";

export interface Address {
  host: string;
  port: number;
}

/** Milliseconds of quiet before the system asks whether the other machine is still there. */
const KEEP_ALIVE = 60_000;

export function formatAddress({ host, port }: Address): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** The system's words, without the address, which is not the other end's to know. */
function explain(error: unknown): string {
  const { errno = 0, code, syscall, errors } = error as NodeJS.ErrnoException & { errors?: unknown[] };
  if (errors?.length) return explain(errors[0]);
  if (isOutOfDescriptors(error)) return reason(error);
  if (syscall === "getaddrinfo") return "its host name was not found";
  return getSystemErrorMap().get(errno)?.[1] ?? code ?? reason(error);
}

/** A socket, connected or on its way, as one side of a connection. `who` is at its far end. */
export function localOf(socket: Socket, who: string, connected: Promise<void> = Promise.resolve()): Local {
  const lost = (cause: unknown): BridgeError =>
    new BridgeError("data", `lost ${who}: ${explain(cause)}`, { cause });
  const settled = (start: (done: (error?: Error | null) => void) => void): Promise<void> =>
    new Promise((resolve, reject) => start((error) => error ? reject(lost(error)) : resolve()));
  const broken = Promise.withResolvers<never>();
  const fail = (error: Error): void => broken.reject(lost(error));
  socket.on("error", fail);
  markHandled(broken.promise);
  const prepare = (): WritingHalf => {
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE);
    try {
      return openWriter(socket, fail);
    } catch (cause) {
      throw new BridgeError("other", `cannot take on ${who}: ${explain(cause)}`, { cause });
    }
  };
  const prepared = markHandled(connected.then(prepare));
  return {
    broken: markHandled(prepared.then(() => broken.promise)),
    async *read(): AsyncGenerator<Uint8Array> {
      await prepared;
      try {
        yield* socket.iterator({ destroyOnReturn: false });
      } catch (error) {
        throw lost(error);
      }
    },
    async write(bytes): Promise<void> {
      const { stream } = await prepared;
      await settled((done) => stream.write(bytes, done));
    },
    async end(): Promise<void> {
      const writer = await prepared;
      // The stream is whole now, and a reset would throw away the part that the system has yet to send.
      writer.closeCleanly();
      await settled((done) => socket.end(done));
    },
    reset: () => reset(socket),
  };
}

/** A socket whose writing half has ended has had all of its stream, and cannot be reset while it ends. */
export function reset(socket: Socket): void {
  socket.on("error", () => {});
  if (socket.destroyed || socket.connecting || socket.writableEnded) socket.destroy();
  else socket.resetAndDestroy();
}

/** Starts to connect. `refused` hears first if that fails. */
export function dial(target: Address, timeout: number, refused: (error: BridgeError) => void): Local {
  const socket = connect({ ...target, allowHalfOpen: true });
  const connected = new Promise<void>((resolve, reject) => {
    const fail = (problem: Text): void => {
      const error = new BridgeError("handler", phrase`cannot connect to the target: ${problem}`);
      refused(error);
      reject(error);
    };
    const failed = (error: Error): void => fail(explain(error));
    const cancel = after(
      timeout,
      () => fail(phrase`no answer within ${option("timeout", formatDuration(timeout))}`),
    );
    socket.once("error", failed);
    socket.once("close", cancel);
    socket.once("connect", () => {
      cancel();
      socket.off("error", failed);
      resolve();
    });
  });
  return localOf(socket, "the target", markHandled(connected));
}

/** Listens, and gives the address that it got. */
export function listen(
  address: Address,
  take: (socket: Socket) => void,
  failed: (error: BridgeError) => void,
): Promise<{ server: Server; address: Address }> {
  const server = createServer({ allowHalfOpen: true }, take);
  return new Promise((resolve, reject) => {
    const cannot = (verb: string, problem: string): BridgeError =>
      new BridgeError("other", `cannot ${verb} on ${formatAddress(address)}: ${problem}`);
    server.on("error", (cause) => {
      if (server.listening) failed(cannot("accept", explain(cause)));
      else reject(cannot("listen", explain(cause)));
    });
    server.listen(address, () => {
      keepAccepting(server, (problem) => failed(cannot("accept", problem)));
      const { address: host, port } = server.address() as AddressInfo;
      resolve({ server, address: { host, port } });
    });
  });
}

/**
 * The writing half of a socket. Until {@link closeCleanly}, the socket is reset however it is closed.
 *
 * Deno's TCP handle takes a FIN from a peer that has sent nothing for a broken pipe, and fails any write that has to
 * wait. Its pipe handle does not, so writes go through a pipe handle, on a copy of the descriptor.
 */
interface WritingHalf {
  stream: Socket;
  /** Says that all is written. The socket itself is still to be ended. */
  closeCleanly(): void;
}

function copyDescriptor(socket: Socket): number {
  // Deno's handle has no `fd`.
  const fd = (socket as { _handle?: { fdForIpc(): number } })._handle?.fdForIpc() ?? -1;
  if (fd >= 0) return fd;
  // `fdForIpc` gives no reason for failing. If descriptors have run out, opening a file throws that error.
  closeSync(openSync(devNull, "r"));
  throw new Error("its socket has closed");
}

/** Opens the writing half of a connected socket. It closes with the socket, and `failed` hears of its errors. */
function openWriter(socket: Socket, failed: (error: Error) => void): WritingHalf {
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
      // Once the stream is closed, its descriptor's number may be another socket's.
      if (!stream.destroyed) resetOnClose(fd, false);
      stream.destroy();
    },
  };
}

// Plain TCP on Deno's own sockets. Loading `node:net` would take longer than the rest of a short command.
import {
  NatsConnectionImpl,
  type Server,
  setTransportFactory,
  type Transport,
} from "@nats-io/nats-core/internal";
import type { ConnectionOptions, NatsConnection } from "../client.ts";
import { toText } from "../../common/bytes.ts";
import { LF } from "../../payload/ascii.ts";
import { WriteQueue } from "../../os/write_queue.ts";

/** The most bytes in one read, and in the server's greeting. */
const READ_BYTES = 256 * 1024;

/** The server insists on TLS, which this transport leaves to `nats-transport`. */
export class TlsRequired extends Error {}

class DenoTransport implements Transport {
  readonly lang = "nats.js";
  readonly version = "3.4.0";
  isClosed = false;
  closeError: Error | undefined;
  #socket: Deno.TcpConn | undefined;
  #buffer = new Uint8Array(READ_BYTES);
  #greeting: Uint8Array | undefined;
  #output: WriteQueue | undefined;
  #closed = Promise.withResolvers<void | Error>();

  async connect({ hostname, port }: Server): Promise<void> {
    const socket = await Deno.connect({ hostname, port });
    this.#socket = socket;
    if (this.isClosed) return socket.close();
    socket.setNoDelay(true);
    this.#output = new WriteQueue(socket);
    const greeting = await this.#readGreeting(socket);
    const info = /^INFO\s+(\{.*\})\s*\r\n/.exec(toText(greeting));
    if (!info) throw new Error("it is not a NATS server");
    if (JSON.parse(info[1]).tls_required) throw new TlsRequired("the server requires TLS");
    this.#greeting = greeting;
  }

  /** Reads until the first line is whole. */
  async #readGreeting(socket: Deno.TcpConn): Promise<Uint8Array> {
    let size = 0;
    while (size < READ_BYTES && !this.#buffer.subarray(0, size).includes(LF)) {
      const count = await socket.read(this.#buffer.subarray(size));
      if (count === null) throw new Error("the server closed the connection");
      size += count;
    }
    return this.#buffer.slice(0, size);
  }

  async *[Symbol.asyncIterator](): AsyncIterableIterator<Uint8Array> {
    try {
      yield this.#greeting!;
      while (true) {
        const count = await this.#socket!.read(this.#buffer);
        if (count === null) return;
        // The client's messages are views of these bytes, so each read gets a copy of its own.
        yield this.#buffer.slice(0, count);
      }
    } catch (error) {
      await this.close(error as Error);
    } finally {
      await this.close();
    }
  }

  isEncrypted(): boolean {
    return false;
  }

  send(frame: Uint8Array): void {
    // If a write fails, the reading side meets the same fault, after any last words from the server.
    if (!this.isClosed) this.#output?.add(frame);
  }

  close(error?: Error): Promise<void> {
    if (!this.isClosed) {
      this.closeError = error;
      this.discard();
      // The client redials by itself when a first attempt fails; it must hear only of a connection lost.
      if (this.#greeting) this.#closed.resolve(error);
    }
    return Promise.resolve();
  }

  disconnect(): void {
    this.close();
  }

  closed(): Promise<void | Error> {
    return this.#closed.promise;
  }

  discard(): void {
    if (!this.isClosed) this.#socket?.close();
    this.isClosed = true;
  }
}

/** Connects without TLS. The client keeps one kind of transport for the whole process, and this replaces it. */
export function connectPlain(options: ConnectionOptions): Promise<NatsConnection> {
  setTransportFactory({ factory: () => new DenoTransport() });
  return NatsConnectionImpl.connect(options);
}

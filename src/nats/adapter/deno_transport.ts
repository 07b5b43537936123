// Plain TCP on Deno's own sockets. Loading `node:net` would take longer than the rest of a short command.
import type { Server, Transport } from "@nats-io/nats-core/internal";
import type { ConnectionOptions, NatsConnection } from "../client.ts";
import { toText } from "../../common/bytes.ts";
import { WriteQueue } from "../../os/write_queue.ts";
import { connectFramed, deliveryTo } from "./framed_client.ts";
import { FrameReader } from "./frames.ts";

/** The server insists on TLS, which this transport leaves to `nats-transport`. */
export class TlsRequired extends Error {}

class DenoTransport implements Transport {
  readonly lang = "nats.js";
  readonly version = "3.4.0";
  isClosed = false;
  closeError: Error | undefined;
  #socket: Deno.TcpConn | undefined;
  #input: FrameReader | undefined;
  #greeting: Uint8Array | undefined;
  #output: WriteQueue | undefined;
  #closed = Promise.withResolvers<void | Error>();

  async connect({ hostname, port }: Server, options: ConnectionOptions): Promise<void> {
    const socket = await Deno.connect({ hostname, port });
    this.#socket = socket;
    if (this.isClosed) return socket.close();
    socket.setNoDelay(true);
    this.#input = new FrameReader(socket, deliveryTo(options));
    this.#output = new WriteQueue(socket);
    const greeting = await this.#input.nextLine();
    if (!greeting) throw new Error("the server closed the connection");
    const info = /^INFO\s+(\{.*\})\s*\r\n/.exec(toText(greeting));
    if (!info) throw new Error("it is not a NATS server");
    if (JSON.parse(info[1]).tls_required) throw new TlsRequired("the server requires TLS");
    this.#greeting = greeting;
  }

  async *[Symbol.asyncIterator](): AsyncIterableIterator<Uint8Array> {
    try {
      let line = this.#greeting;
      while (line) {
        yield line;
        line = await this.#input!.nextLine();
      }
      await this.close();
    } catch (error) {
      await this.close(error as Error);
    }
  }

  isEncrypted(): boolean {
    return false;
  }

  send(frame: Uint8Array | string): void {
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

/** Connects without TLS. */
export function connectPlain(options: ConnectionOptions): Promise<NatsConnection> {
  return connectFramed(options, { factory: () => new DenoTransport() });
}

import { isIP } from "node:net";
import { checkServerIdentity, type PeerCertificate } from "node:tls";
import { connect, type ConnectionOptions, type NatsConnection } from "nats-transport";
import { nodeResolveHost, NodeTransport } from "nats-transport/lib/node_transport.js";
import { EMPTY } from "../../common/bytes.ts";
import type { Reader } from "../../os/file_io.ts";
import { WriteQueue } from "../../os/write_queue.ts";
import type { Certificates } from "../connect/credentials.ts";
import { connectFramed, deliveryTo } from "./framed_client.ts";
import { FrameReader } from "./frames.ts";

function readerOf(pieces: AsyncIterator<Uint8Array>): Reader {
  let piece = EMPTY;
  return {
    async read(buffer: Uint8Array): Promise<number | null> {
      while (piece.length === 0) {
        const next = await pieces.next();
        if (next.done) return null;
        piece = next.value;
      }
      const count = Math.min(piece.length, buffer.length);
      buffer.set(count < piece.length ? piece.subarray(0, count) : piece);
      piece = count < piece.length ? piece.subarray(count) : EMPTY;
      return count;
    },
  };
}

/**
 * The client's own socket and handshake, with the framing of plain TCP. `Deno.startTls` would not do: it takes no
 * client certificate, and trusts the system's authorities besides the one that is named.
 */
class FramedTransport extends NodeTransport {
  #output = new WriteQueue({ write: (bytes) => this._send(bytes).then(() => bytes.length) });

  override async *[Symbol.asyncIterator](): AsyncIterableIterator<Uint8Array> {
    const input = new FrameReader(readerOf(this.iterate()), deliveryTo(this.options));
    try {
      let line = await input.nextLine();
      while (line) {
        yield line;
        line = await input.nextLine();
      }
    } catch (error) {
      await this.close(error as Error);
    }
  }

  override send(frame: Uint8Array | string): void {
    if (!this.isClosed) this.#output.add(frame);
  }
}

/** Connects on Node's sockets, which do TLS in every form. `tls` is undefined unless TLS is demanded. */
export function connectNode(
  options: ConnectionOptions,
  servers: URL[],
  tls: (Certificates & { handshakeFirst?: boolean }) | undefined,
  ownsProcess = false,
): Promise<NatsConnection> {
  if (!tls) return connect(options);
  // For a server named by address the client passes no name, and Node would then check for "localhost".
  const addresses = servers.map((server) => server.hostname.replace(/^\[|\]$/g, "")).filter(isIP);
  const identity = addresses.length < servers.length ? {} : {
    checkServerIdentity(_name: string, certificate: PeerCertificate): Error | undefined {
      const problems = addresses.map((address) => checkServerIdentity(address, certificate));
      return problems.includes(undefined) ? undefined : problems[0];
    },
  };
  const secure = { ...options, tls: { ...tls, ...identity } };
  if (!ownsProcess) return connect(secure);
  return connectFramed(secure, { factory: () => new FramedTransport(), dnsResolveFn: nodeResolveHost });
}

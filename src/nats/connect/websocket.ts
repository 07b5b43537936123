import { reason } from "../../common/errors.ts";
import { deadline } from "../../common/wait.ts";
import { type ConnectionOptions, type NatsConnection, wsconnect } from "../client.ts";
import type { Certificates } from "./credentials.ts";

/** Connects over a WebSocket. */
export async function dialWebSocket(
  options: ConnectionOptions,
  { ca, cert, key }: Certificates,
): Promise<NatsConnection> {
  if (!ca && !cert) return await wsconnect(options);
  const client = Deno.createHttpClient({ caCerts: ca ? [ca] : [], ...cert && { cert, key }, http2: false });
  return await wsconnect({
    ...options,
    wsFactory: (url: string) =>
      Promise.resolve({ socket: new WebSocket(url, { client }), encrypted: url.startsWith("wss:") }),
  });
}

/** A WebSocket does not say why it failed, so a plain handshake finds out whether it was the certificate. */
export async function certificateError(
  servers: URL[],
  { ca, cert, key }: Certificates,
  timeout: number,
): Promise<unknown> {
  const errors = await Promise.all(
    servers.filter(({ protocol }) => protocol === "wss:").map(async (server) => {
      let socket: Deno.TlsConn | undefined;
      const handshake = async (): Promise<void> => {
        const address = {
          hostname: server.hostname.replace(/^\[|\]$/g, ""),
          port: Number(server.port || 443),
        };
        socket = await Deno.connectTls({ ...address, caCerts: ca ? [ca] : [], ...cert && { cert, key } });
        await socket.handshake();
      };
      const error = await deadline(handshake(), timeout, () => new Error()).catch((cause) => cause);
      socket?.close();
      return error;
    }),
  );
  return errors.find((error) => error && /peer certificate/i.test(reason(error)));
}

import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createSecureServer } from "node:https";
import type { AddressInfo } from "node:net";
import { BridgeError, reason } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { pause } from "../../common/wait.ts";
import { keepAccepting } from "../../os/keep_accepting.ts";
import type { Certificate } from "../certificate.ts";
import { Metrics } from "../metrics.ts";
import { forOrigins } from "../origins.ts";
import { exchange, type RequestRecord, withoutIds } from "./exchange.ts";
import { type RouteOptions, Routes } from "./routes.ts";
import { Storage } from "./storage.ts";
import { Uploads } from "./uploads.ts";

/** Milliseconds between sweeps. An expired file is refused at once, and leaves the disk at the next sweep. */
const SWEEP_INTERVAL = 60_000;
/** How long a connection may be silent. It is long because a pipe, such as `tar`'s, may pause. */
const IDLE_TIMEOUT = 10 * 60_000;
const MAX_CONNECTIONS = 4096;

export interface FileServerOptions extends RouteOptions {
  /** The address to listen on. */
  host: string;
  /** The port, or 0 for a free one. */
  httpPort: number;
  /** The most bytes of uploads, in all. */
  maxStorage: number;
  /** Hears of each request once it is over. */
  accessLog?(record: RequestRecord): void;
  /** Without a certificate the server speaks plain HTTP. */
  certificate: Certificate | undefined;
  /** Where the broker has its reports, or undefined if none runs. */
  monitorUrl(): string | undefined;
}

/** A file server that is listening. */
interface FileServer {
  /** The port that it got. */
  port: number;
  /** Uses a renewed certificate for new connections. */
  useCertificate(certificate: Certificate): void;
  /** Cuts off transfers, and deletes their fragments. */
  stop(): Promise<void>;
}

async function sweepUntil(stop: AbortSignal, uploads: Uploads, reporter: Reporter): Promise<void> {
  while (!stop.aborted) {
    await uploads.sweep().catch((error) =>
      reporter.notice(`cannot delete expired uploads: ${withoutIds(reason(error))}`)
    );
    await pause(SWEEP_INTERVAL, stop);
  }
}

/** Starts the Plik-compatible file server on a data folder. */
export async function startFileServer(data: string, options: FileServerOptions): Promise<FileServer> {
  const { host, httpPort: port, certificate, accessLog, reporter } = options;
  const storage = new Storage(data, options.maxStorage);
  const uploads = new Uploads(data, storage);
  await uploads.recover();
  const metrics = new Metrics(storage, options.monitorUrl, reporter);
  const routes = new Routes(uploads, metrics, options);
  // A page that a proxy serves at the public address is the server's own.
  const origins = [...options.origins, ...options.publicUrl ? [new URL(options.publicUrl).origin] : []];
  const handle = forOrigins(origins, reporter, (request) => routes.handle(request));
  const done = (record: RequestRecord): void => {
    metrics.count(record);
    accessLog?.(record);
  };
  const listener = (incoming: IncomingMessage, outgoing: ServerResponse): void => {
    exchange(incoming, outgoing, handle, done).catch(() => outgoing.destroy());
  };
  const settings = { requestTimeout: 0, headersTimeout: 60_000, highWaterMark: 512 * 1024 };
  const secure = certificate && createSecureServer({ ...settings, ...certificate }, listener);
  const server = secure ?? createServer(settings, listener);
  server.setTimeout(IDLE_TIMEOUT);
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(port, host), "listening").catch((cause) => {
    throw new BridgeError("other", `the file server cannot listen: ${reason(cause)}`, {
      cause,
      hint: phrase`Choose another ${option("http-port")}, or 0 for a free one.`,
    });
  });
  const cannotAccept = (why: string): void =>
    reporter.warn(`the file server cannot take a connection: ${why}`);
  server.on("error", (error) => cannotAccept(reason(error)));
  server.on("drop", () => cannotAccept(`${MAX_CONNECTIONS} are open, which is the most`));
  keepAccepting(server, cannotAccept);

  const stopping = new AbortController();
  sweepUntil(stopping.signal, uploads, options.reporter);
  return {
    port: (server.address() as AddressInfo).port,
    useCertificate: (renewed) => secure?.setSecureContext(renewed),
    async stop(): Promise<void> {
      stopping.abort();
      server.close();
      server.closeAllConnections();
      // Whatever cannot be deleted now goes at the next start.
      await uploads.recover().catch(() => {});
    },
  };
}

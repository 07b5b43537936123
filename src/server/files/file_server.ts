import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { BridgeError, reason } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { keepAccepting } from "../../os/keep_accepting.ts";
import { pause } from "../../common/wait.ts";
import { exchange } from "./exchange.ts";
import { forOrigins } from "../origins.ts";
import { type RouteOptions, Routes } from "./routes.ts";
import { Uploads } from "./uploads.ts";

/** Milliseconds between sweeps. An expired file is refused at once, and leaves the disk at the next sweep. */
const SWEEP_INTERVAL = 60_000;
/** How long a connection may be silent. It is long because a pipe, such as `tar`'s, may pause. */
const IDLE_TIMEOUT = 10 * 60_000;
const MAX_CONNECTIONS = 4096;

/** A file server that is listening. */
export interface FileServer {
  /** The port that it got. */
  port: number;
  /** Cuts off transfers, and deletes their fragments. */
  stop(): Promise<void>;
}

async function sweepUntil(stop: AbortSignal, uploads: Uploads, reporter: Reporter): Promise<void> {
  while (!stop.aborted) {
    await uploads.sweep().catch((error) =>
      reporter.notice(`cannot delete expired uploads: ${reason(error)}`)
    );
    await pause(SWEEP_INTERVAL, stop);
  }
}

/** Starts the Plik-compatible file server on a data folder. `isHealthy` decides what `/health` answers. */
export async function startFileServer(
  data: string,
  host: string,
  port: number,
  options: RouteOptions,
  isHealthy: () => boolean,
): Promise<FileServer> {
  const uploads = new Uploads(data);
  await uploads.recover();
  const routes = new Routes(uploads, options, isHealthy);
  // A page that a proxy serves at the public address is the server's own.
  const origins = [...options.origins, ...options.publicUrl ? [new URL(options.publicUrl).origin] : []];
  const handle = forOrigins(origins, (request) => routes.handle(request));
  const server = createServer(
    { requestTimeout: 0, headersTimeout: 60_000, highWaterMark: 512 * 1024 },
    (incoming, outgoing) => {
      exchange(incoming, outgoing, handle).catch(() => outgoing.destroy());
    },
  ).setTimeout(IDLE_TIMEOUT);
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(port, host), "listening").catch((cause) => {
    throw new BridgeError("other", `the file server cannot listen: ${reason(cause)}`, {
      cause,
      hint: phrase`Choose another ${option("http-port")}, or 0 for a free one.`,
    });
  });
  const cannotAccept = "the file server cannot take a connection";
  server.on("error", (error) => options.reporter.warn(`${cannotAccept}: ${reason(error)}`));
  server.on(
    "drop",
    () => options.reporter.warn(`${cannotAccept}: ${MAX_CONNECTIONS} are open, which is the most`),
  );
  keepAccepting(server, (problem) => options.reporter.notice(`${cannotAccept}: ${problem}`));

  const stopping = new AbortController();
  sweepUntil(stopping.signal, uploads, options.reporter);
  return {
    port: (server.address() as AddressInfo).port,
    async stop(): Promise<void> {
      stopping.abort();
      server.close().closeAllConnections();
      // Whatever cannot be deleted now goes at the next start.
      await uploads.recover().catch(() => {});
    },
  };
}

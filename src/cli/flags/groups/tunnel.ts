import type { ListeningOptions } from "../../../tunnel/listening.ts";
import type { Address } from "../../../tunnel/sockets.ts";
import type { Program } from "../../process/program.ts";
import type { Arguments } from "../arguments.ts";
import type { Flag } from "../flag.ts";

export const MAX_CONNECTIONS: Flag = {
  name: "max-connections",
  value: "N",
  default: "256",
  help: "Connections to carry at once; one more is reset",
};

/** `HOST:PORT`, or `[IPv6]:PORT`. With a `usualHost`, also `PORT`. */
export function parseAddress(text: string, usualHost?: string): Address | undefined {
  const [, bracketed, name, port] = /^(?:(?:\[([\w:.%-]+)\]|([\w.-]+)):)?(\d{1,5})$/.exec(text) ?? [];
  const host = bracketed ?? name ?? usualHost;
  return host && Number(port) <= 65535 ? { host, port: Number(port) } : undefined;
}

/** A connection's failure is told to its own application by a reset, so it does not change the exit code. */
export function readListening(args: Arguments, { stop, stderr }: Program): ListeningOptions {
  return {
    maxConnections: args.integer("max-connections")!,
    stop,
    reporter: stderr,
    onFailure: (error) => stderr.error(error),
  };
}

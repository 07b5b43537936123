// The `tunnel` commands.
import { quote, usage } from "../../common/errors.ts";
import { isLoopback } from "../../common/urls.ts";
import { endStdout } from "../../os/descriptors.ts";
import { readChunks } from "../../os/file_io.ts";
import { connectEach, connectOne, expose, type ListeningOptions } from "../../tunnel/ends.ts";
import type { Local } from "../../connection/connection.ts";
import { type Address, formatAddress } from "../../tunnel/sockets.ts";
import { Subjects } from "../../tunnel/routing.ts";
import type { Arguments, Flag } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { readPipe } from "../process/stdin.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/whole_file.ts";

const MAX_CONNECTIONS: Flag = {
  name: "max-connections",
  value: "N",
  default: "256",
  help: "Connections to carry at once; one more is reset",
};

/** `HOST:PORT`, or `[IPv6]:PORT`. With a `usualHost`, also `PORT`. */
function parseAddress(text: string, usualHost?: string): Address | undefined {
  const [, bracketed, name, port] = /^(?:(?:\[([\w:.%-]+)\]|([\w.-]+)):)?(\d{1,5})$/.exec(text) ?? [];
  const host = bracketed ?? name ?? usualHost;
  return host && Number(port) <= 65535 ? { host, port: Number(port) } : undefined;
}

/** A connection's failure is told to its own application by a reset, so it does not change the exit code. */
function readListening(args: Arguments, { stop, stderr }: Program): ListeningOptions {
  return {
    maxConnections: args.integer("max-connections")!,
    stop,
    reporter: stderr,
    onFailure: (error) => stderr.error(error),
  };
}

/** Stdin and stdout as one side of a tunnel's connection. Only the exit code can tell of a reset. */
function stdioSocket(program: Program): Local {
  const { stdout, stop } = program;
  // A person at a terminal cannot see that stdout has closed, so the end of the answer also ends the reading of stdin.
  const answered = new AbortController();
  async function* typed(): AsyncGenerator<Uint8Array> {
    try {
      yield* readChunks(Deno.stdin, { signal: answered.signal });
    } catch (error) {
      if (!answered.signal.aborted) throw error;
    }
  }
  return {
    read: () => Deno.stdin.isTerminal() ? typed() : readPipe(Deno.stdin, stop),
    write(bytes): Promise<void> {
      stdout.write(bytes);
      return stdout.flush();
    },
    async end(): Promise<void> {
      answered.abort();
      if (!stdout.terminal) await endStdout();
    },
    reset(): void {},
  };
}

const EXPOSING: FlagGroup = {
  title: "Exposing",
  flags: [
    MAX_CONNECTIONS,
    { name: "ready-file", value: "PATH", help: "Create this once the server has confirmed the subscription" },
  ],
};

/** `natsbridge tunnel expose`. */
export const exposeAddress: Command = {
  operands: "NAME HOST:PORT",
  about:
    `Offers one TCP address as NAME, to whoever the broker lets publish under natsbridge.tunnel.NAME. The other end
    never chooses the address. Processes that expose the same name share its connections.`,
  groups: [EXPOSING, CONNECTION],
  examples: [["Offer this machine's Redis", "natsbridge tunnel expose redis 127.0.0.1:6379"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const [name, address] = args.operands;
    const subjects = new Subjects(name);
    const target = parseAddress(address);
    if (!target?.port) {
      throw usage(
        `the address must be HOST:PORT, such as 127.0.0.1:6379 or [::1]:22, not ${quote(address, 40)}`,
      );
    }
    const options = readListening(args, program);
    const ready = readyFile(args.text("ready-file"), program);
    const broker = await readEndpoints(args, program).broker();
    await expose(broker, subjects, target, options, async () => {
      program.stopGently();
      await ready();
      program.stderr.notice(`exposing ${formatAddress(target)} as ${name}`);
    });
  },
};

const CONNECTING: FlagGroup = {
  title: "Connecting",
  flags: [
    {
      name: "listen",
      value: "[HOST:]PORT",
      help: "Carry each connection made to this port, on 127.0.0.1 unless HOST is given; 0 for a free one",
    },
    MAX_CONNECTIONS,
    { name: "ready-file", value: "PATH", help: "Create this once ready; with --listen it holds HOST:PORT" },
  ],
};

/** `natsbridge tunnel connect`. */
export const connect: Command = {
  operands: "NAME",
  about:
    `Carries TCP connections to the address that is exposed as NAME. Without --listen it carries one, on stdin and
    stdout, and exits 0 only if every byte arrived both ways. A lost frame or a vanished peer resets a connection.`,
  groups: [CONNECTING, CONNECTION],
  examples: [
    ["A local port for a distant Redis", "natsbridge tunnel connect redis --listen 6380"],
    ["ssh through the broker", "ssh -o ProxyCommand='natsbridge tunnel connect %h' pump-7"],
  ],
  async run(args: Arguments, program: Program): Promise<void> {
    const subjects = new Subjects(args.operands[0]);
    args.require("listen", "max-connections");
    const address = args.parsed("listen", (text) => parseAddress(text, "127.0.0.1"), "PORT or HOST:PORT");
    if (args.has("listen") && !address) throw usage("--listen takes PORT or HOST:PORT");
    const options = readListening(args, program);
    const ready = readyFile(args.text("ready-file"), program);
    const broker = await readEndpoints(args, program).broker();
    if (!address) return await connectOne(broker, subjects, stdioSocket(program), ready);
    await connectEach(broker, subjects, address, options, async (bound) => {
      const where = formatAddress(bound);
      if (!isLoopback(bound.host)) program.stderr.warn(`anybody who can reach ${where} can use the tunnel`);
      program.stopGently();
      await ready(`${where}\n`);
      program.stderr.notice(`listening on ${where} for ${subjects.name}`);
    });
  },
};

import { usage } from "../../common/errors.ts";
import { isLoopback } from "../../common/urls.ts";
import { connectEach, connectOne } from "../../tunnel/connect.ts";
import { formatAddress } from "../../tunnel/sockets.ts";
import { Subjects } from "../../tunnel/subjects.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { MAX_CONNECTIONS, parseAddress, readListening } from "../flags/groups/tunnel.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/ready_file.ts";
import { stdioSocket } from "../process/stdio_socket.ts";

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
export const command: Command = {
  operands: "NAME",
  about:
    `Carries TCP connections to the address that is exposed as NAME. Without --listen it carries one, on stdin and
    stdout, and exits 0 only if every byte arrived both ways. A lost frame or a vanished peer resets a connection.`,
  groups: [CONNECTING, CONNECTION],
  examples: [
    ["A local port for a distant Redis", "natsbridge tunnel connect redis --listen 6380"],
    ["ssh through the broker", "ssh -o ProxyCommand='natsbridge tunnel connect %h' pump-7"],
  ],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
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
}

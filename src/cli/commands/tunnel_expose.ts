import { quote, usage } from "../../common/errors.ts";
import { expose } from "../../tunnel/expose.ts";
import { formatAddress } from "../../tunnel/sockets.ts";
import { Subjects } from "../../tunnel/subjects.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { MAX_CONNECTIONS, parseAddress, readListening } from "../flags/groups/tunnel.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/ready_file.ts";

const EXPOSING: FlagGroup = {
  title: "Exposing",
  flags: [
    MAX_CONNECTIONS,
    { name: "ready-file", value: "PATH", help: "Create this once the server has confirmed the subscription" },
  ],
};

/** `natsbridge tunnel expose`. */
export const command: Command = {
  operands: "NAME HOST:PORT",
  about:
    `Offers one TCP address as NAME, to whoever the broker lets publish under natsbridge.tunnel.NAME. The other end
    never chooses the address. Processes that expose the same name share its connections.`,
  groups: [EXPOSING, CONNECTION],
  examples: [["Offer this machine's Redis", "natsbridge tunnel expose redis 127.0.0.1:6379"]],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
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
}

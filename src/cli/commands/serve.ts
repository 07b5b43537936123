import { join } from "node:path";
import { within } from "../../common/errors.ts";
import { pause } from "../../common/wait.ts";
import { userDataFolder } from "../../os/platform.ts";
import { onHangUp } from "../../os/processes.ts";
import { type Servers, startServers } from "../../server/servers.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { EDGE, readServing, SERVING, TEAM } from "../flags/groups/serving.ts";
import type { Program } from "../process/program.ts";
import { cannotWrite, readyFile } from "../process/whole_file.ts";
import { runServedCommand } from "../process/served_command.ts";

/** `natsbridge serve`. */
export const command: Command = {
  operands: "[-- COMMAND...]",
  about:
    `Runs a real nats-server with JetStream, and a Plik-compatible file server. With a COMMAND it uses free
    ports and a temporary folder, sets NATS_URL and NATSBRIDGE_STORE, and exits with the command's code.`,
  groups: [SERVING, TEAM, EDGE],
  examples: [
    ["Both servers, on this machine only", "natsbridge serve"],
    ["Throwaway servers for one command", "natsbridge serve -- ./integration-tests.sh"],
    ["For a web page of your own", "natsbridge serve --ws-port 4223 --allow-origin http://localhost:3000"],
    [
      "MQTT devices at the edge of a system",
      "natsbridge serve --mqtt-port 1883 --upstream nats://hub.example:7422",
    ],
    [
      "For other machines too",
      'natsbridge serve --host 0.0.0.0 --token "$SECRET" \\\n  --public-url http://files.example:8080',
    ],
  ],
  run,
};

async function chooseDataFolder(
  given: string | undefined,
  throwaway: boolean,
  program: Program,
): Promise<string> {
  if (given) return given;
  if (!throwaway) return join(userDataFolder(program.env), "natsbridge");
  const folder = await Deno.makeTempDir({ prefix: "natsbridge-" }).catch((cause) => {
    throw cannotWrite("a temporary folder", cause);
  });
  program.atExit(() => Deno.removeSync(folder, { recursive: true }));
  return folder;
}

/** Reloads at each SIGHUP, one at a time. */
function reloadOnHangUp(starting: Promise<Servers>, { stderr, stop }: Program): void {
  let last: Promise<unknown> = starting.catch(() => {});
  let isWaiting = false;
  const reload = async (): Promise<void> => {
    isWaiting = false;
    try {
      await (await starting).reload();
      stderr.notice("reloaded");
    } catch (error) {
      if (!stop.aborted) stderr.error(within("not reloaded, so all stays as it was", error));
    }
  };
  onHangUp(() => {
    if (!isWaiting && !stop.aborted) last = last.then(reload);
    isWaiting = true;
  });
}

async function run(args: Arguments, program: Program): Promise<void> {
  const throwaway = args.operands.length > 0;
  const options = await readServing(args, program, throwaway);
  const ready = readyFile(args.text("ready-file"), program);
  // Stopping has its own bounds, and must not be cut short while the broker writes its streams.
  program.grace = Infinity;
  const data = await chooseDataFolder(args.text("data"), throwaway, program);
  const starting = startServers({ ...options, data });
  // For a throwaway server with nothing to read again, a hang-up is the end of its terminal.
  if (!throwaway || options.tls || options.brokerConfig) reloadOnHangUp(starting, program);
  const servers = await starting;
  try {
    if (options.token && servers.urls.broker && !servers.tokens.broker) {
      program.stderr.notice("--broker-config says who may log in, so --token guards only the file server");
    }
    await ready(`${JSON.stringify(servers.urls)}\n`);
    if (throwaway && servers.urls.domain) program.stderr.notice(`domain ${servers.urls.domain}`);
    if (throwaway) return await runServedCommand(args.operands, servers, program);
    for (const [name, url] of Object.entries({ ...servers.urls, data })) {
      if (url) program.stderr.notice(`${name.padEnd(7)}${url}`);
    }
    await Promise.race([pause(Infinity, program.stop), servers.failed]);
  } finally {
    await servers.stop();
  }
}

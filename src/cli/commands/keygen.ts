import { toBytes } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { makeStdoutPrivate } from "../../os/file_io.ts";
import { publishPart, writePart } from "../../os/whole_file.ts";
import { newKey } from "../../payload/wrapping/age.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import type { Program } from "../process/program.ts";
import { cannotWrite } from "../process/whole_file.ts";

const KEY: FlagGroup = {
  title: "Key",
  flags: [{
    name: "out",
    short: "o",
    value: "FILE",
    refusesEmpty: true,
    common: true,
    help: "Write the key here, if there is no such file",
  }],
};

/** `natsbridge keygen`. */
export const command: Command = {
  operands: "",
  about:
    `Makes a key for --identity in age-keygen's format, and prints its recipient for --encrypt-to. Without --out
    the key goes to stdout, and the recipient to stderr.`,
  groups: [KEY],
  examples: [["Make a key, and keep its recipient", "natsbridge keygen -o key.txt > recipient.txt"]],
  run,
};

async function writeKey(path: string, text: string, program: Program): Promise<void> {
  try {
    const part = await writePart(toBytes(text), {
      name: () => `${path}.${crypto.randomUUID()}.part`,
      mode: 0o600,
      atExit: (cleanup) => program.atExit(cleanup),
    });
    await publishPart(part, path, { replace: false });
  } catch (cause) {
    if (!(cause instanceof Deno.errors.AlreadyExists)) throw cannotWrite(path, cause);
    throw new BridgeError("other", `${path} exists already, and a key is never replaced`);
  }
}

async function run(args: Arguments, program: Program): Promise<void> {
  const path = args.text("out") ?? "-";
  const { identity, recipient } = await newKey();
  const created = new Date().toISOString().replace(/\.\d+/, "");
  const text = `# created: ${created}\n# public key: ${recipient}\n${identity}\n`;
  if (path === "-") {
    makeStdoutPrivate();
    program.stdout.write(text);
    program.stderr.notice(`Public key: ${recipient}`);
    return;
  }
  await writeKey(path, text, program);
  program.stdout.write(`${recipient}\n`);
}

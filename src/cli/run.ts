import { handshakeRefusal } from "../nats/client_errors.ts";
import { quote, usage } from "../common/errors.ts";
import { VERSION } from "../common/version.ts";
import { Arguments, didYouMean, tokenize, UnknownFlag } from "./flags/arguments.ts";
import { type Command, flagsOf, GENERAL, warnOfUnused } from "./flags/command.ts";
import { CONNECTION } from "./flags/groups/connection.ts";
import { STORE } from "./flags/groups/store.ts";
import { loadSetup } from "./flags/setup.ts";
import { ALIASES, CATALOG } from "./catalog.ts";
import { Program } from "./process/program.ts";
import { StdoutClosed } from "./process/stdout.ts";

/** As with `nats`, these may also come before the command's name. */
const LEADING = [...GENERAL.flags, ...CONNECTION.flags, ...STORE.flags, {
  name: "version",
  short: "V",
  help: "",
}];

/** The commands that only show something. Like help, they end in silence when `head` has seen enough. */
const SHOWING = / (?:ls|info)$|^completion$/;

/** Runs one command line, and ends the process with its exit code. */
export async function run(argv: readonly string[]): Promise<void> {
  const program = new Program();
  program.handleSignals();
  for (const type of ["error", "unhandledrejection"]) {
    addEventListener(type, (event) => {
      event.preventDefault();
      const error = event instanceof ErrorEvent ? event.error : (event as PromiseRejectionEvent).reason;
      // For a moment after a TLS handshake, the client's socket has no listener for its errors.
      program.fail(handshakeRefusal(error) ?? error);
      program.exit();
    });
  }
  try {
    await dispatch(argv, program);
    await program.stdout.flush();
  } catch (error) {
    if (!(error instanceof StdoutClosed && program.stdout.mayBeCut)) program.fail(error);
    await program.stdout.flush().catch(() => {});
  }
  await program.afterwards?.();
  program.exit();
}

async function dispatch(argv: readonly string[], program: Program): Promise<void> {
  program.stdout.mayBeCut = true;
  const given = tokenize(argv, LEADING, true);
  const words = given.filter(({ name }) => name === "").map(({ value }) => value);
  const leading = argv.slice(0, argv.length - words.length);
  if (given.some(({ name }) => name === "version")) return program.stdout.write(`natsbridge ${VERSION}\n`);
  if (words[0] === "help") {
    words.shift();
    leading.push("--help");
  }

  const typed = CATALOG.has(words[0]) || ALIASES.has(words[0]) ? words[0] : words.slice(0, 2).join(" ");
  const name = ALIASES.get(typed) ?? typed;
  const entry = CATALOG.get(name);
  if (!entry) {
    const family = [...CATALOG.keys()].filter((known) => known.startsWith(`${words[0]} `));
    const wantsHelp = [...leading, ...words].some((word) => word === "--help" || word === "-h");
    if (words.length > 0 && !(wantsHelp && family.length > 0)) throw unknownCommand(words[0], family);
    if (wantsHelp || argv.length === 0) {
      const { mainHelp } = await import("./flags/help.ts");
      program.stdout.write(mainHelp(CATALOG));
    }
    if (wantsHelp) return;
    await program.stdout.flush();
    throw usage("no command was given", argv.length > 0 ? "See `natsbridge --help`." : undefined);
  }
  const command = await entry.load();
  const args = await parse([...leading, ...words.slice(name.split(" ").length)], name, command, program);
  if (args.has("help")) {
    const { commandHelp, shortHelp } = await import("./flags/help.ts");
    const help = [...leading, ...words].includes("--help") ? commandHelp : shortHelp;
    return program.stdout.write(help(name, command));
  }
  checkOperands(name, command, args);
  program.stderr.configure(args.has("quiet"), args.has("verbose"));
  if (args.takes("context")) await loadSetup(args, program.env);
  warnOfUnused(command, args, program);
  program.stdout.mayBeCut = SHOWING.test(name);
  await command.run(args, program);
}

async function parse(argv: string[], name: string, command: Command, { env }: Program): Promise<Arguments> {
  try {
    return new Arguments(argv, flagsOf(command), env);
  } catch (error) {
    if (!(error instanceof UnknownFlag)) throw error;
    const { pointerFor } = await import("./flags/pointers.ts");
    throw new UnknownFlag(error.typed, await pointerFor(error.typed, name, CATALOG));
  }
}

function unknownCommand(typed: string, family: string[]): Error {
  if (family.length > 0) {
    return usage(`${typed} needs one of: ${family.map((name) => name.split(" ")[1]).join(", ")}`);
  }
  const known = [...CATALOG.keys(), ...ALIASES.keys()].map((name) => name.split(" ")[0]);
  return usage(`unknown command ${quote(typed, 40)}`, didYouMean(typed, known) ?? "See `natsbridge --help`.");
}

function checkOperands(name: string, command: Command, args: Arguments): void {
  const { operands } = args;
  const expected = command.operands.replace("[-- ", "[").split(" ").filter(Boolean);
  const hint = `Usage: natsbridge ${name} [flags] ${command.operands}`.trim();
  const missing = expected[operands.length];
  if (missing && !missing.startsWith("[")) throw usage(`${missing.replace("...", "")} is missing`, hint);
  if (operands.length > expected.length && !command.operands.includes("...") && !args.has("files")) {
    const instead = args.has("file") ? "--file takes one path. For several, use --files PATH..." : hint;
    throw usage(`unexpected argument ${quote(operands[expected.length], 40)}`, instead);
  }
}

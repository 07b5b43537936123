// The names that a shell offers at Tab: those of streams, durables, buckets and contexts.
import { after } from "../../common/wait.ts";
import { STREAM_PREFIX } from "../../jetstream/kv/names.ts";
import { listDurables } from "../../jetstream/manage/durables.ts";
import { listStreams } from "../../jetstream/manage/list_streams.ts";
import { expandPath } from "../../nats/secrets.ts";
import type { Program } from "../process/program.ts";
import { Arguments } from "./arguments.ts";
import { type Catalog, flagsOf } from "./command.ts";
import { connectJetStream } from "./endpoints.ts";
import { contextNames, loadSetup } from "./setup.ts";

/** The flags whose value is a name of the kind that the flag is called. */
export const NAMED_FLAGS: readonly string[] = ["stream", "durable", "context"];

/** Milliseconds from the start of the process after which the broker is no longer waited for. */
const PATIENCE = 400;

/** Anyone in the account may have chosen a name, so only one that means nothing to a shell or terminal is offered. */
const PLAIN = /^[\p{L}\p{N}_][\p{L}\p{N}_.+@-]*$/u;

/** The kinds of name that a command's first operands are. */
export function namedOperands(command: string): string[] {
  if (/^(?:stream (?:info|check|purge|rm|export)|store prune|durable ls)$/.test(command)) return ["stream"];
  if (command.startsWith("durable ")) return ["stream", "durable"];
  if (command.startsWith("kv ")) return ["bucket"];
  return /^context (?!ls)/.test(command) ? ["context"] : [];
}

async function* namesOnBroker(
  kind: string,
  stream: string | undefined,
  args: Arguments,
  program: Program,
): AsyncGenerator<string> {
  after(Math.max(0, PATIENCE - performance.now()), () => program.exit());
  await loadSetup(args, program.env);
  const js = await connectJetStream(args, program);
  if (kind === "durable") {
    for await (const holder of stream ? [{ name: stream }] : listStreams(js)) {
      for await (const { name } of listDurables(js, holder.name)) yield name;
    }
    return;
  }
  const prefix = kind === "bucket" ? STREAM_PREFIX : "";
  for await (const { name } of listStreams(js, prefix)) yield name.slice(prefix.length);
}

/** The names that fit in the place of a line's last word, which may be empty. */
async function namesFor(line: string, catalog: Catalog, program: Program): Promise<string[]> {
  // Quotes are dropped, and `~` and variables expanded. Nothing is run.
  const typed = line.match(/(?:'[^']*'|"[^"]*"|\S)+|(?<=\s)$/g) ?? [];
  const words = typed.slice(1).map((word) =>
    (word.includes("'") ? word : expandPath(word, program.env)).replace(/'([^']*)'|"([^"]*)"/g, "$1$2")
  );
  const start = words.findIndex((word, at) => catalog.has(word) || catalog.has(`${word} ${words[at + 1]}`));
  const name = words.splice(start, catalog.has(words[start]) ? 1 : 2).join(" ");
  const command = await catalog.get(name)!.load();
  const args = new Arguments(words, flagsOf(command), program.env);
  const last = args.given.at(-1)!;
  const place = command.operands.includes("...") ? 0 : args.operands.length - 1;
  const kind = last.name ? NAMED_FLAGS.find((flag) => flag === last.name) : namedOperands(name)[place];
  if (!kind) return [];
  if (kind === "context") return await contextNames(program.env);
  const stream = last.name ? args.text("stream") : args.operands[0];
  return await Array.fromAsync(namesOnBroker(kind, stream, args, program));
}

/** Prints those names, one a line. Whatever goes wrong, it prints nothing else. */
export async function printNames(line: string, catalog: Catalog, program: Program): Promise<void> {
  program.stderr.configure(true, false);
  const names = await namesFor(line, catalog, program).catch(() => []);
  for (const name of new Set(names)) {
    if (PLAIN.test(name)) program.stdout.write(`${name}\n`);
  }
}

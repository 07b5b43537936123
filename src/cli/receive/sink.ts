// What the receiving flags do with one message: select, save, then print or run a command.
import { EMPTY, toBytes } from "../../common/bytes.ts";
import { LIMITS } from "../../common/limits.ts";
import type { Endpoints } from "../../core/endpoints.ts";
import type { Fetching } from "../../core/fetch_ahead.ts";
import { selecting } from "../../core/selection.ts";
import type { Message } from "../../nats/message.ts";
import { execute } from "../exec/exec.ts";
import type { ReceivingOptions } from "../flags/groups/receiving.ts";
import { folderSaver } from "../output/folder.ts";
import type { Format } from "../output/formats/format.ts";
import { JoinedTables } from "../output/formats/joined_tables.ts";
import { jsonFormat } from "../output/formats/json.ts";
import { rawFormat } from "../output/formats/raw.ts";
import { wireFormat } from "../output/formats/wire.ts";
import { tableWriter } from "../output/table_writer.ts";
import { type Program, TRAP_TIME } from "../process/program.ts";
import { messageWatcher, warnOfUnusedFlags } from "./unused_flags.ts";

/** After the traps of `--exec` commands, the milliseconds to write output and to hand messages back. */
const AFTER_TRAPS = 3000;

/** What a command does with its messages. */
export interface Sink extends Omit<Fetching, "signal"> {
  /** Handles a message. */
  write: Format;
  /** Hears of a message that could not be decoded. */
  broken?(message: Message, error: Error): void;
  /** Hears that no more messages will come. A page then keeps the program up until a signal. */
  ended?(): void;
  /** True if the output describes messages, and is not their bare content. */
  describes: boolean;
  /** True if it runs a command for each message. */
  runs: boolean;
  /** True if `--match` was given, which a broken envelope cannot meet. */
  filters: boolean;
}

async function formatNamed(
  name: string,
  { tables, maxInline }: ReceivingOptions,
  program: Program,
): Promise<Format> {
  if (name === "pretty") return (await import("../output/formats/pretty.ts")).prettyFormat(program);
  if (name === "json") {
    // A line is gathered in a temporary file, which a small compressed table must not be able to fill.
    const maxSize = Math.min(tables.maxSize, LIMITS.batchBytes);
    return jsonFormat(program, maxInline, tableWriter({ ...tables, format: "json", maxSize }, program));
  }
  if (name === "wire") return wireFormat;
  const separator = name === "lines" ? toBytes("\n") : EMPTY;
  return rawFormat(program.stderr, separator, new JoinedTables(tables.format, program.stderr));
}

/** The size of the largest link that will be read, or -1 for none. */
function largestLinkRead({ fetch, maxInline }: ReceivingOptions, format: string, readsAll: boolean): number {
  if (!fetch) return -1;
  if (readsAll) return Infinity;
  return format === "json" ? maxInline : -1;
}

/** Builds the sink. A responder runs any command itself, and says whether its answer reads the request. */
export async function openSink(
  options: ReceivingOptions,
  endpoints: Endpoints,
  program: Program,
  responder?: { reads: boolean },
): Promise<Sink> {
  const { out, exec, tables, fetch } = options;
  const { stdout, stderr } = program;
  const stores = endpoints.stores();
  const access = { downloader: stores, unwrapping: endpoints.unwrapping };
  const name = options.format ?? (stdout.terminal ? "pretty" : "json");
  const save = out && folderSaver(out, tables.format, program);
  const runs = exec !== undefined && !responder;
  const bare = name === "raw" || name === "lines";
  warnOfUnusedFlags(options, name, runs, stderr);
  const watch = messageWatcher(options, bare, stderr);
  const page = name === "web"
    ? await (await import("../output/formats/web.ts")).openWebPage(options, access, program)
    : undefined;
  const format = page?.show ?? await formatNamed(name, options, program);
  program.listenerGrace = options.grace;
  if (exec) program.unwind = TRAP_TIME + AFTER_TRAPS;

  const run: Format = async (opened, output) => {
    await page?.show(opened, output);
    await execute({ ...exec!, tableFormat: tables.format }, opened, program, {
      output: (chunks) => output.stream(chunks),
    });
  };
  const show = runs ? run : format;
  const readers = [save, responder?.reads, runs || bare || (name === "json" && !save)];
  const largestRead = largestLinkRead(options, name, Boolean(save || responder?.reads || runs || bare));
  return {
    open: selecting(options, {
      ...access,
      reporter: stderr,
      fetch,
      convertTable: tables.format === "arrow" ? undefined : tableWriter(tables, program),
      keep: readers.filter(Boolean).length > 1,
    }),
    linksRead: ({ payloads }) =>
      payloads.filter(({ url, size = 0 }) => url !== undefined && size <= largestRead),
    stores,
    write(opened, output): void | Promise<void> {
      watch(opened);
      return save ? save(opened).then(() => show(opened, output)) : show(opened, output);
    },
    broken: page?.broken,
    ended: page?.ended,
    describes: !bare && !runs && !save,
    runs,
    filters: options.match.length > 0,
  };
}

// What the receiving flags do with one message: select, save, then print or run a command.
import type { Endpoints } from "../../core/endpoints.ts";
import type { Received } from "../../core/unpack.ts";
import type { Message } from "../../nats/message.ts";
import { EMPTY, toBytes } from "../../common/bytes.ts";
import { stringifyJson } from "../../common/json.ts";
import { LIMITS } from "../../common/limits.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import type { Stores } from "../../store/stores.ts";
import type { Match, ReceivingOptions } from "../flags/groups/receiving.ts";
import { type Program, TRAP_TIME } from "../process/program.ts";
import type { Output } from "../process/stdout.ts";
import { execute } from "../exec/exec.ts";
import { folderSaver } from "../output/folder.ts";
import type { Format } from "../output/formats/format.ts";
import { JoinedTables } from "../output/formats/joined_tables.ts";
import { jsonFormat } from "../output/formats/json.ts";
import { rawFormat } from "../output/formats/raw.ts";
import { wireFormat } from "../output/formats/wire.ts";
import { type Opening, OpenMessage } from "../../core/open_message.ts";
import { tableWriter } from "../output/table_writer.ts";
import { tableFormatWatcher, warnOfUnusedFlags } from "./unused_flags.ts";

/** The end of the receiving pipeline. */
export interface Sink {
  /** The message with its selected payloads, or undefined if `--match` rules it out. */
  accept(received: Received): OpenMessage | undefined;
  /** The links that handling a message would fetch, or undefined if `--match` rules it out. It has no effect. */
  linksRead(received: Received): DecodedPayload[] | undefined;
  /** Where links are fetched from. */
  stores: Stores;
  /** Handles a message. It returns a promise only when it has had to wait. */
  write(opened: OpenMessage, output: Output): void | Promise<void>;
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

function holds(condition: Match, { message, fields }: Received): boolean {
  const found = "key" in condition
    ? fields.metadata[condition.key]
    : condition.field === "subject"
    ? message.subject || fields.send_to
    : fields[condition.field];
  return (typeof found === "string" ? found : stringifyJson(found)) === condition.value;
}

async function formatNamed(
  name: string,
  { tables, maxInline }: ReceivingOptions,
  joined: JoinedTables,
  program: Program,
): Promise<Format> {
  if (name === "pretty") return (await import("../output/formats/pretty.ts")).prettyFormat(program);
  if (name === "json") {
    // A line is gathered in a temporary file, which a small compressed table must not be able to fill.
    const maxSize = Math.min(tables.maxSize, LIMITS.batchBytes);
    return jsonFormat(program, maxInline, tableWriter({ ...tables, format: "json", maxSize }, program));
  }
  if (name === "wire") return wireFormat;
  return rawFormat(program, separatorOf(name), joined);
}

const separatorOf = (format: string): Uint8Array => format === "lines" ? toBytes("\n") : EMPTY;

/** Builds the sink. A responder runs any command itself, and says whether its answer reads the request. */
export async function openSink(
  options: ReceivingOptions,
  endpoints: Endpoints,
  program: Program,
  responder?: { reads: boolean },
): Promise<Sink> {
  const { out, exec, tables, match, select, fetch } = options;
  const name = options.format ?? (program.stdout.terminal ? "pretty" : "json");
  const save = out === undefined ? undefined : folderSaver(out, tables.format, program);
  const runs = exec !== undefined && !responder;
  const bare = name === "raw" || name === "lines";
  warnOfUnusedFlags(options, name, runs, program.stderr);
  const writesFiles = out !== undefined || exec !== undefined;
  const converts = tables.format !== "arrow" && (bare || writesFiles);
  const watchTables = converts ? tableFormatWatcher(tables.format, program.stderr) : undefined;
  const readers = [save, responder?.reads, runs || bare || (name === "json" && !save)];
  const readsAll = save || responder?.reads || runs || bare;
  const largestRead = !fetch ? -1 : readsAll ? Infinity : name === "json" ? options.maxInline : -1;
  const opening: Opening = {
    downloader: endpoints.stores(),
    reporter: program.stderr,
    fetch,
    convertTable: tables.format === "arrow" ? undefined : tableWriter(tables, program),
    keep: readers.filter(Boolean).length > 1,
  };
  const page = name === "web"
    ? await (await import("../output/formats/web.ts")).openWebPage(options, opening.downloader, program)
    : undefined;
  const joined = new JoinedTables(tables.format, program);
  const format = page?.show ?? await formatNamed(name, options, joined, program);
  // After the commands' traps, there is still output to write and messages to hand back.
  if (exec) program.unwind = TRAP_TIME + 3000;

  const emit: Sink["write"] = runs
    ? async (opened, output) => {
      await page?.show(opened, output);
      await execute({ ...exec, tableFormat: tables.format }, opened, program, {
        output: (chunks) => output.stream(chunks),
      });
    }
    : format;
  const { stderr } = program;
  const open = (received: Received, payloads: DecodedPayload[]): OpenMessage => {
    const opened = new OpenMessage(received, payloads, opening);
    watchTables?.(opened);
    if (writesFiles && opened.available.length < payloads.length) {
      stderr.warn(`--no-fetch leaves linked payloads out of ${out ? "--out" : "what --exec is given"}`);
    }
    return opened;
  };
  return {
    runs,
    broken: page?.broken,
    ended: page?.ended,
    filters: match.length > 0,
    describes: !bare && !runs && !save,
    stores: endpoints.stores(),
    linksRead(received: Received): DecodedPayload[] | undefined {
      if (!match.every((condition) => holds(condition, received))) return undefined;
      return received.payloads.filter(({ bytes, size = 0, dataname }) =>
        !bytes && size <= largestRead && (select.length === 0 || select.includes(dataname))
      );
    },
    accept(received: Received): OpenMessage | undefined {
      for (const condition of match) if (!holds(condition, received)) return undefined;
      if (select.length === 0) return open(received, received.payloads);
      const payloads = received.payloads.filter(({ dataname }) => select.includes(dataname));
      if (payloads.length === 0) {
        program.stderr.warn(`a message has no payload named ${select.join(" or ")}`);
      }
      return open(received, payloads);
    },
    write: save ? (opened, output) => save(opened).then(() => emit(opened, output)) : emit,
  };
}

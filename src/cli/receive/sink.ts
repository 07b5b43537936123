// What the receiving flags do with one message: select, save, then print or run a command.
import { EMPTY, toBytes } from "../../common/bytes.ts";
import { Permanent, quote, usage } from "../../common/errors.ts";
import { type Reporter, withoutProgress } from "../../common/reporter.ts";
import type { MessageReader } from "../../core/consume.ts";
import type { Endpoints } from "../../core/endpoints.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import { selecting } from "../../core/selection.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import type { Message } from "../../nats/message.ts";
import type { ReceivingOptions } from "../flags/groups/receiving.ts";
import { folderSaver } from "../output/folder.ts";
import { type Format, tableWriter } from "../output/formats/format.ts";
import { jsonFormat } from "../output/formats/json.ts";
import { JoinedTables, type PayloadFilter, rawFormat, wireFormat } from "../output/formats/raw.ts";
import type { Mirror } from "../output/mirror.ts";
import type { PageSource } from "../output/formats/web.ts";
import { type Program, TRAP_TIME } from "../process/program.ts";
import { type MessageCommand, openCommand } from "./command.ts";

/** After the traps of `--exec` commands, the milliseconds to write output and to hand messages back. */
const AFTER_TRAPS = 3000;

/** An output that outlives each message: the page of `--format web`, or the one table of `--format table`. */
interface Display {
  /** Set if the output is gathered, and written only by this. */
  finish?(): Promise<void>;
  /** Hears of the system traffic that a subscription leaves out. */
  leftOut?(message: Message): void;
  /** Hears of a message that could not be decoded. */
  broken?(message: Message, error: Error): void;
  /** Hears that no more messages will come. A page then keeps the program up until a signal. */
  ended?(): void;
}

/** What a command does with its messages. */
export interface Sink {
  /** Opens the messages that the flags select. */
  reader: Required<MessageReader>;
  /** Handles a message. */
  write: Format;
  /** Saves and prints as {@link write} does, but runs no command and adds to no table. */
  keep: Format;
  /** True if the output describes messages, and is not their bare content. */
  describes: boolean;
  /** True under `--out`. */
  saves: boolean;
  /** The `--exec` or `--worker`, if there is one. */
  command?: MessageCommand;
  display?: Display;
  /** Set for `--mirror`. */
  mirror?: Mirror;
}

async function formatNamed(
  name: string,
  options: ReceivingOptions,
  program: Program,
  prints?: PayloadFilter,
): Promise<Format> {
  if (name === "none") return () => {};
  if (name === "pretty") return (await import("../output/formats/pretty.ts")).prettyFormat(program);
  if (name === "json") return jsonFormat(options, program);
  if (name === "wire") return wireFormat;
  const separator = name === "lines" ? toBytes("\n") : EMPTY;
  return rawFormat(separator, new JoinedTables(options.tables.format, name === "lines"), prints);
}

/** What a command does besides the sink, and what its source is like. */
interface SinkUse {
  /** Where its messages come from, for a page to say. */
  origin: PageSource;
  /** Set if something is sent for each message: answers by `reply`, or results by `--to`. A command's result is then not printed. */
  sends?: "answers" | "results";
  /** The answers hold the requests' own payloads. Default: false. */
  echoes?: boolean;
  /** The messages are the jobs of a durable. Default: false. */
  durable?: boolean;
  /** The source has an end of its own. Default: false. */
  finite?: boolean;
  /** The payloads that a bare format writes. Default: all. */
  prints?: PayloadFilter;
}

/** Builds the sink. It starts any `--worker`, which {@link Sink.command} ends. */
export async function openSink(
  options: ReceivingOptions,
  endpoints: Endpoints,
  program: Program,
  { origin, sends, echoes = false, durable = false, finite = false, prints }: SinkUse,
): Promise<Sink> {
  const { out, exec, tables, fetch, maxInline } = options;
  const { stdout, stderr } = program;
  if (options.format === "web" && durable && !out && !exec) {
    throw usage(
      "under --durable, --format web needs --out, --exec or --worker: a page keeps no job",
      "To look at the messages, leave out --durable.",
    );
  }
  await endpoints.checkKeys();
  const stores = endpoints.stores();
  // On a terminal, a mirror shows its progress in place of each message.
  const onTerminal = out?.mirror ? "none" : "pretty";
  const usual = stdout.terminal ? onTerminal : "json";
  const name = options.format ?? (sends === "results" ? "none" : usual);
  const save = out && !out.mirror ? folderSaver(out, tables.format, program) : undefined;
  const runs = exec !== undefined && !sends;
  const sendsContent = echoes || (sends !== undefined && exec !== undefined);
  const bare = name === "raw" || name === "lines";
  const watch = messageWatcher(options, name, stderr);
  const page = name === "web"
    ? await (await import("../output/formats/web.ts")).openWebPage(options, origin, endpoints, program)
    : undefined;
  const endless = !finite && options.count === Infinity && options.wait === Infinity;
  const table = name === "table"
    ? (await import("../output/formats/table.ts")).tableFormat(tables, endless, program)
    : undefined;
  const format = page?.show ?? table?.add ?? await formatNamed(name, options, program, prints);
  // A table that is written at a signal takes as long as it takes, unless a second one comes.
  program.listenerGrace = table?.finish && !options.graceIsTyped ? Infinity : options.grace;
  if (exec) program.unwind = TRAP_TIME + AFTER_TRAPS;
  const command = await openCommand(options, program);

  const run: Format = async (opened, output) => {
    await page?.show(opened, output);
    await command!.print(opened, output);
  };
  const show = runs ? run : format;
  const showsAll = runs || bare || table !== undefined;
  const showsShort = name === "json" && !out;
  // A job may be tried again, so its bare content is printed only once it is there whole.
  const printsWhole = bare && !runs && durable;
  const readers = [out, sendsContent, showsAll || showsShort];
  const readsLink = (payload: DecodedPayload): boolean => {
    if (!fetch || payload.url === undefined) return false;
    if (out || sendsContent) return true;
    if (table) return payload.payload_type === "table" || payload.payload_type === "dictionary";
    return showsAll || (showsShort && (payload.size ?? 0) <= maxInline);
  };
  const usesContent = showsAll || out !== undefined || exec !== undefined;
  const checkJob = (opened: OpenMessage): void => {
    // `wire` prints the whole message, whatever is selected.
    if (usesContent || sends || name !== "wire") checkSelected(opened, options.select);
    if (!usesContent) return;
    checkUnwrapped(opened);
    // A worker's line has each link's url, for the worker to fetch.
    if (out || !exec?.stays) checkFetched(opened);
  };
  const open = selecting(options, {
    downloader: stores,
    unwrapping: endpoints.unwrapping,
    // A mirror has one progress line for all of its downloads.
    reporter: out?.mirror ? withoutProgress(stderr) : stderr,
    fetch,
    convertTable: tables.format === "arrow" ? undefined : tableWriter(tables, program),
    keep: printsWhole || readers.filter(Boolean).length > 1,
  });
  const mirror = out?.mirror
    ? new (await import("../output/mirror.ts")).Mirror(out.folder, open, program)
    : undefined;
  return {
    reader: {
      open: mirror?.turns.skippingRepeats(open) ?? open,
      ahead: { linksRead: ({ payloads }) => payloads.filter(readsLink), stores },
      // A broken envelope cannot meet `--match`.
      countsUnreadable: options.match.length === 0,
    },
    write(opened, output): void | Promise<void> {
      if (opened.received.message.lease) checkJob(opened);
      watch(opened);
      if (mirror) return mirror.save(opened).then((applied) => applied ? show(opened, output) : undefined);
      return save ? save(opened).then(() => show(opened, output)) : show(opened, output);
    },
    async keep(opened, output): Promise<void> {
      if (save) await save(opened);
      if (!runs && !table) await format(opened, output);
    },
    command,
    mirror,
    saves: out !== undefined,
    display: page ?? table,
    describes: !showsAll && !out,
  };
}

// What happens where the flags leave out a part of a message. Any message gets a warning. A durable's job fails,
// since it is acknowledged once it is handled.

/** Fails a job of which `--select` has left nothing. */
function checkSelected({ payloads, received }: OpenMessage, select: readonly string[]): void {
  if (payloads.length > 0 || received.payloads.length === 0) return;
  throw new Permanent("data", `it has no payload named ${select.join(" or ")}`, {
    hint: "Check --select. To pass over messages, use --match.",
  });
}

/** Fails a job with a link that `--no-fetch` leaves out. */
function checkFetched({ payloads, available }: OpenMessage): void {
  const link = payloads.find((payload) => !available.includes(payload));
  if (!link) return;
  throw new Permanent("data", `payload ${quote(link.dataname)} is a link, which --no-fetch leaves out`);
}

/** Fails a job with a payload that cannot be unwrapped. */
function checkUnwrapped({ payloads }: OpenMessage): void {
  const wrapped = payloads.find(({ unknownStep }) => unknownStep !== undefined);
  if (!wrapped) return;
  const step = quote(wrapped.unknownStep!);
  throw new Permanent("data", `payload ${quote(wrapped.dataname)} is wrapped by ${step}, which is not known`);
}

/** Gives the function that warns of the flags that do less for a message than they seem to. */
function messageWatcher(
  { select, out, exec, tables }: ReceivingOptions,
  format: string,
  reporter: Reporter,
): (opened: OpenMessage) => void {
  const writesContent = ["raw", "lines", "table"].includes(format) || out !== undefined || exec !== undefined;
  const output = out ? "--out" : exec ? "what --exec is given" : "this output";
  const converts = tables.format !== "arrow" && writesContent && format !== "table";
  const watchTables = converts ? tableFormatWatcher(tables.format, reporter) : undefined;
  return (opened) => {
    if (select.length > 0 && opened.payloads.length === 0) {
      reporter.warn(`a message has no payload named ${select.join(" or ")}`);
    }
    watchTables?.(opened);
    if (writesContent && opened.available.length < opened.payloads.length) {
      reporter.warn(`--no-fetch leaves linked payloads out of ${output}`);
    }
  };
}

/** Gives the function that warns, once, of a message that has no table for `--table-format`. */
function tableFormatWatcher(format: string, reporter: Reporter): (opened: OpenMessage) => void {
  let said = false;
  return ({ payloads }) => {
    if (said || payloads.length === 0 || payloads.some(({ payload_type }) => payload_type === "table")) {
      return;
    }
    said = true;
    const [{ dataname, payload_type }] = payloads;
    reporter.warn(
      `--table-format ${format} converts only tables, and payload ${quote(dataname)} has the type ` +
        `${payload_type}, so it is written as it is; a sender makes a table with --table or --type table`,
    );
  };
}

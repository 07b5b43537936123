// Any table file to an Arrow stream.
import { type Chunks, discard, hasPrefix, peek, toText } from "../common/bytes.ts";
import { LIMITS } from "../common/limits.ts";
import { option, phrase } from "../common/phrase.ts";
import type { Reporter } from "../common/reporter.ts";
import { Spool } from "../os/spool.ts";
import { arrowContentType, SIGNATURE_BYTES } from "../payload/signature.ts";
import { type Slices, type Source, type Stream, streamOf } from "../payload/source.ts";
import { badTable, explained } from "./checks.ts";
import type { TextTable } from "./input/block.ts";
import type { TypeName } from "./inference/column.ts";
import type { CsvOptions } from "./csv/table.ts";
import { compressionOf, openText, refuseKnown, unpacked } from "./input/file.ts";

/** How a table is read. */
export interface ImportOptions extends CsvOptions {
  /** The file's name. Its extension settles only what the content leaves open. */
  fileName?: string;
  /** `TextDecoder`'s name for the encoding of a text with no byte-order mark. Default: UTF-8. */
  encoding?: string;
  /** Which sheet of a workbook. Default: the first. */
  sheet?: string;
  /** The most bytes that a compressed file may unpack to. Default: `LIMITS.transferBytes`. */
  maxSize?: number;
  /** The cells that are null, besides empty ones. Default: the usual markers, outside text columns. */
  nulls?: readonly string[];
  /** Types that replace the guesses, by column name. */
  columns: ReadonlyMap<string, TypeName>;
  /** Is told of each guess that could matter. */
  reporter: Reporter;
  /** Keeps a copy of a pipe for as long as the table is needed. */
  keep(spool: Spool): void;
}

/** A file may be compressed twice by mistake, but a file that unpacks to itself must end. */
const MOST_WRAPPINGS = 3;

async function spooled(chunks: Chunks, options: ImportOptions): Promise<Spool> {
  const spool = await Spool.of(chunks);
  options.keep(spool);
  return spool;
}

/** Reads a spool in any order, and leaves it open. */
function slicesOf(spool: Spool): () => Slices {
  return () => ({
    size: spool.size,
    slice: (start, end) => spool.slice(start, end),
    fill: (buffer, start) => spool.fill(buffer, start),
    [Symbol.dispose]: () => {},
  });
}

async function headOf(chunks: Chunks): Promise<Uint8Array> {
  const { head, body } = await peek(chunks, SIGNATURE_BYTES);
  await discard(body);
  return head.subarray(0, SIGNATURE_BYTES);
}

/** Warns of each option that was given, unless it is among those that `kind` of file has a use for. */
function warnOfUnused(options: ImportOptions, kind: string, used: string[]): void {
  const given = {
    delimiter: options.delimiter !== undefined,
    encoding: options.encoding !== undefined,
    "no-header": options.noHeader,
    "skip-rows": options.skipRows !== undefined,
    "no-quotes": options.noQuotes,
    null: options.nulls !== undefined,
    "keep-empty": options.keepEmpty,
    column: options.columns.size > 0,
  };
  for (const [name, isGiven] of Object.entries(given)) {
    if (isGiven && !used.includes(name)) {
      options.reporter.warn(phrase`${option(name)} has no effect on ${kind}`);
    }
  }
}

function jsonKind(start: string, fileName: string): "array" | "lines" | "object" {
  if (start[0] === "[") return "array";
  return /\.(?:ndjson|jsonl)$/i.test(fileName) ? "lines" : "object";
}

async function textTable(open: () => Chunks, options: ImportOptions): Promise<TextTable> {
  const name = options.fileName ?? "";
  const head = toText(await headOf(open()));
  const start = head.trimStart();
  const namedJson = /\.(?:json|ndjson|jsonl)$/i.test(name);
  const isJson = namedJson
    ? /^[[{]/.test(start)
    : !options.delimiter && /^(?:\[\s*(?:[{[\]"]|$)|\{\s*["}])/.test(start);
  if (!isJson && namedJson && start !== "") {
    const line = head.slice(0, -start.length).split("\n").length;
    throw badTable(`line ${line}: it is not a JSON array of rows, object of columns, or NDJSON`);
  }
  if (!isJson) return (await import("./csv/table.ts")).csvTable(open, options, options.reporter);
  const { jsonTable } = await import("./json/layout.ts");
  const kind = jsonKind(start, name);
  const hasHeader = kind !== "lines";
  warnOfUnused(options, "JSON", [
    "encoding",
    "null",
    "column",
    ...hasHeader ? ["no-header"] : [],
    ...options.skipRows === 0 ? ["skip-rows"] : [],
  ]);
  return jsonTable(open, kind, { ...options, spool: (chunks) => spooled(chunks, options) });
}

/** A file that can be read more than once, with its copy if one had to be made. */
interface Opened {
  input: Stream;
  copy?: Spool;
  head: Uint8Array;
  fileName?: string;
}

/** Copies a pipe, and takes off any compression, from the name too. */
async function opened(source: Source, options: ImportOptions): Promise<Opened> {
  const given = streamOf(source);
  let { fileName } = options;
  let copy = given.repeatable ? undefined : await spooled(given.open(), options);
  for (let wrappings = 0;; wrappings++) {
    const spool = copy;
    const input: Stream = spool ? { size: spool.size, repeatable: true, open: () => spool.open() } : given;
    const head = await headOf(input.open());
    const compression = compressionOf(head);
    if (!compression) return { input, copy, head, fileName };
    if (wrappings === MOST_WRAPPINGS) {
      throw badTable(`it is compressed more than ${MOST_WRAPPINGS} times over`);
    }
    using packed = spool ?? await Spool.of(input.open());
    copy = await spooled(unpacked(packed, compression, options.maxSize ?? LIMITS.transferBytes), options);
    fileName = fileName?.replace(/\.(?:gz|gzip|zstd?)$/i, "");
  }
}

async function workbook({ input, copy }: Opened, options: ImportOptions): Promise<TextTable> {
  warnOfUnused(options, "a workbook", ["no-header", "skip-rows", "null", "keep-empty", "column"]);
  const { workbookTable } = await import("./xlsx/table.ts");
  using file = copy ?? await Spool.of(input.open());
  const maxSize = options.maxSize ?? LIMITS.transferBytes;
  return await workbookTable(file, { ...options, maxSize, spool: (chunks) => spooled(chunks, options) });
}

/**
 * Reads CSV, TSV, JSON, NDJSON, .xlsx or Parquet as an Arrow stream, and passes Arrow through unchanged. Types are
 * inferred from all rows, so the input is read twice, and a pipe is first copied to a temporary file.
 */
export async function importTable(source: Source, options: ImportOptions): Promise<Stream> {
  const file = await opened(source, options);
  const { input, copy, head, fileName } = file;
  const isWorkbook = hasPrefix(head, "PK\x03\x04") || hasPrefix(head, "PK\x05\x06") ||
    hasPrefix(head, "\xD0\xCF\x11\xE0");
  if (options.sheet !== undefined && !isWorkbook) {
    options.reporter.warn(phrase`${option("sheet")} is only for a workbook`);
  }
  if (arrowContentType(head)) {
    warnOfUnused(options, "Arrow, which is sent as it is", []);
    const { framesOf } = await import("./arrow/ipc_frames.ts");
    try {
      for await (const _ of framesOf(input.open(), options.reporter));
    } catch (error) {
      throw explained("the Arrow table is damaged", error);
    }
    return input;
  }
  if (
    ["PAR1", "PARE"].some((magic) => hasPrefix(head, magic)) &&
    head.some((byte) => byte === 0 || byte === 0x15)
  ) {
    warnOfUnused(options, "Parquet, which has its own names and types", []);
    const { warmEngine } = await import("./parquet/engine.ts");
    warmEngine();
    const { parquetToArrow } = await import("./parquet/read.ts");
    const open = input.openSlices ?? slicesOf(copy ?? await spooled(input.open(), options));
    return { repeatable: true, open: await parquetToArrow(open, options.reporter) };
  }
  refuseKnown(head);
  if (!isWorkbook && /\.xlsx$/i.test(fileName ?? "")) {
    throw badTable("it is named .xlsx, but is no workbook", "If it is CSV or JSON, give it that ending.");
  }
  const convert = async (table: TextTable): Promise<Stream> => {
    const { textToArrow } = await import("./input/text_to_arrow.ts");
    return {
      repeatable: true,
      open: await textToArrow(table, options.columns, options.reporter, options.nulls),
    };
  };
  if (isWorkbook) return await convert(await workbook(file, options));
  const open = await openText(input, head, options.encoding);
  return await convert(await textTable(open, { ...options, fileName }));
}

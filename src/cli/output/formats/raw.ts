// The formats that give bytes as they are: `wire`, `raw` and `lines`. The last two put payloads one after another,
// which most table formats do not survive.
import { type Chunks, toText } from "../../../common/bytes.ts";
import { quote } from "../../../common/errors.ts";
import { Fatal } from "../../../core/consume.ts";
import type { OpenMessage } from "../../../core/open_message.ts";
import type { DecodedPayload } from "../../../envelope/decode.ts";
import { toWireLine } from "../../../envelope/wire_line.ts";
import { LF, QUOTE } from "../../../payload/ascii.ts";
import { type Format, writeData } from "./format.ts";

/** `wire`: each message as it was received, on one line. */
export const wireFormat: Format = async ({ received: { message, dialect } }, output) => {
  await writeData(output, toWireLine(message.subject, message.data, dialect !== "plain"));
  output.write("\n");
};

/** Chooses among the payloads of a message. */
export type PayloadFilter = (payload: DecodedPayload, opened: OpenMessage) => boolean;

/** `raw` and `lines`: the payloads' bytes, each followed by `separator`. Without `prints`, all are written. */
export function rawFormat(separator: Uint8Array, joined: JoinedTables, prints?: PayloadFilter): Format {
  return async (opened, output) => {
    for (const payload of opened.available) {
      if (prints && !prints(payload, opened)) continue;
      joined.admit(payload);
      const body = opened.render(payload);
      await writeData(output, body instanceof Uint8Array ? body : joined.join(payload, body));
      // A table in text ends its own last line, and nothing may follow any other.
      if (payload.payload_type !== "table") output.write(separator);
    }
  };
}

const HINT = "Use --format table for one table of all rows, --out DIR for a file each, or --select NAME.";

/** The length of the header with which CSV or TSV starts. A name in quotes may hold a line break. */
function headerLength(text: Uint8Array): number {
  let inQuotes = false;
  return 1 + text.findIndex((byte) => {
    if (byte === QUOTE) inQuotes = !inQuotes;
    return byte === LF && !inQuotes;
  });
}

function refuse({ dataname }: DecodedPayload, problem: string): never {
  // The message is not at fault, so a durable hands it back.
  throw new Fatal("data", `payload ${quote(dataname)} was not written: ${problem}`, { hint: HINT });
}

/** Counts what goes to stdout, and refuses what a reader of the table there would misread or miss. */
export class JoinedTables {
  #format: string;
  #tables = 0;
  #others = 0;
  #header: string | undefined;
  #inLines: boolean;

  /** `format` is what tables are written as. `inLines` says that every payload ends with a line break. */
  constructor(format: string, inLines: boolean) {
    this.#format = format;
    this.#inLines = inLines;
  }

  get #hasHeader(): boolean {
    return this.#format === "csv" || this.#format === "tsv";
  }

  /** Counts a payload that is about to be written, or ends the output. Rows of NDJSON join anything. */
  admit(payload: DecodedPayload): void {
    if (this.#format === "ndjson") return;
    if (payload.payload_type !== "table" && this.#inLines && this.#hasHeader) {
      // Lines may stand between tables of text. The next table then has a header of its own.
      this.#header = undefined;
      return;
    }
    if (payload.payload_type !== "table") {
      if (this.#tables > 0) refuse(payload, `it is no table, and cannot follow one in ${this.#format}`);
      this.#others++;
      return;
    }
    if (this.#others > 0) refuse(payload, `a table in ${this.#format} cannot follow other output`);
    if (this.#tables > 0 && !this.#hasHeader) {
      refuse(payload, `it is a second table, and a file in ${this.#format} holds only one`);
    }
    this.#tables++;
  }

  /** A payload's chunks, without a header that has been written. A table's first chunk has all of its header. */
  async *join(payload: DecodedPayload, chunks: Chunks): Chunks {
    const isTable = payload.payload_type === "table";
    let began = false;
    try {
      for await (const chunk of chunks) {
        const own = !began && isTable && this.#hasHeader ? this.#belowHeader(payload, chunk) : chunk;
        began ||= chunk.length > 0;
        yield own;
      }
    } catch (error) {
      // A payload that fails before its first byte, as a dead link does, leaves room for another.
      if (!began && isTable) this.#tables--;
      if (!began && !isTable) this.#others--;
      throw error;
    }
  }

  #belowHeader(payload: DecodedPayload, chunk: Uint8Array): Uint8Array {
    const length = headerLength(chunk);
    const header = toText(chunk.subarray(0, length));
    if (this.#header === undefined) {
      this.#header = header;
      return chunk;
    }
    if (header !== this.#header) refuse(payload, "its columns are not those of the table before it");
    return chunk.subarray(length);
  }
}

// Stdin as a run of messages: `pub --lines` and `pub --envelopes`.
import type { Outlet } from "../../core/sending/outlet.ts";
import { type Draft, pack, type Packing, withMessageId } from "../../core/sending/pack.ts";
import type { Publishable } from "../../core/sending/publish.ts";
import { unpack } from "../../core/unpack.ts";
import { headerBytes } from "../../nats/message.ts";
import { type Chunks, EMPTY, toBytes } from "../../common/bytes.ts";
import { BridgeError, isKind, within } from "../../common/errors.ts";
import { LIMITS } from "../../common/limits.ts";
import type { Reporter } from "../../common/reporter.ts";
import { pause } from "../../common/wait.ts";
import type { Envelope } from "../../envelope/types.ts";
import { fromWireLine } from "../../envelope/wire_line.ts";
import { checksum } from "../../payload/checksum.ts";
import { type Line, splitLines } from "../../payload/lines.ts";
import type { Payload } from "../../payload/source.ts";
import { asUtf8 } from "../../payload/text.ts";
import type { Program } from "../process/program.ts";
import type { RowBatcher } from "./tables.ts";

/** Makes the message for a line. */
type LinePacker = (line: Line) => Publishable | Promise<Publishable>;

/** Makes each line the content of `template`. A fixed `msg_id` gets the line's number, so that it stays unique. */
function linePacker(
  draft: Omit<Draft, "payloads">,
  template: Payload,
  packing: Packing,
  rows?: RowBatcher,
): LinePacker {
  const { msg_id: stem } = draft.fields;
  return async ({ bytes, number }) => {
    const fields = stem ? { ...draft.fields, msg_id: `${stem}-${number}` } : draft.fields;
    const line = { ...template, source: bytes };
    const payload = rows ? await rows.convert(line) : line;
    return pack({ ...draft, fields, payloads: [payload] }, packing);
  };
}

/**
 * The id by which a stream knows an envelope that is sent to `subject` again. A stream compares ids across all its
 * subjects, so a copy on another subject than the envelope's own must not have the original's.
 */
function streamIdOf(
  { msg_id: id, send_to: own }: Pick<Envelope, "msg_id" | "send_to">,
  subject: string,
  reporter: Reporter,
): string {
  if (!id) {
    reporter.warn("a message has no msg_id, so the stream will store it again if it is sent again");
    return crypto.randomUUID();
  }
  // It is no longer than a UUID, so what fitted in the stream once fits again.
  if (own !== subject) return checksum(toBytes(`${subject} ${id}`)).slice(0, 32);
  // An id that could not be a header's value is still the same id once it is escaped.
  return /^[!-~]+$/.test(id) ? id : encodeURIComponent(id.toWellFormed());
}

/** Sends each line of `--format wire` output as the message that it was. */
function wirePacker(
  { subject, headers: given }: Omit<Draft, "payloads">,
  { packing, renew }: Outlet,
): LinePacker {
  return ({ bytes }) => {
    const data = fromWireLine(bytes);
    const { fields, payloads } = unpack({ subject, reply: "", header: EMPTY, data });
    const headers = packing.identify
      ? withMessageId(given, streamIdOf(fields, subject, packing.reporter))
      : given;
    if (data.length + headerBytes(headers) > packing.maxBytes) {
      throw new BridgeError(
        "data",
        `its ${data.length} bytes are more than the ${packing.maxBytes} that the broker takes`,
      );
    }
    const message = { subject, data, headers, uploads: [] };
    // Only a message that is sent to a stream is ever changed.
    if (!packing.identify || !renew || payloads.every(({ url }) => url === undefined)) return message;
    return renew(data, packing.maxBytes - headerBytes(headers)).then((renewed) => ({
      ...message,
      ...renewed,
    }));
  };
}

/** Sends a message for each line, at most `rate` a second. A bad line is reported, and the rest still go. */
async function sendLines(
  batches: AsyncIterable<Line[]>,
  packLine: LinePacker,
  outlet: Outlet,
  program: Program,
  rate: number | undefined,
): Promise<void> {
  const ready: Publishable[] = [];
  const sendReady = async (): Promise<void> => await outlet.send(ready.splice(0));
  let due = 0;
  try {
    for await (const lines of batches) {
      for (const line of lines) {
        if (rate) {
          // Only a few milliseconds of lateness are made up for, so a pause in the input earns no burst.
          due = Math.max(due, performance.now() - 4);
          if (due > performance.now()) {
            await sendReady().then(() => pause(due - performance.now(), program.stop));
          }
          due += 1000 / rate;
          program.stop.throwIfAborted();
        }
        try {
          const message = packLine(line);
          ready.push(message instanceof Promise ? await message : message);
        } catch (error) {
          if (!isKind(error, "data")) throw within(`line ${line.number}`, error);
          program.fail(within(`line ${line.number}`, error));
        }
        if (ready.at(-1)?.uploads.length) await sendReady();
      }
      await sendReady();
    }
  } catch (error) {
    // Unless the broker is what failed, what was read before the fault is still delivered.
    if (isKind(error, "data", "store", "interrupted")) {
      await sendReady().then(() => outlet.finish()).catch(() => {});
    }
    throw error;
  }
  await outlet.finish();
}

/** In NDJSON, a line of spaces is as empty as one of nothing. It is left out, unless `standIn` takes its place. */
async function* mendBlanks(batches: AsyncIterable<Line[]>, standIn?: Uint8Array): AsyncGenerator<Line[]> {
  const isFilled = ({ bytes }: Line): boolean => bytes.some((byte) => byte > 0x20);
  for await (const lines of batches) {
    yield standIn
      ? lines.map((line) => isFilled(line) ? line : { ...line, bytes: standIn })
      : lines.filter(isFilled);
  }
}

/** Reads `--format wire` output, in which each line is a message whatever it holds. */
async function* wireLines(input: Chunks): AsyncGenerator<Line[]> {
  const { envelopesIn } = await import("./envelope_file.ts");
  yield* envelopesIn(input, async function* (chunks, above): AsyncGenerator<Line[]> {
    for await (const lines of splitLines(chunks)) {
      yield above === 0 ? lines : lines.map(({ bytes, number }) => ({ bytes, number: above + number }));
    }
  });
}

export interface LineOptions {
  /** Gives each line its name and type. Without it, a line is `--format wire` output. */
  template?: Payload;
  /** Gathers the lines of a table. */
  rows?: RowBatcher;
  /** The most messages in a second. */
  rate?: number;
  /** An empty line is a message, or a table's row of nulls. Default: it is left out. */
  keepEmpty?: boolean;
  /** The encoding of text with no byte-order mark. Default: UTF-8. */
  encoding?: string;
}

/** Publishes stdin line by line. */
export async function publishLines(
  draft: Omit<Draft, "payloads">,
  outlet: Outlet,
  { template, rows, rate, keepEmpty, encoding }: LineOptions,
  program: Program,
): Promise<void> {
  const isText = [undefined, "text", "dictionary", "table"].includes(template?.type);
  const all = !template
    ? wireLines(program.stdin())
    : splitLines(isText ? asUtf8(program.stdin(), encoding) : program.stdin(), LIMITS.lineBytes, keepEmpty);
  const standIn = keepEmpty ? toBytes(rows ? "{}" : "null") : undefined;
  const lines = rows || template?.type === "dictionary" ? mendBlanks(all, standIn) : all;
  const packLine = template ? linePacker(draft, template, outlet.packing, rows) : wirePacker(draft, outlet);
  program.stopGently();
  await sendLines(rows?.gather(lines) ?? lines, packLine, outlet, program, rate);
}

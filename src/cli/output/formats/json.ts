import { collectUpTo, toBytes } from "../../../common/bytes.ts";
import { BridgeError, isKind, quote, within } from "../../../common/errors.ts";
import { compactJson, stringifyJson } from "../../../common/json.ts";
import { LIMITS } from "../../../common/limits.ts";
import { Spool } from "../../../os/spool.ts";
import { toBase64 } from "../../../envelope/base64.ts";
import type { DecodedPayload } from "../../../envelope/decode.ts";
import type { Program } from "../../process/program.ts";
import type { Output } from "../../process/stdout.ts";
import type { OpenMessage } from "../../../core/open_message.ts";
import { originRecord, payloadRecord } from "../../../core/record.ts";
import { utf8Text } from "../../../os/utf8.ts";
import type { ReceivingOptions } from "../../flags/groups/receiving.ts";
import { type Format, tableWriter, writeData } from "./format.ts";

/** A line of up to about this length is gathered as a string. */
const SHORT_LINE = 64 * 1024;

/** An object's members as JSON, without the braces. */
function members(record: object): string {
  return stringifyJson(record).slice(1, -1);
}

/** The JSON of a text or a dictionary. It throws if the bytes are neither. */
export function payloadJson(type: "text" | "dictionary", bytes: Uint8Array): ReturnType<typeof compactJson> {
  const text = utf8Text(bytes);
  if (text === undefined) throw new BridgeError("data", "it is not valid UTF-8");
  return type === "text" ? { json: JSON.stringify(text), hadNonFinite: false } : compactJson(text);
}

/** What a worker's line has that the format's own does not. */
export interface JobExtras {
  /** Members to start with. */
  lead: string;
  /** The content of a payload that has a path, if the line is to have that too. */
  dataBesidePath(payload: DecodedPayload, path: string): Promise<Uint8Array | undefined>;
}

/** A format that can also write a worker's line. */
export type JsonFormat = (opened: OpenMessage, output: Output, job?: JobExtras) => ReturnType<Format>;

/** `json`: one line for each message. It is gathered first, so that a failure never leaves half a line. */
export function jsonFormat({ maxInline, tables }: ReceivingOptions, program: Program): JsonFormat {
  // A line is gathered in a temporary file, which a small compressed table must not be able to fill.
  const maxSize = Math.min(tables.maxSize, LIMITS.batchBytes);
  const writeRows = tableWriter({ ...tables, format: "json", maxSize }, program);
  const asBase64 = (bytes: Uint8Array): string => `,"encoding":"base64","data":"${toBase64(bytes)}"`;
  const unreadable = (payload: DecodedPayload, bytes: Uint8Array, error: unknown): string => {
    if (!isKind(error, "data")) throw error;
    program.fail(within(`payload ${quote(payload.dataname)} is shown as Base64`, error));
    return asBase64(bytes);
  };
  const dataOf = (payload: DecodedPayload, bytes: Uint8Array): string => {
    const type = payload.payload_type;
    if (type !== "text" && type !== "dictionary") return asBase64(bytes);
    try {
      return `,"data":${payloadJson(type, bytes).json}`;
    } catch (error) {
      return unreadable(payload, bytes, error);
    }
  };
  const addRows = async (line: Spool, payload: DecodedPayload, bytes: Uint8Array): Promise<void> => {
    try {
      using rows = await Spool.of(writeRows(bytes));
      line.write(toBytes(',"data":'));
      for await (const chunk of rows.open()) line.write(chunk);
    } catch (error) {
      line.write(toBytes(unreadable(payload, bytes, error)));
    }
  };

  /** A direct payload has no link to stand for it, so one that unwraps to too much is shown as it travelled. */
  const shownAs = (payload: DecodedPayload): DecodedPayload => {
    if (!payload.wrapped?.outer.bytes || payload.size! <= maxInline) return payload;
    program.stderr.warn(
      `payload ${quote(payload.dataname)} unwraps to more than --max-inline, and is shown wrapped`,
    );
    return payload.wrapped.outer;
  };
  const inlineBytes = async (
    opened: OpenMessage,
    payload: DecodedPayload,
  ): Promise<Uint8Array | undefined> => {
    if (payload.bytes) return payload.bytes;
    const fetched = opened.available.includes(payload) && (payload.size ?? 0) <= maxInline;
    return fetched ? await collectUpTo(opened.open(payload), maxInline) : undefined;
  };

  /** Ends a line from the first payload that is a link, a table or large. */
  const finish = async (
    opened: OpenMessage,
    output: Output,
    start: string,
    from: number,
    job?: JobExtras,
  ): Promise<void> => {
    const { payloads } = opened;
    using line = new Spool();
    line.write(toBytes(start));
    for (let index = from; index < payloads.length; index++) {
      const path = opened.pathOf(payloads[index]);
      const payload = path ? payloads[index] : shownAs(payloads[index]);
      line.write(toBytes(payloadStart(payload, path, index)));
      const bytes = path ? await job?.dataBesidePath(payload, path) : await inlineBytes(opened, payload);
      if (bytes && payload.payload_type === "table") await addRows(line, payload, bytes);
      else if (bytes) line.write(toBytes(dataOf(payload, bytes)));
      line.write(toBytes("}"));
    }
    line.write(toBytes("]}\n"));
    for (const body of line.bodies()) await writeData(output, body);
  };

  return (opened, output, job) => {
    const { payloads, received: { fields, message }, subject } = opened;
    const origin = originRecord(message, subject);
    let line = `{${job?.lead ?? ""}${members(fields)},${members(origin)},"payloads":[`;
    for (let index = 0; index < payloads.length; index++) {
      const payload = payloads[index];
      const { bytes } = payload;
      if (!bytes || payload.payload_type === "table" || line.length + bytes.length > SHORT_LINE) {
        return finish(opened, output, line, index, job);
      }
      const path = opened.pathOf(payload);
      line += `${payloadStart(payload, path, index)}${path && !job ? "" : dataOf(payload, bytes)}}`;
    }
    line += "]}\n";
    return output.terminal ? writeData(output, toBytes(line)) : output.write(line);
  };
}

/** A payload's place in the list, up to its data. */
function payloadStart(payload: DecodedPayload, path: string | undefined, index: number): string {
  return `${index > 0 ? ",{" : "{"}${members(payloadRecord(payload, path))}`;
}

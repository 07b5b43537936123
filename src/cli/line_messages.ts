// Stdin as a run of messages: `pub --lines` and `pub --envelopes`.
import type { Deliverable } from "../bridge/deliver.ts";
import { type Draft, pack, type Packing, withMessageId } from "../bridge/pack.ts";
import { unpack } from "../bridge/unpack.ts";
import { headerBytes } from "../broker/message.ts";
import { EMPTY } from "../common/bytes.ts";
import { BridgeError, isKind, within } from "../common/errors.ts";
import { pause } from "../common/wait.ts";
import { fromWireLine } from "../envelope/wire_line.ts";
import type { Line } from "../payload/lines.ts";
import type { Payload } from "../payload/source.ts";
import type { Outlet } from "./outlet.ts";
import type { Session } from "./session.ts";

/** Makes the message for a line. */
export type LinePacker = (line: Line) => Deliverable | Promise<Deliverable>;

/** Makes each line the content of `template`. A fixed `msg_id` gets the line's number, so that it stays unique. */
export function linePacker(draft: Omit<Draft, "payloads">, template: Payload, packing: Packing): LinePacker {
  const { subject, dialect, headers, reply, fields } = draft;
  return ({ bytes, number }) =>
    pack({
      subject,
      dialect,
      headers,
      reply,
      fields: fields.msg_id ? { ...fields, msg_id: `${fields.msg_id}-${number}` } : fields,
      payloads: [{ ...template, source: bytes }],
    }, packing);
}

/** Sends each line of `--format wire` output as the message that it was. */
export function wirePacker(
  { subject, headers: given }: Omit<Draft, "payloads">,
  packing: Packing,
): LinePacker {
  return ({ bytes }) => {
    const data = fromWireLine(bytes);
    const id = unpack({ subject, reply: "", header: EMPTY, data }).fields.msg_id;
    // An id that could not be a header's value is still the same id once it is escaped.
    const safeId = /^[!-~]+$/.test(id) ? id : encodeURIComponent(id.toWellFormed()) || crypto.randomUUID();
    const headers = packing.identify ? withMessageId(given, safeId) : given;
    if (data.length + headerBytes(headers) > packing.maxBytes) {
      throw new BridgeError(
        "data",
        `its ${data.length} bytes are more than the ${packing.maxBytes} that the broker takes`,
      );
    }
    return { subject, data, headers, uploads: [] };
  };
}

/** Sends a message for each line, at most `rate` a second. A bad line is reported, and the rest still go. */
export async function sendLines(
  batches: AsyncIterable<Line[]>,
  packLine: LinePacker,
  outlet: Outlet,
  session: Session,
  rate: number | undefined,
): Promise<void> {
  const ready: Deliverable[] = [];
  const sendReady = (): Promise<void> => outlet.send(ready.splice(0));
  let due = 0;
  try {
    for await (const lines of batches) {
      for (const line of lines) {
        if (rate) {
          // Only a few milliseconds of lateness are made up for, so a pause in the input earns no burst.
          due = Math.max(due, performance.now() - 4);
          if (due > performance.now()) {
            await sendReady().then(() => pause(due - performance.now(), session.stop));
          }
          due += 1000 / rate;
          session.stop.throwIfAborted();
        }
        try {
          ready.push(await packLine(line));
        } catch (error) {
          if (!isKind(error, "data")) throw within(`line ${line.number}`, error);
          session.fail(within(`line ${line.number}`, error));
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

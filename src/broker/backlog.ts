import { toBytes, toText, viewOf } from "../common/bytes.ts";
import { reason } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import { Spool } from "../common/spool.ts";
import { formatLimit } from "../common/units.ts";
import type { Message } from "./message.ts";

/** Bytes that gather in memory before they go to disk as one block. */
const BLOCK = 2 * MiB;
/** Bytes in one temporary file. A file is freed when it has been read, so the disk holds only the backlog. */
const SEGMENT = 64 * MiB;
/** Roughly what the objects of one message take in memory. */
const OVERHEAD = 400;

interface Block {
  segment: Spool;
  start: number;
  end: number;
  /** What its messages count toward the limit. */
  bytes: number;
}

function sizeOf({ subject, reply, header, data }: Message): number {
  return subject.length + reply.length + header.length + data.length;
}

/** A queue of messages for a consumer that cannot slow its producer: memory first, then temporary files. */
export class Backlog {
  #limit: number;
  #recent: Message[] = [];
  #recentBytes = 0;
  #blocks: Block[] = [];
  #bytes = 0;
  /** Messages that did not fit. */
  dropped = 0;
  /** Why they did not. */
  whyDropped = "";

  /** Makes a queue that holds up to `limit` bytes of messages. */
  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Adds a message, or counts it as dropped. */
  push(message: Message): void {
    const size = sizeOf(message);
    if (this.#bytes > 0 && this.#bytes + size > this.#limit) {
      return this.#drop(`the backlog reached --max-pending ${formatLimit(this.#limit)}`);
    }
    if (this.#recentBytes + this.#recent.length * OVERHEAD >= BLOCK) {
      try {
        this.#spill();
      } catch (error) {
        return this.#drop(reason(error));
      }
    }
    this.#recent.push(message);
    this.#recentBytes += size;
    this.#bytes += size;
  }

  #drop(why: string): void {
    this.dropped++;
    this.whyDropped = why;
  }

  #spill(): void {
    const last = this.#blocks.at(-1)?.segment;
    const segment = last && last.size < SEGMENT ? last : new Spool(0);
    const start = segment.size;
    try {
      segment.write(pack(this.#recent));
    } catch (error) {
      if (segment !== last) segment.close();
      throw error;
    }
    this.#blocks.push({ segment, start, end: segment.size, bytes: this.#recentBytes });
    [this.#recent, this.#recentBytes] = [[], 0];
  }

  /** The oldest messages; none if the queue is empty. */
  take(): Message[] {
    const block = this.#blocks.shift();
    this.#bytes -= block?.bytes ?? this.#recentBytes;
    if (!block) {
      this.#recentBytes = 0;
      return this.#recent.splice(0);
    }
    const packed = block.segment.slice(block.start, block.end);
    if (this.#blocks[0]?.segment !== block.segment) block.segment.close();
    return unpack(packed);
  }

  /** Frees the temporary files. */
  close(): void {
    for (const { segment } of this.#blocks.splice(0)) segment.close();
  }
}

/** Each message is four fields, and each field a 32-bit length and its bytes. */
function pack(messages: Message[]): Uint8Array {
  const fields = messages.flatMap((m) => [toBytes(m.subject), toBytes(m.reply), m.header, m.data]);
  const packed = new Uint8Array(fields.reduce((sum, field) => sum + 4 + field.length, 0));
  const view = viewOf(packed);
  let offset = 0;
  for (const field of fields) {
    view.setUint32(offset, field.length);
    packed.set(field, offset + 4);
    offset += 4 + field.length;
  }
  return packed;
}

function unpack(packed: Uint8Array): Message[] {
  const view = viewOf(packed);
  let offset = 0;
  const field = (): Uint8Array => packed.subarray(offset + 4, offset += 4 + view.getUint32(offset));
  const messages: Message[] = [];
  while (offset < packed.length) {
    messages.push({ subject: toText(field()), reply: toText(field()), header: field(), data: field() });
  }
  return messages;
}

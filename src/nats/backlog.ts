import { EMPTY, toBytes, toText, viewOf } from "../common/bytes.ts";
import { reason } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import { option, phrase, type Text } from "../common/phrase.ts";
import { Spool } from "../os/spool.ts";
import { formatLimit } from "../common/units.ts";
import type { Message } from "./message.ts";

/** Bytes in a block, unless one message needs more. */
const BLOCK = 128 * 1024;
/** Bytes of full blocks that stay in memory. Later ones go to disk. */
const IN_MEMORY = 32 * MiB;
/** The same for blocks that are larger than {@link BLOCK}. */
const LARGE_IN_MEMORY = 2 * MiB;
/** Bytes in one temporary file. A file is freed when it has been read, so the disk holds only the backlog. */
const SEGMENT = 64 * MiB;
/** In place of a length: the subject is that of the message before. */
const SAME_SUBJECT = -1;

/** How much a backlog keeps, and where. */
export interface BacklogLimits {
  /** The most bytes of messages. */
  maxPending: number;
  /** How many of them stay in memory. With `Infinity` it needs no disk. Default: 32 MiB. */
  inMemory?: number;
}

type Block = Uint8Array | { segment: Spool; start: number; end: number };

/**
 * A queue of messages for a consumer that cannot slow its producer: memory first, then temporary files. Messages
 * wait as bytes, in blocks that are used again, since V8 is slow to free whatever lives this long. Each is its
 * subject, reply subject, header and data, with a 32-bit length before each.
 */
export class Backlog {
  #limit: number;
  #inMemory: number;
  #blocks: Block[] = [];
  #spare: Uint8Array[] = [];
  /** The block being filled, up to `#end`. */
  #open = EMPTY;
  #view = viewOf(EMPTY);
  #end = 0;
  #segment: Spool | undefined;
  #bytes = 0;
  #memoryBytes = 0;
  #subjectIn = "";
  #subjectOut = "";
  /** Messages that did not fit. */
  dropped = 0;
  /** Why they did not. */
  whyDropped: Text = "";

  constructor({ maxPending, inMemory = IN_MEMORY }: BacklogLimits) {
    this.#limit = maxPending;
    this.#inMemory = inMemory;
  }

  /** Adds a message, or counts it as dropped. */
  push({ subject, reply, header, data }: Message): void {
    const same = subject === this.#subjectIn;
    const name = same ? EMPTY : toBytes(subject);
    const replyTo = reply ? toBytes(reply) : EMPTY;
    const size = 16 + name.length + replyTo.length + header.length + data.length;
    if (this.#bytes > 0 && this.#bytes + size > this.#limit) {
      return this.#drop(phrase`the backlog reached ${option("max-pending", formatLimit(this.#limit))}`);
    }
    try {
      if (this.#end + size > this.#open.length) this.#nextBlock(size);
    } catch (error) {
      return this.#drop(reason(error));
    }
    this.#append(name, same ? SAME_SUBJECT : name.length);
    this.#append(replyTo);
    this.#append(header);
    this.#append(data);
    this.#bytes += size;
    this.#subjectIn = subject;
  }

  #append(field: Uint8Array, length = field.length): void {
    this.#view.setInt32(this.#end, length, true);
    if (length > 0) this.#open.set(field, this.#end + 4);
    this.#end += 4 + field.length;
  }

  #drop(why: Text): void {
    this.dropped++;
    this.whyDropped = why;
  }

  #nextBlock(size: number): void {
    const full = this.#open.subarray(0, this.#end);
    // A block for one large message is not used again, so it must not stay long.
    const isLarge = this.#open.length > BLOCK && this.#inMemory < Infinity;
    const room = isLarge ? LARGE_IN_MEMORY : this.#inMemory;
    const stays = full.length > 0 && this.#memoryBytes < room;
    if (stays) {
      this.#blocks.push(full);
      this.#memoryBytes += this.#open.length;
    } else if (full.length > 0) this.#spill(full);
    this.#end = 0;
    if (!stays && size <= this.#open.length) return;
    if (!stays) this.#recycle(this.#open);
    this.#open = (size <= BLOCK && this.#spare.pop()) || new Uint8Array(Math.max(BLOCK, size));
    this.#view = viewOf(this.#open);
  }

  #recycle({ buffer }: Uint8Array): void {
    if (buffer.byteLength === BLOCK && this.#spare.length < IN_MEMORY / BLOCK) {
      this.#spare.push(new Uint8Array(buffer));
    }
  }

  #spill(bytes: Uint8Array): void {
    if (!this.#segment || this.#segment.size >= SEGMENT) this.#segment = new Spool(0);
    const segment = this.#segment;
    const start = segment.size;
    segment.write(bytes);
    this.#blocks.push({ segment, start, end: segment.size });
  }

  /** The oldest messages; none if the queue is empty. */
  take(): Message[] {
    const block = this.#blocks.shift();
    if (!block) {
      const bytes = this.#open.subarray(0, this.#end);
      this.#end = 0;
      return bytes.length > 0 ? this.#unpack(bytes.slice()) : [];
    }
    if (block instanceof Uint8Array) {
      this.#memoryBytes -= block.buffer.byteLength;
      this.#recycle(block);
      return this.#unpack(block.slice());
    }
    const { segment, start, end } = block;
    const bytes = segment.slice(start, end);
    if (end === segment.size) {
      segment.close();
      if (segment === this.#segment) this.#segment = undefined;
    }
    return this.#unpack(bytes);
  }

  #unpack(bytes: Uint8Array): Message[] {
    const view = viewOf(bytes);
    const messages: Message[] = [];
    let at = 0;
    const field = (): Uint8Array => {
      const length = view.getInt32(at, true);
      at += 4;
      if (length === 0) return EMPTY;
      at += length;
      return bytes.subarray(at - length, at);
    };
    while (at < bytes.length) {
      if (view.getInt32(at, true) === SAME_SUBJECT) at += 4;
      else this.#subjectOut = toText(field());
      const reply = field();
      messages.push({
        subject: this.#subjectOut,
        reply: reply.length > 0 ? toText(reply) : "",
        header: field(),
        data: field(),
      });
    }
    this.#bytes -= bytes.length;
    return messages;
  }

  /** Drops the messages, and frees the temporary files. */
  close(): void {
    for (const block of this.#blocks.splice(0)) {
      if (!(block instanceof Uint8Array)) block.segment.close();
    }
    this.#segment?.close();
    this.#end = 0;
  }
}

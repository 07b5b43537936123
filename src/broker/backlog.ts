import { EMPTY, toBytes, toText, viewOf } from "../common/bytes.ts";
import { reason } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import { Spool } from "../common/spool.ts";
import { formatLimit } from "../common/units.ts";
import type { Message } from "./message.ts";

/** Bytes in a block, unless one message needs more. */
const BLOCK = 256 * 1024;
/** Bytes of full blocks that stay in memory. Later ones go to disk. */
const IN_MEMORY = 2 * MiB;
/** Bytes in one temporary file. A file is freed when it has been read, so the disk holds only the backlog. */
const SEGMENT = 64 * MiB;
/** In place of a length: the subject is that of the message before. */
const SAME_SUBJECT = -1;

type Block = Uint8Array | { segment: Spool; start: number; end: number };

/**
 * A queue of messages for a consumer that cannot slow its producer: memory first, then temporary files. Messages
 * wait as bytes, since objects that live this long make the garbage collector the largest cost. Each is four
 * 32-bit lengths, then its subject, reply subject, header and data.
 */
export class Backlog {
  #limit: number;
  #blocks: Block[] = [];
  /** The block being filled. What lies between `#start` and `#end` has not been taken. */
  #open = EMPTY;
  #view = viewOf(EMPTY);
  #start = 0;
  #end = 0;
  #segment: Spool | undefined;
  #bytes = 0;
  #memoryBytes = 0;
  #subjectIn = "";
  #subjectOut = "";
  /** Messages that did not fit. */
  dropped = 0;
  /** Why they did not. */
  whyDropped = "";

  /** Makes a queue that holds up to `limit` bytes of messages. */
  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Adds a message, or counts it as dropped. */
  push({ subject, reply, header, data }: Message): void {
    const same = subject === this.#subjectIn;
    const fields = [same ? EMPTY : toBytes(subject), reply ? toBytes(reply) : EMPTY, header, data];
    const size = 16 + fields[0].length + fields[1].length + header.length + data.length;
    if (this.#bytes > 0 && this.#bytes + size > this.#limit) {
      return this.#drop(`the backlog reached --max-pending ${formatLimit(this.#limit)}`);
    }
    try {
      if (this.#end + size > this.#open.length) this.#nextBlock(size);
    } catch (error) {
      return this.#drop(reason(error));
    }
    let at = this.#end + 16;
    for (let index = 0; index < 4; index++) {
      const { length } = fields[index];
      this.#view.setInt32(this.#end + 4 * index, same && index === 0 ? SAME_SUBJECT : length);
      if (length > 0) this.#open.set(fields[index], at);
      at += length;
    }
    this.#end = at;
    this.#bytes += size;
    this.#subjectIn = subject;
  }

  #drop(why: string): void {
    this.dropped++;
    this.whyDropped = why;
  }

  #nextBlock(size: number): void {
    const full = this.#open.subarray(this.#start, this.#end);
    // Behind blocks on disk, one in memory would live long enough to escape the cheap collections.
    const spills = this.#memoryBytes > IN_MEMORY || this.#segment !== undefined;
    if (full.length > 0 && spills) this.#spill(full);
    else if (full.length > 0) {
      this.#blocks.push(full);
      this.#memoryBytes += full.buffer.byteLength;
    }
    // A block that went to disk with none of its messages handed out can be filled again.
    if (!spills || this.#start > 0 || size > this.#open.length) {
      this.#open = new Uint8Array(Math.max(BLOCK, size));
    }
    [this.#view, this.#start, this.#end] = [viewOf(this.#open), 0, 0];
  }

  #spill(bytes: Uint8Array): void {
    if (!this.#segment || this.#segment.size >= SEGMENT) this.#segment = new Spool(0);
    const [segment, start] = [this.#segment, this.#segment.size];
    segment.write(bytes);
    this.#blocks.push({ segment, start, end: segment.size });
  }

  /** The oldest messages; none if the queue is empty. */
  take(): Message[] {
    const block = this.#blocks.shift();
    if (!block) return this.#unpack(this.#open.subarray(this.#start, this.#start = this.#end));
    if (block instanceof Uint8Array) {
      this.#memoryBytes -= block.buffer.byteLength;
      return this.#unpack(block);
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
    const field = (length: number): Uint8Array => length > 0 ? bytes.subarray(at, at += length) : EMPTY;
    while (at < bytes.length) {
      const lengths = (at += 16) - 16;
      if (view.getInt32(lengths) !== SAME_SUBJECT) this.#subjectOut = toText(field(view.getInt32(lengths)));
      const reply = view.getInt32(lengths + 4) > 0 ? toText(field(view.getInt32(lengths + 4))) : "";
      messages.push({
        subject: this.#subjectOut,
        reply,
        header: field(view.getInt32(lengths + 8)),
        data: field(view.getInt32(lengths + 12)),
      });
    }
    this.#bytes -= bytes.length;
    return messages;
  }

  /** Frees the temporary files. */
  close(): void {
    for (const block of this.#blocks.splice(0)) if (!(block instanceof Uint8Array)) block.segment.close();
    this.#segment?.close();
  }
}

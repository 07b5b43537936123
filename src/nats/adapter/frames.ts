// What a NATS server sends, cut into messages and other lines. The client's own parser takes a step for each byte
// of a line, and copies a large message twice; here the socket fills the buffer that the message stays in.
import type { MsgArg } from "@nats-io/nats-core/internal";
import { CR, LF, SPACE } from "../../payload/ascii.ts";
import { EMPTY, hasPrefix, toText } from "../../common/bytes.ts";
import type { Reader } from "../../os/file_io.ts";
import { LIMITS, MiB } from "../../common/limits.ts";

/** What a message's line says. */
export interface MessageLine extends MsgArg {
  /** Set by a listener that has copied what it needs, so that the bytes may be written over. */
  copied: boolean;
}

/** Takes a message: what its line says, and its header and body as one. */
export type Deliver = (line: MessageLine, content: Uint8Array) => void;

/** The most bytes in a buffer that small messages share. */
const SHARED = 256 * 1024;
/** Room behind a large message, for the line of the next. */
const SLACK = 4096;
const LONGEST_LINE = MiB;

function notNats(): Error {
  return new Error("it is not a NATS server");
}

function numberIn(bytes: Uint8Array, start: number, end: number): number {
  let value = 0;
  for (let at = start; at < end; at++) {
    if (bytes[at] < 0x30 || bytes[at] > 0x39) throw notNats();
    value = value * 10 + bytes[at] - 0x30;
  }
  return value;
}

/** Parses the message lines of one connection. */
class LineParser {
  /** Where each word of the current line starts and ends. */
  #edges = new Int32Array(10);
  #lastSubject = EMPTY;

  /** Reads `SUBJECT SID [REPLY] [HEADER-SIZE] SIZE`. */
  parse(bytes: Uint8Array, start: number, end: number, hasHeader: boolean): MessageLine {
    const edges = this.#edges;
    let count = 0;
    for (let at = start; at < end; at++) {
      if (bytes[at] === SPACE) continue;
      edges[count] = at;
      while (at < end && bytes[at] !== SPACE) at++;
      edges[count + 1] = at;
      count += 2;
    }
    const withoutReply = hasHeader ? 8 : 6;
    if (count !== withoutReply && count !== withoutReply + 2) throw notNats();
    const size = numberIn(bytes, edges[count - 2], edges[count - 1]);
    const hdr = hasHeader ? numberIn(bytes, edges[count - 4], edges[count - 3]) : -1;
    if (hdr > size || size > LIMITS.envelopeBytes) throw notNats();
    return {
      subject: this.#subjectIn(bytes, edges[0], edges[1]),
      sid: numberIn(bytes, edges[2], edges[3]),
      reply: count > withoutReply ? bytes.subarray(edges[4], edges[5]) : undefined,
      hdr,
      size,
      copied: false,
    };
  }

  /** Messages mostly come in runs on one subject, and comparing is cheaper than making a view. */
  #subjectIn(bytes: Uint8Array, start: number, end: number): Uint8Array {
    const last = this.#lastSubject;
    let same = end - start === last.length;
    for (let at = start; same && at < end; at++) same = bytes[at] === last[at - start];
    if (!same) this.#lastSubject = bytes.slice(start, end);
    return this.#lastSubject;
  }
}

/** Reads one connection. */
export class FrameReader {
  #socket: Reader;
  #deliver: Deliver;
  #parser = new LineParser();
  /** What lies between `#start` and `#end` has been read, and not yet handed on. */
  #buffer = EMPTY;
  #start = 0;
  #end = 0;
  /** The length of the message at `#start`, line included, if its line has come and its end has not. */
  #awaited = 0;
  /** True once the buffer holds a message that its listener may still be using. */
  #lent = false;

  /** Makes a reader. A message's bytes are its listener's to keep; another line's last until the next is asked for. */
  constructor(socket: Reader, deliver: Deliver) {
    this.#socket = socket;
    this.#deliver = deliver;
  }

  /** Delivers messages up to the next line that is not one, and gives that line, or undefined at the end. */
  async nextLine(): Promise<Uint8Array | undefined> {
    while (true) {
      const line = this.#scan();
      if (line) return line;
      this.#makeRoom();
      const count = await this.#socket.read(this.#buffer.subarray(this.#end));
      if (count === null) return undefined;
      this.#end += count;
    }
  }

  #scan(): Uint8Array | undefined {
    const bytes = this.#buffer;
    const end = this.#end;
    while (this.#start + this.#awaited <= end) {
      const start = this.#start;
      let next = start;
      while (next < end && bytes[next] !== LF) next++;
      if (next - start > LONGEST_LINE) throw notNats();
      if (next === end) return undefined;
      next++;
      const hasHeader = hasPrefix(bytes, "HMSG ", start);
      if (!hasHeader && !hasPrefix(bytes, "MSG ", start)) {
        this.#start = next;
        const line = bytes.subarray(start, next);
        if (/^(?:INFO|PING|PONG|\+OK|-ERR)\s/.test(toText(line.subarray(0, 5)))) return line;
        throw notNats();
      }
      const line = this.#parser.parse(bytes, start + 4, next - 2, hasHeader);
      const last = next + line.size;
      this.#awaited = last + 2 > end ? last + 2 - start : 0;
      if (this.#awaited > 0) return undefined;
      if (bytes[next - 2] !== CR || bytes[last] !== CR || bytes[last + 1] !== LF) throw notNats();
      this.#start = last + 2;
      this.#deliver(line, bytes.subarray(next, last));
      this.#lent ||= !line.copied;
    }
  }

  /** Moves the unfinished frame to the start of a buffer, unless it can end where it is. */
  #makeRoom(): void {
    const old = this.#buffer;
    const kept = this.#end - this.#start;
    if (this.#start + (this.#awaited || kept + 1) <= old.length) return;
    // A short command reads little, so the first buffers are small.
    const size = Math.max(Math.min(SHARED, 2 * old.length), (this.#awaited || 2 * kept) + SLACK);
    if (this.#lent || size > old.length || old.length > 8 * size) {
      this.#buffer = new Uint8Array(size);
    }
    this.#buffer.set(old.subarray(this.#start, this.#end));
    this.#start = 0;
    this.#end = kept;
    this.#lent = false;
  }
}

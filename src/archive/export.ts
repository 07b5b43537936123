// A range of a stream, and the payloads behind its links, as the entries of an archive.
import type { StreamInfo } from "@nats-io/jetstream";
import { headersOf, headerValue, type Message } from "../nats/message.ts";
import { type Body, type Chunks, toBytes } from "../common/bytes.ts";
import { BridgeError, hintOf, isKind, messageOf, quote } from "../common/errors.ts";
import { phrase } from "../common/phrase.ts";
import { MiB } from "../common/limits.ts";
import { isoTime } from "../common/units.ts";
import { Spool } from "../os/spool.ts";
import { toBase64 } from "../envelope/base64.ts";
import type { JetStream } from "../jetstream/jetstream.ts";
import { LITERAL } from "../jetstream/kv/bucket.ts";
import { history, type Range } from "../jetstream/reading/history.ts";
import { withoutStreamId } from "../jetstream/stream_id.ts";
import { checksum, newHasher } from "../payload/checksum.ts";
import type { TarEntry } from "../payload/tar/entry.ts";
import { writeTar } from "../payload/tar/write.ts";
import { type Downloader, linkOf } from "../core/unpack.ts";
import { collectingGarbage } from "../os/garbage.ts";
import {
  END,
  entryName,
  FORMAT,
  MANIFEST,
  type Manifest,
  manifestChecksum,
  type MessageLine,
  SHARED_LINKS,
  type Totals,
} from "./format.ts";
import { type Linked, linksOf } from "../envelope/links.ts";
import { subjectRefusal } from "./settings.ts";

/** A `messages` entry ends once it has this many bytes. */
const BATCH_BYTES = MiB / 2;

type Entry = TarEntry & { body: Body };

function entry(name: string, body: Body, size: number): Entry {
  return { name, type: "file", size, mode: 0o600, mtime: new Date(), body };
}

function jsonEntry(name: string, value: Manifest | Totals): Entry {
  const bytes = toBytes(`${JSON.stringify(value, null, 2)}\n`);
  return entry(name, bytes, bytes.length);
}

/** One export. */
export class Export {
  /** What has been written so far. */
  readonly totals: Totals = { messages: 0, payloads: 0, missing: 0 };
  #js: JetStream;
  #info: StreamInfo;
  #downloader: Downloader;
  #failed: (error: BridgeError) => void;
  #lines: string[] = [];
  #bytes = 0;
  #batches = 0;
  /** The numbers of the latest links, oldest first. */
  #numbers = new Map<string, number>();
  #links = 0;
  /** The links that are new in `#lines`. Their payloads follow that entry. */
  #due: { link: Linked; number: number; seq: number }[] = [];
  #hasRefusedSubject = false;

  /** `failed` hears of links that cannot be fetched, of messages that left unread, and of a subject that no import takes. */
  constructor(js: JetStream, info: StreamInfo, downloader: Downloader, failed: (error: BridgeError) => void) {
    this.#js = js;
    this.#info = info;
    this.#downloader = downloader;
    this.#failed = failed;
  }

  /** The archive's bytes. */
  write(range: Range): Chunks {
    return collectingGarbage(writeTar(this.#entries(range)));
  }

  async *#entries(range: Range): AsyncGenerator<Entry> {
    const { broker } = this.#js;
    const source = await history(this.#js, this.#info, range, this.#failed);
    for await (const batch of source(broker.signal ?? new AbortController().signal)) {
      for (const message of batch) {
        this.totals.messages++;
        if (this.totals.messages === 1) yield this.#manifest(range, message.stored!.seq);
        this.#add(message);
        if (this.#bytes >= BATCH_BYTES) yield* this.#flush();
      }
    }
    // A reader that is stopped ends quietly.
    broker.check();
    if (this.totals.messages === 0) yield this.#manifest(range, 0);
    yield* this.#flush();
    yield jsonEntry(END, this.totals);
  }

  #manifest({ subjects, lastPerSubject }: Range, firstSeq: number): Entry {
    const { config, created, state } = this.#info;
    // Workers take messages from anywhere in a queue, so two of its archives are alike only if nothing changed.
    const moment = config.retention !== "limits" && [state.last_seq, state.messages];
    const origin = [config.name, Date.parse(created), subjects, lastPerSubject, firstSeq, moment];
    const stream = { ...config, metadata: withoutStreamId(config.metadata) };
    const content = { id: checksum(toBytes(JSON.stringify(origin))).slice(0, 32), stream };
    return jsonEntry(MANIFEST, { format: FORMAT, ...content, checksum: manifestChecksum(content) });
  }

  #add(message: Message): void {
    const { subject, header, data, stored } = message;
    const { seq, time } = stored!;
    const { name, mirror } = this.#info.config;
    // The archive of a bucket's mirror can be imported under the name of the bucket that it mirrors.
    const refusal = !this.#hasRefusedSubject && subjectRefusal(subject, name) &&
      subjectRefusal(subject, mirror?.name ?? name);
    if (refusal) {
      this.#failed(
        new BridgeError("data", `stream import will refuse this archive: message ${seq}: ${refusal}`),
      );
      this.#hasRefusedSubject = true;
    }
    const links = this.#linksIn(message, seq).map((link) => this.#number(link, seq));
    const line: MessageLine = {
      seq,
      time: isoTime(time),
      subject,
      header: header.length > 0 ? toBase64(header) : undefined,
      data: toBase64(data),
      links: links.length > 0 ? links : undefined,
    };
    const text = `${JSON.stringify(line)}\n`;
    this.#lines.push(text);
    this.#bytes += text.length;
  }

  #linksIn(message: Message, seq: number): Linked[] {
    // An Object Store's messages are pieces of files, which must keep their digests whatever they look like.
    if (this.#info.config.subjects?.[0]?.startsWith("$O.")) return [];
    if (message.subject.startsWith("$KV.") && headerValue(headersOf(message), LITERAL)) return [];
    try {
      return linksOf(message.data);
    } catch (error) {
      this.#js.reporter.notice(
        phrase`message ${seq} is kept as it is, with no link followed: ${messageOf(error)}`,
      );
      return [];
    }
  }

  #number(link: Linked, seq: number): number {
    const key = checksum(toBytes(JSON.stringify([link.url, link.size, String(link.metadata.checksum)])));
    const known = this.#numbers.get(key);
    if (known) return known;
    this.#links++;
    const number = this.#links;
    this.#numbers.set(key, number);
    if (this.#numbers.size > SHARED_LINKS) this.#numbers.delete(this.#numbers.keys().next().value!);
    this.#due.push({ link, number, seq });
    return number;
  }

  async *#flush(): AsyncGenerator<Entry> {
    if (this.#lines.length === 0) return;
    const bytes = toBytes(this.#lines.splice(0).join(""));
    this.#bytes = 0;
    this.#batches++;
    yield entry(entryName("messages", this.#batches, checksum(bytes)), bytes, bytes.length);
    for (const { link, number, seq } of this.#due.splice(0)) yield* this.#payload(link, number, seq);
  }

  /** A payload is fetched whole before its entry starts, since an entry cannot be taken back. */
  async *#payload(link: Linked, number: number, seq: number): AsyncGenerator<Entry> {
    using spool = new Spool();
    const hasher = newHasher();
    try {
      for await (const chunk of this.#downloader.download(linkOf(link))) {
        hasher.update(chunk);
        spool.write(chunk);
      }
    } catch (cause) {
      if (!isKind(cause, "store", "data")) throw cause;
      const problem = phrase`message ${seq}: payload ${quote(link.dataname)}: ${messageOf(cause)}`;
      const error = new BridgeError("store", problem, { cause, hint: hintOf(cause) });
      this.#failed(error);
      this.totals.missing++;
      const note = toBytes(`${error.message}\n`);
      yield entry(entryName("missing", number, checksum(note)), note, note.length);
      return;
    }
    this.totals.payloads++;
    yield entry(entryName("payloads", number, hasher.digest("hex")), spool.open(), spool.size);
  }
}

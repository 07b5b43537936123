// An archive into a stream. What an earlier run stored is compared with the archive and passed over.
import { Buffer } from "node:buffer";
import type { Chunks } from "../common/bytes.ts";
import { BridgeError, quote, within } from "../common/errors.ts";
import { option, phrase } from "../common/phrase.ts";
import { MiB } from "../common/limits.ts";
import { Spool } from "../os/spool.ts";
import { plural } from "../common/units.ts";
import {
  type Address,
  addressOf,
  addressOfUpload,
  expiryOf,
  type Linked,
  linksOf,
  relink,
} from "../envelope/links.ts";
import { checkName, JetStream } from "../jetstream/jetstream.ts";
import { readStream } from "../jetstream/reading/stream_reader.ts";
import type { StoredMessage } from "../jetstream/streams.ts";
import { once, type Source, type Stream } from "../payload/source.ts";
import type { Upload } from "../store/store.ts";
import { Stores } from "../store/stores.ts";
import type { Endpoints } from "../core/endpoints.ts";
import { ownStoreOfStream } from "../core/kv/own_store.ts";
import { keepingOf, keptFor } from "../core/sending/lifetime.ts";
import { offload, removeUploads, type Uploader } from "../core/sending/offload.ts";
import { Appender, isSame } from "./appender.ts";
import { SHARED_LINKS, type Totals } from "./format.ts";
import { type Archived, ArchiveReader } from "./read.ts";
import { allowedInstructions, expectingSequence, withoutInstructions } from "./settings.ts";
import { ImportStream } from "./import_stream.ts";

/** What an import did. */
export interface Imported extends Totals {
  stream: string;
  /** Messages that an earlier run had stored. */
  before: number;
  /** Payloads that this run uploaded. */
  uploaded: number;
}

export interface ImportOptions {
  /** The stream to fill. Default: the archive's own. */
  name?: string;
  /** A key-value bucket's links go to the endpoints' store too, and not to its own. */
  namedStore: boolean;
}

/** Imports an archive. One that can be read twice is checked whole first. */
export async function importArchive(
  archive: Stream,
  endpoints: Endpoints,
  { name, namedStore }: ImportOptions,
): Promise<Imported> {
  let reader = await ArchiveReader.open(archive.open());
  name ??= reader.manifest.stream.name;
  checkName(name, "stream");
  const js = new JetStream(await endpoints.broker(), endpoints.reporter);
  const target = new ImportStream(js, reader.manifest, name);
  await target.inspect();
  if (archive.repeatable) {
    await checkWhole(reader, target);
    reader = await ArchiveReader.open(archive.open());
  }
  await target.make();
  const url = namedStore ? undefined : ownStoreOfStream(name);
  if (url && endpoints.storeSettings.ttl !== undefined && endpoints.storeSettings.ttl !== Infinity) {
    const why = "a bucket's own store keeps values for ever";
    endpoints.reporter.notice(
      phrase`${option("ttl")} has no effect without ${option("store")}: ${why}`,
    );
  }
  const store = url
    ? new Stores({ ...endpoints.storeSettings, url, ttl: Infinity })
    : (await endpoints.packing()).store;
  using run = new Import(js, reader, target, store);
  return await run.all();
}

function check(target: ImportStream, { seq, subject, header, data }: Archived): void {
  try {
    target.check(subject, header.length + data.length);
  } catch (error) {
    throw within(`message ${seq}`, error);
  }
}

async function drain(chunks: Chunks | undefined): Promise<void> {
  for await (const _ of chunks ?? []);
}

async function checkWhole(reader: ArchiveReader, target: ImportStream): Promise<void> {
  for await (const batch of reader.batches()) {
    for (const message of batch) {
      check(target, message);
      for (const { first } of message.links) {
        const payload = first ? await reader.payload() : undefined;
        await drain(payload?.body);
      }
    }
  }
}

class Import {
  #js: JetStream;
  #reader: ArchiveReader;
  #target: ImportStream;
  #store: Uploader;
  #appender: Appender;
  /** The stream's last sequence number when this run began. */
  #reached: number;
  /** The sequence number that the message in hand has, or will have. */
  #seq: number;
  /** What earlier runs stored, and the next of those messages if it has been read already. */
  #stored: AsyncGenerator<StoredMessage>;
  #ahead: IteratorResult<StoredMessage> | undefined;
  /** The latest links by number: where each payload now is, or its bytes, or nothing if the archive lacks it. */
  #links = new Map<number, Address | Stream | undefined>();
  /** The payloads of messages that were imported and have left the stream since. A later one may share them. */
  #keptPayloads = new Spool();
  #uploaded = 0;

  constructor(js: JetStream, reader: ArchiveReader, target: ImportStream, store: Uploader) {
    this.#js = js;
    this.#reader = reader;
    this.#target = target;
    this.#store = store;
    this.#appender = new Appender(js, target);
    this.#reached = this.#appender.seq;
    this.#seq = target.base;
    this.#stored = this.#readStored();
  }

  async all(): Promise<Imported> {
    const target = this.#target;
    try {
      for await (const batch of this.#reader.batches()) {
        for (const message of batch) {
          check(target, message);
          this.#seq++;
          if (this.#seq <= this.#reached) await this.#passOver(message);
          else if (message.links.length > 0) await this.#publishLinked(message);
          else await this.#publish(message);
        }
        await this.#appender.flush();
      }
    } catch (error) {
      await target.abandon();
      const count = this.#appender.seq - this.#reached;
      throw count > 0 ? within(`after ${plural(count, "message")}`, error) : error;
    } finally {
      await this.#stored.return(undefined);
    }
    const { totals } = this.#reader;
    await target.close(totals.messages);
    const before = Math.min(totals.messages, this.#reached - target.base);
    await this.#checkKept(totals.messages, before);
    return { ...totals, stream: target.name, before, uploaded: this.#uploaded };
  }

  /** Counts the stream's messages, since a stream also acknowledges a message that makes it drop another. */
  async #checkKept(count: number, before: number): Promise<void> {
    const { config, state } = await this.#target.refresh();
    if (state.messages >= count) return;
    const problem =
      `the stream ${config.name} holds only ${state.messages} of the archive's ${count} messages`;
    if (before > 0 || config.retention !== "limits" || config.allow_msg_ttl) {
      return this.#js.reporter.warn(`${problem}: the others were imported, and have left it since`);
    }
    throw new BridgeError("data", problem, {
      hint: "Its limits dropped the others: see `natsbridge stream info`.",
    });
  }

  async *#readStored(): AsyncGenerator<StoredMessage> {
    const { info, base } = this.#target;
    const stretch = { subjects: [">"], from: base + 1, to: this.#reached, markers: true };
    for await (const batch of readStream(this.#js, info, stretch, this.#js.broker.signal)) yield* batch;
    this.#js.broker.check();
  }

  /** Checks a message that an earlier run stored against the archive's, and learns where its payloads went. */
  async #passOver({ seq, subject, data, links }: Archived): Promise<void> {
    this.#ahead ??= await this.#stored.next();
    const { value } = this.#ahead;
    const stored: StoredMessage | undefined = value?.stored.seq === this.#seq ? value : undefined;
    if (!stored && this.#seq > this.#target.surelyImported) {
      throw this.#target.refusal(
        `no longer holds sequence ${this.#seq}, which may have been an expiry marker or another's message, ` +
          `so it is unknown whether the archive's message ${seq} was imported`,
      );
    }
    let addresses: Address[] = [];
    if (stored) {
      this.#ahead = undefined;
      try {
        if (links.length > 0) {
          addresses = linksOf(stored.data).map(({ url, metadata }) => addressOf(url!, metadata));
        }
      } catch {
        // The stored message is a broken envelope, and so not the archive's.
      }
      const alike = isSame({ subject, data }, stored) ||
        isSame({ subject, data: relink(data, links, addresses) }, stored);
      if (!alike) {
        throw this.#target.refusal(
          `has another message at sequence ${this.#seq} than the archive's message ${seq}`,
        );
      }
    }
    for (const [index, { number, first }] of links.entries()) {
      if (!first) {
        if (stored && this.#links.get(number)) this.#links.set(number, addresses[index]);
        continue;
      }
      const payload = await this.#reader.payload();
      const place = payload && (addresses[index] ?? await this.#keep(payload.body));
      this.#remember(number, place);
      if (stored) await drain(payload?.body);
    }
  }

  async #keep(body: Chunks): Promise<Stream> {
    const spool = this.#keptPayloads;
    const start = spool.size;
    for await (const chunk of body) spool.write(chunk);
    const end = spool.size;
    return {
      size: end - start,
      repeatable: true,
      async *open(): Chunks {
        for (let at = start; at < end; at += MiB) yield spool.slice(at, Math.min(end, at + MiB));
      },
    };
  }

  #remember(number: number, place: Address | Stream | undefined): void {
    this.#links.set(number, place);
    this.#links.delete(number - SHARED_LINKS);
  }

  async #publish({ subject, header, data }: Archived): Promise<void> {
    const { reporter } = this.#js;
    // In Latin-1 each byte is one character, so bytes that are not UTF-8 stay as they are.
    const block = Buffer.from(header).toString("latin1");
    const allowed = allowedInstructions(this.#target.info.config);
    let sent = expectingSequence(withoutInstructions(block, allowed, reporter), this.#seq - 1);
    if (sent.length + data.length > this.#target.maxBytes) {
      // A message with no room for longer headers keeps its id, and waits until all before it are stored.
      sent = withoutInstructions(block, [...allowed, "Msg-Id"], reporter);
      await this.#appender.flush();
    }
    this.#appender.add({ subject, data, headerBlock: Buffer.from(sent, "latin1") });
  }

  /** A message with links is stored before anything more is uploaded, so that a kill strands the uploads of one message at most. */
  async #publishLinked(message: Archived): Promise<void> {
    const uploads: Upload[] = [];
    const addresses: (Address | undefined)[] = [];
    await this.#appender.flush();
    try {
      for (const link of message.links) {
        const payload = link.first ? await this.#reader.payload() : undefined;
        let place: Address | Source | undefined = payload
          ? once(payload.body, payload.size)
          : this.#links.get(link.number);
        if (place && !("url" in place)) {
          const upload = await this.#upload(link, place, message.seq);
          uploads.push(upload);
          place = addressOfUpload(upload);
        }
        this.#remember(link.number, place);
        addresses.push(place);
      }
      const relinked = { ...message, data: relink(message.data, message.links, addresses) };
      check(this.#target, relinked);
      await this.#publish(relinked);
      await this.#appender.flush();
    } catch (error) {
      if (!this.#appender.unconfirmed) await removeUploads(uploads);
      throw error;
    }
  }

  async #upload(link: Linked, source: Source, seq: number): Promise<Upload> {
    const { dataname } = link;
    const { info } = this.#target;
    const keeping = keepingOf(info);
    if (expiryOf(link) === Infinity && keptFor(info) < Infinity) {
      // A link that had no end gets none, if the store allows that. The stream itself does not need it.
      keeping.ttl = Infinity;
      keeping.orLongest = true;
    }
    const { upload } = await offload(
      { dataname, type: "binary", relayed: true, source },
      this.#store,
      { reporter: this.#js.reporter, keeping },
    )
      .catch((error) => Promise.reject(within(`message ${seq}: payload ${quote(dataname)}`, error)));
    this.#uploaded++;
    return upload;
  }

  [Symbol.dispose](): void {
    this.#appender.close();
    this.#keptPayloads.close();
  }
}

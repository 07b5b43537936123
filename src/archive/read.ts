// An archive's entries, checked, as messages and payloads. Nothing in it is trusted.
import {
  type Body,
  type Chunks,
  chunksOf,
  collect,
  EMPTY,
  hasPrefix,
  peek,
  toText,
} from "../common/bytes.ts";
import { BridgeError, isKind, quote, reason } from "../common/errors.ts";
import { isObject, type JsonObject, parseObject } from "../common/json.ts";
import { LIMITS, MiB } from "../common/limits.ts";
import { fromBase64 } from "../envelope/base64.ts";
import { verified } from "../payload/checksum.ts";
import {
  END,
  FORMAT,
  MANIFEST,
  type Manifest,
  manifestChecksum,
  SHARED_LINKS,
  type Totals,
} from "./format.ts";
import { type Linked, linksOf } from "../envelope/links.ts";
import { Condition, pause } from "../common/wait.ts";
import { collectingGarbage } from "../os/garbage.ts";
import type { TarEntry } from "../payload/tar/entry.ts";
import { readTar } from "../payload/tar/read.ts";

/** The largest message in Base64, after a batch that was nearly full. */
const BATCH_LIMIT = LIMITS.envelopeBytes * 1.5;

/** A message in an archive. */
export interface Archived {
  /** Its sequence number in the stream that was exported. */
  seq: number;
  subject: string;
  header: Uint8Array;
  data: Uint8Array;
  /** With `first`, no earlier link has this number, and its payload comes next. */
  links: (Linked & { number: number; first: boolean })[];
}

/** The bytes behind a link, which throw before their end if they are damaged. */
export interface ArchivedPayload {
  size: number;
  body: Chunks;
}

function damaged(problem: string): BridgeError {
  return new BridgeError("data", `the archive is cut short or damaged: ${problem}`);
}

function explain(error: unknown, where = ""): never {
  throw isKind(error, "data") ? damaged(where + error.message.replace("broken tar archive: ", "")) : error;
}

async function* contentOf({ name, body }: Entry, checksum?: string): Chunks {
  try {
    yield* verified(body, { checksum });
  } catch (error) {
    explain(error, `${quote(name, 18)}: `);
  }
}

async function textOf(entry: Entry, limit: number, checksum?: string): Promise<string> {
  if (entry.size > limit) throw damaged(`${quote(entry.name, 18)} is too large`);
  return toText(await collect(contentOf(entry, checksum)));
}

function checkManifest(found: JsonObject = {}): Manifest {
  const { format, id, stream } = found;
  if (typeof format === "number" && format > FORMAT) {
    throw new BridgeError(
      "data",
      `the archive has format ${format}, newer than this natsbridge's ${FORMAT}`,
      {
        hint: "Import it with a newer natsbridge.",
      },
    );
  }
  const manifest = found as unknown as Manifest;
  const whole = format === FORMAT && typeof id === "string" && /^\w{1,64}$/.test(id) && isObject(stream) &&
    typeof stream.name === "string" && manifest.checksum === manifestChecksum(manifest);
  if (!whole) throw damaged(`${MANIFEST} is not as it was written`);
  return manifest;
}

function bytesOf(base64: unknown): Uint8Array | undefined {
  if (typeof base64 !== "string") return undefined;
  return base64 === "" ? EMPTY : fromBase64(base64);
}

function isHeaderBlock(bytes: Uint8Array): boolean {
  return bytes.length === 0 || hasPrefix(bytes, "NATS/1.0") && hasPrefix(bytes, "\r\n", bytes.length - 2);
}

/** Reads an archive once, from start to end. */
export class ArchiveReader {
  /** What has been read so far. */
  readonly totals: Totals = { messages: 0, payloads: 0, missing: 0 };
  readonly manifest: Manifest;
  #entries: AsyncGenerator<Entry>;
  #links = 0;
  #seq = 0;

  private constructor(entries: AsyncGenerator<Entry>, manifest: Manifest) {
    this.#entries = entries;
    this.manifest = manifest;
  }

  /** Reads as far as the manifest. */
  static async open(chunks: Chunks): Promise<ArchiveReader> {
    const { head, body } = await peek(chunks, MANIFEST.length + 1);
    if (head.length === 0) throw damaged("it is empty");
    if (!hasPrefix(head, `${MANIFEST}\0`)) {
      throw new BridgeError(
        "data",
        `this is not an archive of a stream: it does not start with ${MANIFEST}`,
        {
          hint: "`natsbridge stream export` writes one. If it was compressed since, pipe it in unpacked.",
        },
      );
    }
    const entries = entriesOf(body);
    const { value } = await entries.next().catch(explain);
    return new ArchiveReader(entries, checkManifest(value && parseObject(await textOf(value, 4 * MiB))));
  }

  /** The messages, a batch at a time. For each link that is `first`, call {@link payload} before going on. */
  async *batches(): AsyncGenerator<Archived[]> {
    let entry = await this.#next();
    for (let number = 1; entry.name !== END; number++) {
      const text = await textOf(entry, BATCH_LIMIT, checksumOf(entry, "messages", number));
      yield text.split("\n").filter(Boolean).map((line) => this.#message(line));
      entry = await this.#next();
    }
    const said = parseObject(await textOf(entry, MiB));
    if (Object.entries(this.totals).some(([kind, count]) => said?.[kind] !== count)) {
      throw damaged(`it does not hold what ${END} counts`);
    }
    const { done } = await this.#entries.next().catch(explain);
    if (!done) throw damaged(`there is more after ${END}`);
  }

  /** The next payload, or undefined if the export could not fetch it. */
  async payload(): Promise<ArchivedPayload | undefined> {
    const entry = await this.#next();
    const kind = entry.name.startsWith("missing/") ? "missing" : "payloads";
    const checksum = checksumOf(entry, kind, this.totals.payloads + this.totals.missing + 1);
    this.totals[kind]++;
    if (kind === "payloads") return { size: entry.size, body: contentOf(entry, checksum) };
    await textOf(entry, MiB, checksum);
  }

  async #next(): Promise<Entry> {
    const { value } = await this.#entries.next().catch(explain);
    if (!value) throw damaged(`it ends before ${END}`);
    return value;
  }

  #message(line: string): Archived {
    const { seq, subject, header = "", data, links = [] } = parseObject(line) ?? {};
    this.totals.messages++;
    const position = this.totals.messages;
    const invalid = (what: string): BridgeError => damaged(`its message number ${position} has ${what}`);
    const block = bytesOf(header);
    const body = bytesOf(data);
    if (typeof seq !== "number" || seq <= this.#seq) throw invalid("no valid seq");
    if (typeof subject !== "string" || !body) throw invalid("no valid subject and data");
    if (!block || !isHeaderBlock(block)) throw invalid("no valid header");
    this.#seq = seq;
    let found: Linked[];
    try {
      found = Array.isArray(links) && links.length > 0 ? linksOf(body) : [];
    } catch (error) {
      throw invalid(`a ${reason(error)}`);
    }
    if (!Array.isArray(links) || found.length !== links.length) throw invalid("other links than it lists");
    const numbered = found.map((link, index) => {
      const number = links[index];
      const first = number === this.#links + 1;
      if (first) this.#links++;
      if (
        !Number.isInteger(number) || number > this.#links || number <= Math.max(0, this.#links - SHARED_LINKS)
      ) {
        throw invalid("a link to no payload");
      }
      return { ...link, number, first };
    });
    return { seq, subject, header: block, data: body, links: numbered };
  }
}

/** The SHA-256 in the name of an entry, which must be the one that is due. */
function checksumOf({ name, type }: Entry, kind: keyof Totals, number: number): string {
  const [, itsKind, itsNumber, checksum] = /^(\w+)\/(\d+)-([0-9a-f]{64})/.exec(name) ?? [];
  if (type === "file" && itsKind === kind && Number(itsNumber) === number) return checksum;
  throw damaged(`${quote(name, 18)} stands where ${kind} number ${number} should`);
}

/** An entry of an archive, with its bytes. */
type Entry = TarEntry & { body: Chunks };

/**
 * Reads a tar archive. If it is cut short, every entry before the cut comes out before the error. The tar decoder reads
 * ahead, and at a cut drops all that it has not handed over yet. So it is told of the input's end only once it has
 * nothing more to give.
 */
function entriesOf(archive: Body): AsyncGenerator<Entry> {
  const readBegan = new Condition();
  let pendingRead: Promise<unknown> | undefined;

  /** The decoder does no I/O, so a read that outlasts a turn of the event loop needs more input. */
  async function* endWhenDrained(): Chunks {
    yield* chunksOf(archive);
    while (true) {
      if (!pendingRead) await readBegan.wait(Infinity);
      const read = pendingRead;
      await pause(1);
      if (read && read === pendingRead) return;
    }
  }

  async function* watched<T>(items: AsyncIterable<T>): AsyncGenerator<T> {
    const iterator = items[Symbol.asyncIterator]();
    try {
      while (true) {
        const read = iterator.next();
        pendingRead = read;
        readBegan.notify();
        const next = await read;
        pendingRead = undefined;
        if (next.done) return;
        yield next.value;
      }
    } finally {
      pendingRead = undefined;
      await iterator.return?.();
    }
  }

  async function* entries(): AsyncGenerator<Entry> {
    for await (const entry of watched(readTar(collectingGarbage(endWhenDrained())))) {
      yield { ...entry, body: watched(entry.body) };
    }
  }

  return entries();
}

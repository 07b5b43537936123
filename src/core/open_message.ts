import { type Body, type Chunks, chunksOf } from "../common/bytes.ts";
import { quote, within } from "../common/errors.ts";
import { type Reporter, type SharedProgress, sharedProgress } from "../common/reporter.ts";
import { plural } from "../common/units.ts";
import type { DecodedPayload } from "../envelope/decode.ts";
import { outerOf } from "../envelope/wrapped.ts";
import type { Message } from "../nats/message.ts";
import { Spool } from "../os/spool.ts";
import type { Link } from "../store/stores.ts";
import type { Outlast } from "./outages.ts";
import type { Prefetch } from "./prefetch.ts";
import { openPayload, type PayloadAccess, type Received } from "./unpack.ts";

/** Reads a message, with no other effect. It gives undefined for one that is not wanted, and throws for a broken one. */
export type Opener = (message: Message) => OpenMessage | undefined;

/** How payloads are opened. */
export interface Opening extends PayloadAccess {
  /** Traces downloads. */
  reporter: Reporter;
  /** Whether links are followed at all. */
  fetch: boolean;
  /** Whether a link is read more than once, and so must be kept on disk after its one download. */
  keep: boolean;
  /** Rewrites a table in the format that is wanted. Default: it stays Arrow. */
  convertTable?: (arrow: Body, exact: boolean) => Chunks;
}

/** A message in hand: the payloads that were selected, and the ways to their bytes. */
export class OpenMessage {
  /** The whole message. */
  readonly received: Received;
  /** The selected payloads. An opener may narrow them. */
  payloads: DecodedPayload[];
  /** Downloads that may have begun before its turn. */
  prefetches: Map<DecodedPayload, Prefetch> | undefined;
  /** Set if only a look into its payloads can tell whether it is wanted. */
  isWanted: (() => Promise<boolean>) | undefined;
  /** Set for a job that waits while a store is away. It repeats one step of the job, and not the whole job. */
  outlast: Outlast | undefined;
  #opening: Opening;
  #saved: Map<DecodedPayload, string> | undefined;
  #kept: Map<DecodedPayload, Spool> | undefined;
  #progress: SharedProgress<DecodedPayload> | undefined;

  /** Takes a message, and those of its payloads that are wanted. */
  constructor(received: Received, payloads: DecodedPayload[], opening: Opening) {
    this.received = received;
    this.payloads = payloads;
    this.#opening = opening;
    for (const { dataname, unknownStep } of payloads) {
      if (unknownStep === undefined) continue;
      opening.reporter.warn(
        `payload ${quote(dataname)} is left as it is: it is wrapped by ${
          quote(unknownStep)
        }, which is not known`,
      );
    }
  }

  /** The subject that it came on, or for one from a file, the subject that it names. */
  get subject(): string {
    return this.received.message.subject || this.received.fields.send_to;
  }

  /** The selected payloads whose bytes can be had: all, unless links are not followed. */
  get available(): DecodedPayload[] {
    return this.#opening.fetch ? this.payloads : this.payloads.filter(({ url }) => url === undefined);
  }

  /** True if a selected payload came encrypted, and there is a key to open it with. */
  get isDecrypted(): boolean {
    const isEncrypted = this.payloads.some(({ wrapped }) => wrapped?.by.includes("age"));
    return isEncrypted && this.#opening.unwrapping.identities.length > 0;
  }

  /** Whether links are followed at all. */
  get followsLinks(): boolean {
    return this.#opening.fetch;
  }

  /** A payload's bytes as they were sent. A link's download starts when it is read. */
  body(payload: DecodedPayload): Body {
    return payload.bytes ?? this.#linked(payload);
  }

  /** The same, with errors that name the payload. */
  open(payload: DecodedPayload): Body {
    return payload.bytes ?? named(payload, this.#linked(payload));
  }

  /**
   * A payload's bytes as they are to be written, which for a table may be another format. `exact` is for a
   * program, whose cells need no guard against a spreadsheet.
   */
  render(payload: DecodedPayload, exact = false): Body {
    const convert = payload.payload_type === "table" ? this.#opening.convertTable : undefined;
    return convert ? named(payload, convert(this.body(payload), exact)) : this.open(payload);
  }

  /** Downloads a link now, and keeps it for whatever reads it later. */
  async downloadNow(payload: DecodedPayload): Promise<void> {
    await this.#keep(payload, named(payload, this.#download(payload)));
  }

  async #keep(payload: DecodedPayload, chunks: Chunks): Promise<Spool> {
    const spool = await Spool.of(chunks, 0);
    this.#kept ??= new Map();
    this.#kept.set(payload, spool);
    return spool;
  }

  #download(payload: DecodedPayload): Chunks {
    const { downloader, unwrapping } = this.#opening;
    const download = (link: Link): Chunks =>
      this.prefetches?.get(payload)?.claim() ??
        downloader.download({ ...link, reporter: this.#reporterFor(payload) });
    return chunksOf(openPayload(payload, { downloader: { download }, unwrapping }));
  }

  /** All of the links that are not fetched ahead share one progress bar. */
  #reporterFor(payload: DecodedPayload): Reporter {
    if (!this.#progress) {
      const links = this.payloads.filter((one) =>
        one.url !== undefined && !this.prefetches?.get(one)?.started
      );
      const sizes = new Map(links.map((link) => [link, outerOf(link).size]));
      this.#progress = sharedProgress(this.#opening.reporter, `↓ ${plural(sizes.size, "payload")}`, sizes);
    }
    return this.#progress.reporterFor(payload);
  }

  async *#linked(payload: DecodedPayload): AsyncGenerator<Uint8Array> {
    const kept = this.#kept?.get(payload);
    if (kept) return yield* kept.open();
    const { reporter, keep } = this.#opening;
    if (payload.url !== undefined) {
      reporter.trace?.(this.received.fields.correlation_id, `fetching ${quote(payload.dataname)}`);
    }
    const chunks = this.#download(payload);
    yield* keep ? (await this.#keep(payload, chunks)).open() : chunks;
  }

  /** Where a payload was saved. */
  pathOf(payload: DecodedPayload): string | undefined {
    return this.#saved?.get(payload);
  }

  /** Records where a payload was saved. */
  setPath(payload: DecodedPayload, path: string): void {
    this.#saved ??= new Map();
    this.#saved.set(payload, path);
  }

  /** Ends its downloads, and frees what was kept. */
  close(): void {
    this.prefetches?.forEach((prefetch) => prefetch.drop());
    this.#kept?.forEach((spool) => spool.close());
    this.#progress?.end();
  }
}

async function* named(payload: DecodedPayload, chunks: Chunks): AsyncGenerator<Uint8Array> {
  try {
    yield* chunks;
  } catch (error) {
    throw within(`payload ${quote(payload.dataname)}`, error);
  }
}
